"""What the solvers and the analyses ask of a correlation function."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Protocol, Self, TypeGuard, runtime_checkable

import numpy as np

from gasp.core.arrays import Array, Mask
from gasp.core.doubled import Doubled

NO_COPY = np.empty((0, 0))

PreciseCross = Callable[[Array], Doubled]


class Kernel(ABC):
    """A covariance, in units of σ², between points whose coordinates are scaled to [0, 1].

    A new kernel needs the abstract members, `derivatives` or `contract`, and `diagonal` unless that is 1.
    The rest have plain defaults, to be replaced for speed. The protocols below, and `Local`, are optional.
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

    def roughness(self, columns: list[int]) -> float:
        """About how many ranges span these coordinates, which tells a quadrature how fine to be."""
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


class Separable(Protocol):
    """A product of one factor for each coordinate, whose integrals are one-dimensional."""

    def only(self, columns: list[int]) -> Kernel:
        """The factors of these coordinates."""


def is_separable(kernel: object) -> TypeGuard[Separable]:
    """A kernel says so itself, since one class may make products and other kernels too."""
    return getattr(kernel, "is_product", False)


@runtime_checkable
class Discontinuous(Protocol):
    """It has a cliff, so one run that its parameters were not fitted to can wreck its predictions."""

    def boundary_error(self, x: Array, sites: Array, weights: Array) -> tuple[Array, Array]:
        """What doubt about the cliff's place adds to the predictions' errors.

        The rows of the first array have length 1, and their products are the points' correlations. The second
        is the standard deviation, with a sign, at each point and output.
        """
