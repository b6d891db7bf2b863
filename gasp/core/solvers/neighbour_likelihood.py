"""Vecchia's (1988) likelihood: each site given its nearest earlier sites, in a random order.

Distances are scaled by the kernel (Katzfuss, Guinness and Lawrence 2022). Only a sample of the sites'
terms is summed, but each sees all the earlier sites, so the parameters suit the runs' true spacing. The trend
is fitted by least squares first.
"""

import numpy as np
from scipy.linalg import lstsq

from gasp.core.arrays import Array, Index, Mask
from gasp.core.kernels.blocks import Local
from gasp.core.linalg import Singular, product
from gasp.core.model import Model, Response, Sites
from gasp.core.optimiser import Evaluation
from gasp.core.solvers.conditionals import condition, in_batches, solve_leading
from gasp.core.solvers.nearest import Nearest

# Ranges are estimated well from fewer neighbours than a prediction needs.
NEIGHBOURS, SAMPLED_SITES = 63, 2000


def detrended(basis: Array, y: Array) -> tuple[Array, Array]:
    """The least-squares coefficients of the trend, and the residuals."""
    scale = np.abs(basis).max(axis=0) + 1e-300
    coefficients = lstsq(basis / scale, y)[0] / scale[:, None] if basis.size else np.empty((0, y.shape[1]))
    return coefficients, y - product(basis, coefficients)


class NeighbourLikelihood:
    """The neighbours are those of the first kernel that it is given, so that the function is smooth."""

    def __init__(self, sites: Sites, response: Response) -> None:
        self._sites, self._response = sites, response
        #: For each sampled site, its neighbours and then itself.
        self.members: Index = np.empty((0, 0), np.intp)

    def _choose(self, kernel: Local) -> None:
        rng, x, count = np.random.default_rng(0), self._sites.x, min(NEIGHBOURS, len(self._sites.x) // 2)
        order = rng.permutation(len(x))
        places = np.sort(count + rng.permutation(len(x) - count)[:SAMPLED_SITES])
        scaled = kernel.embedding(x)[order]
        self.members = order[np.column_stack([Nearest(scaled).to(scaled[places], count, places), places])]
        used, local = np.unique(self.members, return_inverse=True)
        self._local, self._x = local.reshape(self.members.shape), x[used]
        self._y = detrended(self._sites.basis, self._response.means)[1][used]

    def __call__(self, model: Model, free: Mask | None = None, information: bool = True) -> Evaluation:
        if not self.members.size:
            self._choose(model.local_kernel)
        free = np.zeros(len(model.vector), bool) if free is None else free
        errors, variances, error_slopes, log_slopes = self._conditionals(model, free)
        if not np.isfinite(variances).all():
            raise Singular
        sampled, (count, k) = self.members[:, -1], errors.shape
        repeats, given = int(self._sites.repeats[sampled].sum()), model.given_variance
        scatter = np.zeros(k)
        if repeats and self._response.scatter is not None:
            scatter = self._response.scatter[sampled].sum(axis=0) / model.nugget
        dof, scores = count + repeats, errors / np.sqrt(variances)[:, None]
        squares = (scores**2).sum(axis=0) + scatter + 1e-300
        scale = squares / dof if given is None else np.full(k, given)
        value = -k * (np.log(variances).sum() + (repeats * np.log(model.nugget) if repeats else 0))
        value -= (dof * (np.log(scale * dof) - 1) + squares / scale).sum()
        if not free.any():
            return Evaluation(float(value / 2), np.empty(0), np.empty((0, 0)))

        # A site's term depends on its error and its log variance; the repeats' terms on the nugget alone.
        by_nugget = np.append(np.zeros(len(free) - 1), 1.0)[free]
        log_slopes = np.vstack([log_slopes, by_nugget]) - (by_nugget if model.known_noise else 0)
        counts = np.append(np.ones(count), repeats)
        excess = np.append((scores**2 / scale).sum(axis=1), (scatter / scale).sum()) - k * counts
        error_slopes /= np.sqrt(np.outer(variances, scale))[..., None]
        error_slopes = error_slopes.reshape(count * k, -1)
        gradient = np.einsum("i,ip", excess / 2, log_slopes)
        gradient -= np.einsum("i,ip", (scores / np.sqrt(scale)).ravel(), error_slopes)
        if given is None:  # σ² takes up whatever moves every variance alike
            log_slopes -= np.average(log_slopes, axis=0, weights=counts)
        curvature = product(error_slopes.T, error_slopes) + product(log_slopes.T * counts, log_slopes) * k / 2
        return Evaluation(float(value / 2), gradient, curvature)

    def _conditionals(self, model: Model, free: Mask) -> list[Array]:
        """For each site: its errors, their variance, and by the free parameters the slopes of the errors
        and of the log variance."""
        blocks = model.local_kernel.blocks(self._x)

        def work(rows: slice) -> tuple[Array, ...]:
            members, noise = self._local[rows], model.nugget * self._sites.noise[self.members[rows]]
            correlations, y = blocks.correlations(members), self._y[members].swapaxes(1, 2)
            factors = correlations.copy()
            contrasts, variances = condition(factors, noise + model.jitter)
            images = np.empty((len(members), 0, members.shape[1]))
            if free[:-1].any():
                images = blocks.images(members, free[:-1], correlations, contrasts)
            if free[-1]:
                images = np.concatenate([images, (noise * contrasts)[:, None]], axis=1)
            return (
                np.einsum("bkm,bm->bk", y, contrasts),
                variances,
                -np.einsum("bkm,bpm->bkp", solve_leading(factors, y[..., :-1]), images[..., :-1]),
                np.einsum("bpm,bm->bp", images, contrasts) / variances[:, None],
            )

        return [np.concatenate(pieces) for pieces in zip(*in_batches(work, self.members), strict=True)]
