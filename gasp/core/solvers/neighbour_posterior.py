"""A Gaussian process that predicts each point from its nearest sites, in distances scaled by the kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from gasp.core.arrays import EPSILON, Array, Index, slices
from gasp.core.linalg import product
from gasp.core.model import Model, Response, Sites
from gasp.core.solvers.conditionals import condition, in_batches, solve_leading
from gasp.core.solvers.nearest import Nearest
from gasp.core.solvers.neighbour_likelihood import SAMPLED_SITES, detrended
from gasp.core.solvers.solver import LeftOut, Solution

_POINTS_AT_ONCE = 2**13
# The weights of the last few sets of points are kept, since each block of a field asks for the same again.
_KEPT_SETS, _KEPT_WEIGHTS = 256, 2**23
_PRECISE_VALUES = 256  # a mean without rounding noise is made a point at a time, so only for a few


@dataclass(frozen=True)
class _Kriging:
    weights: csr_array  # points × sites
    variance: Array  # without noise


class NeighbourPosterior:
    """Its solution's `weights` are the residuals from the trend; with so many runs that counts as known."""

    dof = np.inf
    condition_number = np.nan  # there is no one matrix

    def __init__(self, model: Model, sites: Sites, neighbours: int) -> None:
        self.model, self.sites, self._count = model, sites, min(neighbours, len(sites.x) - 1)
        self._noise = model.nugget * sites.noise + model.jitter
        # In a random order, the ties of a grid fall on no side in particular, and the scan has less to do.
        self._order = np.random.default_rng(0).permutation(len(sites.x))
        self._kept: dict[bytes, _Kriging] = {}

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest(self.model.local_kernel.embedding(self.sites.x[self._order]))

    def solve(self, response: Response) -> Solution:
        coefficients, residuals = detrended(self.sites.basis, response.means)
        if (given := self.model.given_variance) is not None:
            return Solution(coefficients, residuals, np.full(residuals.shape[1], given))
        squares, count = (self._scores(residuals) ** 2).sum(axis=0), len(self._sampled[0])
        if response.scatter is not None:
            squares += response.scatter[self._sampled[0]].sum(axis=0) / self.model.nugget
            count += self.sites.repeats[self._sampled[0]].sum()
        return Solution(coefficients, residuals, squares / count)

    def whitened_residuals(self, response: Response) -> Array:
        return self._scores(detrended(self.sites.basis, response.means)[1])

    @cached_property
    def _sampled(self) -> tuple[Index, _Kriging]:
        """Some sites, each predicted from those before it, so that their errors are independent."""
        places = np.arange(min(self._count, len(self._order) // 2), len(self._order))
        count, places = int(places[0]), places[-SAMPLED_SITES:]
        x = self.sites.x[self._order[places]]
        found = self._nearest.to(self.model.local_kernel.embedding(x), count, places)
        return self._order[places], self._kriged(x, self._order[found], self.sites.x, self._noise)

    def _scores(self, residuals: Array) -> Array:
        sites, kriging = self._sampled
        errors = residuals[sites] - kriging.weights @ residuals
        return errors / np.sqrt(kriging.variance + self._noise[sites])[:, None]

    def predict(
        self, x: Array, basis: Array, solution: Solution, spread: bool = True, precise: bool = False
    ) -> tuple[Array, Array]:
        """The mean is smooth wherever the neighbours stay the same, and steps a little where they change."""
        mean, variance = product(basis, solution.coefficients), np.empty(len(x))
        precise = precise and mean.size <= _PRECISE_VALUES
        for rows in slices(len(x), _POINTS_AT_ONCE):
            kriging = self._at(x[rows])
            mean[rows] += 0.0 if precise else kriging.weights @ solution.weights
            variance[rows] = kriging.variance
        for row, (sites, weights) in enumerate(self._local_weights(x, solution) if precise else ()):
            mean[row] += self.model.kernel.precise_cross(sites)(x[[row]]).times(weights).high[0]
        return mean, variance

    def gradient(self, x: Array, solution: Solution) -> Array:
        gradient = np.empty((*x.shape, solution.weights.shape[1]))
        for row, (sites, weights) in enumerate(self._local_weights(x, solution)):
            gradient[row] = product(self.model.kernel.cross_gradient(x[[row]], sites)[0], weights)
        return gradient

    def _local_weights(self, x: Array, solution: Solution) -> Iterator[tuple[Array, Array]]:
        """For each point, its neighbours, and the weights of their correlations in its mean."""
        kernel = self.model.kernel
        for rows in slices(len(x), _POINTS_AT_ONCE):
            for members in self._at(x[rows]).weights.indices.reshape(-1, self._count):
                sites = self.sites.x[members]
                factor = kernel.cross(sites, sites)[None]
                condition(factor, self._noise[members][None])
                yield sites, solve_leading(factor, solution.weights[members].T[None])[0].T

    def leave_out(self, response: Response, sites: Index, groups: Index) -> LeftOut:
        solution = self.solve(response)
        mean, variance = product(self.sites.basis[sites], solution.coefficients), np.empty(len(sites))
        for rows in slices(len(sites), _POINTS_AT_ONCE):
            kriging = self._at(self.sites.x[sites[rows]], groups, groups[sites[rows]])
            mean[rows] += kriging.weights @ solution.weights
            variance[rows] = kriging.variance + self.model.jitter
        scale = np.broadcast_to(solution.variance, mean.shape)
        return LeftOut(mean, variance, scale, np.zeros(len(sites), np.intp))

    def joint_covariance(self, x: Array, basis: Array) -> Array:
        """Each point is taken given its nearest sites and earlier points (Katzfuss et al. 2020).

        That gives the correlations; the variances are those of `predict`.
        """
        distinct, place = np.unique(x, axis=0, return_inverse=True)
        shuffled = np.random.default_rng(0).permutation(len(distinct))
        points, place, n = distinct[shuffled], np.argsort(shuffled)[place.ravel()], len(self._order)
        known = np.vstack([self.sites.x[self._order], points])
        scaled = self.model.local_kernel.embedding(known)
        found = Nearest(scaled).to(scaled[n:], self._count, np.arange(n, len(known)))
        noise = np.append(self._noise[self._order], np.full(len(points), self.model.jitter))
        kriging = self._kriged(points, found, known, noise)
        root = solve_triangular(
            -kriging.weights[:, n:].toarray(),
            np.diag(np.sqrt(kriging.variance)),
            lower=True,
            unit_diagonal=True,
            overwrite_b=True,
            check_finite=False,
        )
        variance = self._at(points).variance
        root *= np.sqrt(variance / np.einsum("ij,ij->i", root, root))[:, None]
        root = root[place]
        return product(root, root.T)

    def cross_covariance(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        x, basis = (np.vstack(pair) for pair in zip(left, right, strict=True))
        return self.joint_covariance(x, basis)[: len(left[0]), len(left[0]) :].copy()

    def _at(self, x: Array, *groups: Index) -> _Kriging:
        """Given the `groups` of the sites and of the points, a point sees no site of its own group."""
        key = blake2b(b"".join(array.tobytes() for array in (x, *groups))).digest()
        if key not in self._kept:
            while (
                len(self._kept) > _KEPT_SETS
                or sum(one.weights.nnz for one in self._kept.values()) > _KEPT_WEIGHTS
            ):
                del self._kept[next(iter(self._kept))]
            scaled = self.model.local_kernel.embedding(x)
            if groups:
                count = min(self._count, len(self._order) - int(np.bincount(groups[0]).max()))
                found = self._nearest.outside_group(scaled, count, groups[0][self._order], groups[1])
            else:
                found = self._nearest.to(scaled, self._count)
            self._kept[key] = self._kriged(x, self._order[found], self.sites.x, self._noise)
        return self._kept[key]

    def _kriged(self, x: Array, neighbours: Index, known: Array, noise: Array) -> _Kriging:
        """The points `x`, each from its own rows of the `known` points."""
        is_used = np.bincount(neighbours.ravel(), minlength=len(known)) > 0
        blocks = self.model.local_kernel.blocks(np.vstack([x, known[is_used]]))
        members = np.column_stack([(len(x) - 1 + np.cumsum(is_used))[neighbours], np.arange(len(x))])
        noise = np.append(np.zeros(len(x)), noise[is_used])
        pieces = in_batches(
            lambda rows: condition(blocks.correlations(members[rows]), noise[members[rows]]), members
        )
        contrasts, variance = (np.concatenate(piece) for piece in zip(*pieces, strict=True))
        starts = np.arange(len(x) + 1, dtype=np.int32) * neighbours.shape[1]
        entries = (-contrasts[:, :-1].ravel(), neighbours.ravel().astype(np.int32), starts)
        return _Kriging(csr_array(entries, shape=(len(x), len(known))), np.maximum(variance, EPSILON))
