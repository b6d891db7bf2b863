"""What the solvers and the analyses ask of a correlation function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.doubled import Doubled
from gasp.core.kernels.blocks import Blocks

NO_COPY = np.empty((0, 0))

PreciseCross = Callable[[Array], Doubled]


class Kernel(ABC):
    """A covariance, in units of σ², between points whose coordinates are scaled to [0, 1].

    A new kernel needs the abstract members, `derivatives` or `contract`, and `diagonal` unless that is 1.
    The rest have plain defaults, to be replaced for speed.
    """

    @property
    @abstractmethod
    def name(self) -> str:
        """As a statistician would call it, such as "Matérn 5/2"."""

    @property
    @abstractmethod
    def parameters(self) -> Array:
        """One flat vector, on scales where a step of 1 is a moderate change, such as logarithms."""

    @abstractmethod
    def at(self, parameters: Array) -> Self:
        """The same kernel with other parameters."""

    @abstractmethod
    def bounds(self) -> tuple[Array, Array]:
        """The least and the greatest parameters that a search should try; equal for those it holds."""

    @abstractmethod
    def restarted(self, x: Array, y: Array) -> Self:
        """The start of a search on these runs alone, which has forgotten what any others taught it."""

    @abstractmethod
    def cross(self, left: Array, right: Array) -> Array:
        """The correlation of every row of `left` with every row of `right`."""

    @abstractmethod
    def cross_gradient(self, x: Array, sites: Array) -> Array:
        """Points × coordinates × sites: the derivative of `cross(x, sites)` by each coordinate of `x`.

        At a kink it is the mean of the slopes on both sides, and by a category it is zero.
        """

    def precise_cross(self, sites: Array) -> PreciseCross:
        """`cross` with these sites as a function of the points, in double-double arithmetic.

        This default adds no digits, so it leaves the mean rough wherever the weights are huge.
        """
        return lambda x: Doubled.of(self.cross(x, sites))

    def diagonal(self, x: Array) -> Array | float:
        """Each point's covariance with itself."""
        return 1.0

    def structural_variance(self, x: Array, sites: Array, weights: Array) -> Array | float:
        """Points × outputs: what doubt about its parameters adds to a prediction, in its units."""
        return 0.0

    def span_of(self, block: int) -> slice:
        """Where a block of like parameters, which can share a prior, lies among them all."""
        return slice(0, len(self.parameters))

    def derivatives(self, x: Array, wanted: Mask) -> Iterator[Array]:
        """∂R by each wanted parameter in turn. A kernel gives either this or `contract`."""
        raise NotImplementedError

    def fill_lower(self, x: Array, out: Array, copy: Array = NO_COPY) -> None:
        """Write the lower triangle of the runs' correlation matrix R; the rest is undefined."""
        out[:] = self.cross(x, x)
        if copy.size:
            copy[:] = out

    def contract(
        self, x: Array, wanted: Mask, correlation: Array, weights: Array, probe: Array
    ) -> tuple[Array, Array]:
        """Return ½·Σ weights∘∂R and the rows ∂R·probe, for the wanted parameters.

        Only the lower triangles of `correlation` and `weights` are read.
        """
        below = np.tril(weights) - np.diag(weights.diagonal()) / 2
        sums, images = np.zeros(wanted.sum()), np.zeros((wanted.sum(), len(x)))
        for k, derivative in enumerate(self.derivatives(x, wanted)):
            sums[k], images[k] = np.einsum("ij,ij", below, derivative), np.einsum("ij,j", derivative, probe)
        return sums, images

    @property
    def is_local(self) -> bool:
        """Whether a point's nearest runs, in the coordinates of `embedding`, tell the most about it."""
        return False

    def embedding(self, x: Array) -> Array:
        """Coordinates in which correlation falls about equally fast in every direction."""
        raise NotImplementedError

    def blocks(self, x: Array) -> Blocks:
        return Blocks(self, x)

    @property
    def is_brittle(self) -> bool:
        """Whether one run that its parameters were not fitted to can wreck its predictions."""
        return False

    @property
    def is_separable(self) -> bool:
        """Whether it is a product of one factor for each coordinate, which `only` then gives."""
        return False

    def only(self, columns: list[int]) -> "Kernel":
        """The factors of these coordinates."""
        raise NotImplementedError

    def roughness(self, columns: list[int]) -> float:
        """About how many ranges span these coordinates, which tells a quadrature how fine to be."""
        return 0.0

    def has_ends(self, columns: int) -> Mask:
        """Which of so many coordinates can lie beyond the runs, as categories and angles cannot."""
        return np.ones(columns, bool)
