"""What the layers above ask of the linear algebra: a likelihood to maximise, and a posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from gasp.core.arrays import Array, Index, Mask
from gasp.core.model import Model, Response, Sites
from gasp.core.optimiser import Evaluation


@dataclass(frozen=True)
class Solution:
    """The mean is basis·coefficients plus a linear function of `weights`, with one column an output.

    For the exact solver that function is the product with the sites' correlations.
    """

    coefficients: Array
    weights: Array
    variance: Array  # σ²


@dataclass(frozen=True)
class LeftOut:
    """One row a site."""

    mean: Array
    variance: Array  # in units of σ²
    scale: Array  # σ², estimated without the group
    lost_dof: Index


class Likelihood(Protocol):
    def __call__(self, model: Model, free: Mask | None = None, information: bool = True) -> Evaluation:
        """Evaluate at `model`; derivatives are for the `free` entries of its vector. May raise Singular."""


class Posterior(Protocol):
    """Everything that does not depend on the outputs. Variances are in units of σ², without noise."""

    model: Model  # with any jitter that it needed
    dof: float  # of the Student-t predictions; infinite when they are normal

    @property
    def condition_number(self) -> float: ...

    def solve(self, response: Response) -> Solution: ...

    def whitened_residuals(self, response: Response) -> Array:
        """Independent under the model, so that their columns show how the outputs' errors correlate."""

    def predict(
        self, x: Array, basis: Array, solution: Solution, spread: bool = True, precise: bool = False
    ) -> tuple[Array, Array]:
        """The mean and (if `spread`) the variance. `precise` asks for a mean without rounding noise."""

    def gradient(self, x: Array, solution: Solution) -> Array:
        """Points × coordinates × outputs: the derivatives of `predict`'s mean, with the basis held fixed."""

    def joint_covariance(self, x: Array, basis: Array) -> Array:
        """The upper triangle of the covariance among the points."""

    def cross_covariance(self, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
        """Between two sets of points, each given as its coordinates and basis."""

    def leave_out(self, response: Response, sites: Index, groups: Index) -> LeftOut:
        """These sites, each as predicted without any site of its group. `groups` covers every site."""


@dataclass(frozen=True)
class Solver:
    likelihood: Callable[[Sites, Response], Likelihood]
    posterior: Callable[[Model, Sites, bool], Posterior]  # the flag: allow for the trend's uncertainty
