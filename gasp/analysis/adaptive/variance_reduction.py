"""How much a run would lower an emulator's variance, summed over the inputs' distribution (Cohn 1996)."""

import numpy as np
from scipy.linalg import blas

from gasp.core.arrays import Array, Mask

# Of the largest variance. Below it, what the updates leave is mostly rounding error.
_RESOLUTION = 1e-7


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
