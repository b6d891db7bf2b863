"""Log prior densities of a model's parameters. None has a Jacobian: the mode is sought as defined."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.kernels.kernel import Kernel
from gasp.core.kernels.product import RATE, SHAPE
from gasp.core.linalg import Cholesky, Singular, product, thin_qr
from gasp.core.model import Model, Sites
from gasp.core.optimiser import Evaluation


@dataclass(frozen=True)
class JointlyRobust:
    """a·log t − b·t with t = Σ C·rate + nugget (Gu 2019), for a kernel that lists its log rates first."""

    a: float
    b: float
    scales: tuple[float, ...]

    def __call__(self, model: Model, sites: Sites, free: Mask) -> Evaluation:
        terms = np.zeros(len(free))
        terms[: len(self.scales)] = np.exp(model.kernel.parameters[: len(self.scales)]) * self.scales
        terms[-1] = model.nugget * (sites.noise.mean() if model.known_noise else 1.0)
        total = terms.sum() + 1e-300
        terms = terms[free]
        return Evaluation(
            self.a * np.log(total) - self.b * total,
            (self.a / total - self.b) * terms,
            np.diag(self.b * terms),
        )


@dataclass(frozen=True)
class Exponential:
    """−λ·Σθ, on GaSP's θ."""

    rate: float

    def __call__(self, model: Model, sites: Sites, free: Mask) -> Evaluation:
        scale, power = model.product_kernel.theta_form()
        log_base = np.maximum(np.log(scale) + model.product_kernel.table[RATE], -300)
        penalty = self.rate * np.exp(power * log_base)
        slopes, curvature = np.zeros((2, *model.product_kernel.table.shape))
        slopes[RATE], slopes[SHAPE] = -penalty * power, -penalty * log_base
        curvature[RATE] = penalty * power**2
        return Evaluation(-penalty.sum(), np.append(slopes, 0)[free], np.diag(np.append(curvature, 0)[free]))


@dataclass(frozen=True)
class Normal:
    """The free entries of one block of the kernel's parameters scatter about a common mean, itself normal."""

    block: int
    mean: float
    sd: float
    common_sd: float = 0.0

    def __call__(self, model: Model, sites: Sites, free: Mask) -> Evaluation:
        return self.over(model.kernel, free)(model, sites, free)

    def over(self, kernel: Kernel, free: Mask) -> "Quadratic":
        span, entries = kernel.span_of(self.block), np.flatnonzero(free)
        in_block = (span.start <= entries) & (entries < span.stop)
        pooling = self.common_sd**2 / (self.sd**2 + in_block.sum() * self.common_sd**2)
        precision = (np.diag(in_block) - pooling * np.outer(in_block, in_block)) / self.sd**2
        return Quadratic(self.mean * in_block, precision)


@dataclass(frozen=True)
class Quadratic:
    """A normal density of the free entries of a model's vector. It is flat where `precision` is zero."""

    mean: Array
    precision: Array

    def __call__(self, model: Model, sites: Sites, free: Mask) -> Evaluation:
        offsets = np.where(self.precision.diagonal(), model.vector[free] - self.mean, 0.0)
        gradient = -np.einsum("ij,j", self.precision, offsets)
        return Evaluation(float(offsets @ gradient) / 2, gradient, self.precision)


@dataclass(frozen=True)
class Reference:
    """½·log of the determinant of the Fisher information (Gu, Wang and Berger 2018, eq. 2.8 and 4.4).

    It is a density of ξ = log rate or, with `of_range`, of the range γ; the nugget is always on a log
    scale. It costs several n × n products for each input.
    """

    of_range: bool
    log_spans: tuple[float, ...]  # a density of γ is in the inputs' own units

    def __call__(self, model: Model, sites: Sites, free: Mask) -> Evaluation:
        kernel, n = model.product_kernel, len(sites.x)
        columns = np.flatnonzero(free[: len(kernel.factors)]).tolist()
        correlation = kernel.cross(sites.x, sites.x)
        noise = np.diag(model.nugget * sites.noise)
        factor = Cholesky(correlation + noise + model.jitter * np.eye(n))
        trend, _ = thin_qr(factor.whiten(sites.basis))
        whitener = factor.residual_whitener(trend)

        relative = [kernel.rate_derivatives(sites.x, m) for m in columns]
        derivatives = [correlation * first for first, _ in relative] + [noise] * int(free[-1])
        scores = [np.eye(n) - product(trend, trend.T)]
        scores += [product(whitener, product(matrix, whitener.T)) for matrix in derivatives]
        lengths = np.array([np.sqrt(np.einsum("ij,ij", score, score)) for score in scores])
        if not lengths.all():
            raise Singular
        stacked = np.array(scores).reshape(len(scores), -1) / lengths[:, None]
        fisher = product(stacked, stacked.T)
        if sites.repeats.any():  # each repeat informs on σ²·nugget alone
            involved = np.zeros(len(scores))
            involved[0], involved[-1] = 1, float(free[-1])
            fisher += sites.repeats.sum() * np.outer(involved / lengths, involved / lengths)
        root = Cholesky(fisher)
        value = root.half_log_determinant + np.log(lengths).sum()

        # With W_a the scores and M_a = Σ_b (I⁻¹)_ab·W_b, the gradient is Σ_a tr(∂W_a·M_a).
        duals = (root.unwhiten(root.whiten(stacked)) / lengths[:, None]).reshape(-1, n, n)[1:]
        crossed = sum(product(dual, score) for dual, score in zip(duals, scores[1:], strict=True))
        gradient = -np.array([np.einsum("ij,ij", crossed, score) for score in scores[1:]])
        for a, dual in enumerate(duals):
            lifted = product(whitener.T, product(dual, whitener))
            if a == len(columns):
                gradient[a] += np.einsum("ij,ij", lifted, noise)
                continue
            lifted *= correlation
            for c, (first, second) in enumerate(relative):
                gradient[c] += np.einsum("ij,ij", lifted, second if c == a else first * relative[a][0])
        if self.of_range:
            value += sum(kernel.table[RATE, m] - self.log_spans[m] for m in columns)
            gradient[: len(columns)] += 1
        return Evaluation(float(value), gradient, 0.5 * np.eye(len(gradient)))


Prior = JointlyRobust | Exponential | Normal | Quadratic | Reference


def merged(priors: Sequence[Prior], kernel: Kernel, free: Mask) -> list[Prior]:
    """The same density with the normal priors, each of its own block, as one term: a search asks often."""
    others: list[Prior] = [prior for prior in priors if not isinstance(prior, Normal)]
    if not (normal := [prior.over(kernel, free) for prior in priors if isinstance(prior, Normal)]):
        return others
    means, precisions = [one.mean for one in normal], [one.precision for one in normal]
    return [*others, Quadratic(np.sum(means, axis=0), np.sum(precisions, axis=0))]
