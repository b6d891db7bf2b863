"""How much a run would lower an emulator's variance, summed over the inputs' distribution (Cohn 1996)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lu_factor, lu_solve

from gasp.core.arrays import Array, Mask
from gasp.core.linalg import product

# Of the largest variance. Below it, what the updates leave is mostly rounding error.
_RESOLUTION = 1e-7


@dataclass(frozen=True)
class BatchGains:
    """The same gains, less precisely, after any small set of runs, so that one can be taken out again."""

    overlaps: Array
    among: Array
    noise: Array
    greatest_gain: float

    def after(self, runs: list[int]) -> Array:
        among, overlaps = self.among[runs], self.overlaps[runs]
        weights = lu_solve(lu_factor(among[:, runs] + np.diag(self.noise[runs])), among)
        shared = np.einsum("ki,ki->i", weights, 2 * overlaps - product(overlaps[:, runs], weights))
        variance = np.maximum(self.among.diagonal() - np.einsum("ki,ki->i", weights, among), 0)
        return np.clip((self.overlaps.diagonal() - shared) / (variance + self.noise), 0, self.greatest_gain)


class VarianceReduction:
    """For one cell. Variances do not depend on outputs, so a whole batch can be chosen before any is run."""

    def __init__(self, to_nodes: Array, among: Array, noise: Array) -> None:
        """Covariances of the candidates with the weighted nodes and with each other, and each one's noise."""
        self._to_nodes = np.ascontiguousarray(to_nodes)
        self._among = np.ascontiguousarray(among)
        self._variance = np.maximum(among.diagonal(), 0)
        # A nearly perfect emulator has variances below zero, which show how large its rounding errors are.
        rounding = max(_RESOLUTION * self._variance.max(), -10 * among.diagonal().min(), 1e-300)
        self._noise, self._factors = noise + rounding, np.empty((0, len(noise)))
        self._is_noisy = noise > rounding
        self._greatest_gain = np.inf
        self._greatest_gain = self.gains().max()

    def gains(self) -> Array:
        gains = np.einsum("ij,ij->i", self._to_nodes, self._to_nodes) / (self._variance + self._noise)
        # Or rounding errors in a cell that needs no runs could grow until they decided for the others.
        return np.minimum(gains, self._greatest_gain)

    def for_exchange(self) -> "BatchGains":
        """Before any run is added."""
        overlaps = product(self._to_nodes, self._to_nodes.T)
        return BatchGains(overlaps, self._among, self._noise, self._greatest_gain)

    def is_noise_dominant(self) -> Mask:
        return self._is_noisy & (self._noise > self._variance)

    def add_run(self, candidate: int) -> None:
        sd = np.sqrt(self._variance[candidate] + self._noise[candidate])
        explained = np.einsum("k,ki->i", self._factors[:, candidate], self._factors)
        # No correlation exceeds 1, though rounding can make it seem to.
        limit = np.sqrt(self._variance)
        factor = np.clip((self._among[candidate] - explained) / sd, -limit, limit)
        at_nodes = self._to_nodes[candidate] / sd
        self._to_nodes = blas.dger(-1.0, at_nodes, factor, a=self._to_nodes.T, overwrite_a=1).T
        self._variance = np.maximum(self._variance - factor**2, 0)
        self._factors = np.vstack([self._factors, factor])
