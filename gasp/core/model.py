"""What defines a Gaussian process, and the runs it is conditioned on."""

import math
from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.core.kernels.blocks import Local
from gasp.core.kernels.kernel import Kernel
from gasp.core.kernels.product import ProductKernel


@dataclass(frozen=True)
class Model:
    """Site means have covariance σ²·(R + nugget·diag(noise) + jitter·I) about a linear trend."""

    kernel: Kernel
    nugget: float = 0.0
    jitter: float = 0.0
    marginal: bool = True  # the trend and σ² are integrated out, not maximised
    variance: float | None = None  # a given σ²
    known_noise: bool = False  # `noise` holds the variances themselves, so σ² = 1 / nugget

    @property
    def vector(self) -> Array:
        """The kernel's parameters and the log nugget, as the optimiser sees them."""
        return np.concatenate([self.kernel.parameters, [np.log(self.nugget) if self.nugget else -np.inf]])

    def at(self, vector: Array) -> "Model":
        kernel = self.kernel.at(vector[:-1])
        return Model(
            kernel, math.exp(vector[-1]), self.jitter, self.marginal, self.variance, self.known_noise
        )

    @property
    def product_kernel(self) -> ProductKernel:
        """For the priors and estimators that are defined for that kernel alone."""
        assert isinstance(self.kernel, ProductKernel)
        return self.kernel

    @property
    def local_kernel(self) -> Local:
        """For the nearest-neighbour solver."""
        assert isinstance(self.kernel, Local)
        return self.kernel

    @property
    def given_variance(self) -> float | None:
        return 1 / self.nugget if self.known_noise else self.variance


@dataclass(frozen=True)
class Sites:
    """The distinct points that were run."""

    x: Array
    basis: Array  # of the trend
    noise: Array  # each site mean's noise variance, up to the model's nugget
    repeats: Index  # runs beyond the first whose scatter enters the likelihood

    def subset(self, rows: Index) -> "Sites":
        return Sites(self.x[rows], self.basis[rows], self.noise[rows], self.repeats[rows])


@dataclass(frozen=True)
class Response:
    """Sites × outputs: the mean of each site's runs and, if any repeat, their weighted sum of squares."""

    means: Array
    scatter: Array | None = None

    def subset(self, rows: Index) -> "Response":
        return Response(self.means[rows], None if self.scatter is None else self.scatter[rows])
