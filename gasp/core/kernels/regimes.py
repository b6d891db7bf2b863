"""Two regimes with a smooth gate between them, for an output that has a cliff."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, ndtri

from gasp.core.arrays import Array, Mask
from gasp.core.doubled import Doubled
from gasp.core.kernels.kernel import Kernel, PreciseCross
from gasp.core.kernels.radial import DIRECTIONS, RadialKernel
from gasp.core.linalg import product, symmetric_product

# The blocks of the parameters that follow those of the radial kernel.
CONTRAST, BOUNDARY = DIRECTIONS + 1, DIRECTIONS + 2
#: The boundary's coefficients are stored over this, so that a step of 1 in them is a moderate change.
BOUNDARY_UNIT = 10.0
# Of a starting boundary's coefficients: soft enough to move past a run, and sharp enough to keep each on
# its side.
SOFT_SD, SHARP_SD = 15.0, 300.0
_OFF_THE_SLOPE = 2.0  # in g; the gate is then within 4% of its end
_WEAKEST_TRIED = 3  # terms that prove to be needed, before the rest are taken to be
_GREATEST_DOUBT = 2.0  # in g, by Laplace's method; by then the gate has all but closed
_MOST_UNDERSTATED = 100.0  # the most by which that method is taken to understate the doubt
_NODES = ndtri((np.arange(32) + 0.5) / 32)


def boundary_terms(x: Array) -> Array:
    """Enough for a plane, or an ellipsoid along the axes."""
    return np.concatenate([np.ones((len(x), 1)), x - 0.5, (x - 0.5) ** 2 - 1 / 12], axis=1)


def separating(terms: Array, is_high: Mask, sd: float = SOFT_SD) -> Array:
    """Logistic regression, with a normal prior on the coefficients."""
    coefficients, ridge = np.zeros(terms.shape[1]), np.eye(terms.shape[1]) / sd**2
    for _ in range(20):
        chance = expit(terms @ coefficients)
        curvature = terms.T @ (terms * (chance * (1 - chance))[:, None]) + ridge
        coefficients += np.linalg.solve(curvature, terms.T @ (is_high - chance) - ridge @ coefficients)
    return coefficients / 2


def fewest_terms(x: Array, is_high: Mask) -> Mask | None:
    """The `boundary_terms` that are needed to keep each run on its side; None if all of them cannot."""
    terms = boundary_terms(x)

    def drawn(used: Mask) -> Array | None:
        coefficients = separating(terms[:, used], is_high, SHARP_SD)
        return coefficients if ((terms[:, used] @ coefficients > 0) == is_high).all() else None

    def pruned(used: Mask, coefficients: Array) -> Mask:
        strengths = np.abs(coefficients) * terms[:, used].std(axis=0)
        weakest = np.flatnonzero(used)[1:][np.argsort(strengths[1:])]
        singly = weakest[:_WEAKEST_TRIED, None]
        for dropped in [weakest[: len(weakest) // 4], *singly] if len(weakest) >= 8 else singly:
            fewer = used & ~np.isin(np.arange(len(used)), dropped)
            if fewer.sum() > 1 and (without := drawn(fewer)) is not None:
                return pruned(fewer, without)
        return used

    plane, curve = np.arange(terms.shape[1]) <= x.shape[1], np.ones(terms.shape[1], bool)
    found = [pruned(used, start) for used in (plane, curve) if (start := drawn(used)) is not None]
    return min(found, key=np.count_nonzero, default=None)


@dataclass(frozen=True)
class RegimeKernel(Kernel):
    """B + s·s′·(ρ·B + κ), the kernel of f₀ + s·f₁, where B is the radial kernel and the gate s is tanh g.

    The boundary g = 0 is linear in `boundary_terms`; a term whose coefficient is zero is absent, and a search
    leaves it so. The blocks are B's, then log ρ and log κ, then g's.
    """

    within: RadialKernel
    log_contrast: Array
    boundary: Array
    boundary_root: Array | None = None  # a square root of the covariance of `boundary`

    name = "two-regime radial"

    @property
    def parameters(self) -> Array:
        return np.concatenate([self.within.parameters, self.log_contrast, self.boundary])

    def span_of(self, block: int) -> slice:
        own = len(self.within.parameters)
        spans = {CONTRAST: slice(own, own + 2), BOUNDARY: slice(own + 2, own + 2 + len(self.boundary))}
        return spans.get(block) or self.within.span_of(block)

    def at(self, parameters: Array) -> "RegimeKernel":
        contrast, boundary = self.span_of(CONTRAST), self.span_of(BOUNDARY)
        within = self.within.at(parameters[: contrast.start])
        return RegimeKernel(within, parameters[contrast], parameters[boundary], self.boundary_root)

    def bounds(self) -> tuple[Array, Array]:
        (lower, upper), own = self.within.bounds(), np.full(len(self.boundary), 100.0)
        return np.concatenate([lower, [-25, -25], -own]), np.concatenate([upper, [6, 6], own])

    def restarted(self, x: Array, y: Array) -> "RegimeKernel":
        """The runs keep their sides, but the boundary between them is drawn afresh.

        If no run lies on its slope, they tell only which side they are on. Any term beyond those that sort
        them would widen the gap, and so gain likelihood, while it bent the boundary at random.
        """
        g, boundary = self.sides(x), np.zeros(len(self.boundary))
        needed = fewest_terms(x, g > 0) if self.is_a_step(x) else None
        used, sd = (self.boundary != 0, 2 * SOFT_SD) if needed is None else (needed, SHARP_SD)
        boundary[used] = separating(boundary_terms(x)[:, used], g > 0, sd) / BOUNDARY_UNIT
        return replace(
            self, within=self.within.restarted(x, y), log_contrast=np.full(2, -1.0), boundary=boundary
        )

    def is_a_step(self, sites: Array) -> bool:
        return bool(np.abs(self.sides(sites)).min() > _OFF_THE_SLOPE)

    def roughness(self, columns: list[int]) -> float:
        return self.within.roughness(columns) + BOUNDARY_UNIT * float(np.linalg.norm(self.boundary))

    def diagonal(self, x: Array) -> Array:
        within = self.within.diagonal(x)
        return within + self._gate(x) ** 2 * self._contrast(within)

    def cross(self, left: Array, right: Array) -> Array:
        within = self.within.cross(left, right)
        contrast = self._contrast(within)
        contrast *= self._gate(left)[:, None]
        contrast *= self._gate(right)
        contrast += within
        return contrast

    def precise_cross(self, sites: Array) -> PreciseCross:
        within_cross, their_gates = self.within.precise_cross(sites), self._gate(sites)
        rho, kappa = np.exp(self.log_contrast)

        def cross(x: Array) -> Doubled:
            within = within_cross(x)
            return within + (within * rho + kappa) * their_gates * self._gate(x)[:, None]

        return cross

    def cross_gradient(self, x: Array, sites: Array) -> Array:
        gate, their_gates = self._gate(x)[:, None], self._gate(sites)
        linear, quadratic = BOUNDARY_UNIT * self.boundary[1:].reshape(2, -1)
        gate_gradient = (1 - gate**2) * (linear + 2 * quadratic * (x - 0.5))
        gradient = self.within.cross_gradient(x, sites)
        gradient *= (1 + np.exp(self.log_contrast[0]) * gate * their_gates)[:, None]
        by_gate = self._contrast(self.within.cross(x, sites)) * their_gates
        return gradient + gate_gradient[..., None] * by_gate[:, None]

    def boundary_error(self, x: Array, sites: Array, weights: Array) -> tuple[Array, Array]:
        """Near the boundary, a point may lie on its other side."""
        if self.boundary_root is None:
            return np.ones((len(x), 1)), np.zeros((len(x), weights.shape[1]))
        g, moves = self.sides(x), BOUNDARY_UNIT * product(boundary_terms(x), self.boundary_root)
        laplace = np.linalg.norm(moves, axis=1)
        # A sharp boundary can lie anywhere between the nearest runs, which Laplace's method cannot see.
        # But runs on the slope that are fitted all but exactly do pin it down.
        margin = np.sort(np.abs(self.sides(sites)))[: np.count_nonzero(self.boundary)].mean()
        sd = np.maximum(np.minimum(laplace, _GREATEST_DOUBT), np.minimum(margin, _MOST_UNDERSTATED * laplace))
        gate_variance = ((np.tanh(g + _NODES[:, None] * sd) - np.tanh(g)) ** 2).mean(axis=0)
        half_jump = product(self._contrast(self.within.cross(x, sites)), self._gate(sites)[:, None] * weights)
        return moves / (laplace[:, None] + 1e-300), np.sqrt(gate_variance)[:, None] * half_jump

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        (rho, kappa), gate, within = np.exp(self.log_contrast), self._gate(x), self.within.cross(x, x)
        sums, images = self.within.contract_gated(x, weights, probe, np.sqrt(rho) * gate)
        gated = gate * probe

        # For ρ and for κ: the weighted matrix times the gate, and the matrix times the gated probe.
        column = gate[:, None]
        weighted = np.hstack(
            [rho * symmetric_product(weights * within, column), kappa * symmetric_product(weights, column)]
        )
        probed = np.column_stack(
            [rho * np.einsum("ij,j", within, gated), np.full(len(x), kappa * gated.sum())]
        )
        motions = BOUNDARY_UNIT * (1 - column**2) * boundary_terms(x) * (self.boundary != 0)
        moved = motions * probed.sum(axis=1)[:, None] + column * product(
            self._contrast(within), motions * probe[:, None]
        )
        sums = np.concatenate([sums, gate @ weighted / 2, np.einsum("ik,i", motions, weighted.sum(axis=1))])
        return sums[wanted], np.vstack([images, (column * probed).T, moved.T])[wanted]

    def sides(self, x: Array) -> Array:
        """g, which is negative on one side of the boundary and positive on the other."""
        return BOUNDARY_UNIT * np.einsum("ij,j", boundary_terms(x), self.boundary)

    def _gate(self, x: Array) -> Array:
        return np.tanh(self.sides(x))

    def _contrast(self, within: Array) -> Array:
        rho, kappa = np.exp(self.log_contrast)
        return np.asarray(rho * within + kappa)
