"""The distribution of a block's last point given the rest of it, for many small blocks at once."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba.extending import get_cython_function_address

from gasp.core import threads
from gasp.core.arrays import Array, Index, slices
from gasp.core.compiling import compiled, use_widest_vectors

R = TypeVar("R")

#: Close neighbours make a block singular to rounding, so each diagonal grows by this share.
STEADYING = 2e-14
_ENTRIES_AT_ONCE = 2**18


def in_batches(work: Callable[[slice], R], members: Index) -> list[R]:
    """Share the blocks among the threads, each of which then calls LAPACK alone."""
    workers = threads.available()
    batches = list(slices(len(members), max(_ENTRIES_AT_ONCE // members.shape[1] ** 2, 1)))
    with threads.single_threaded():
        return threads.in_threads(work, batches, workers)


def condition(blocks: Array, noise: Array) -> tuple[Array, Array]:
    """Each block's contrast b, which is minus the kriging weights and then 1, and its variance bᵀ·K·b.

    K is the block with `noise` on its diagonal. Its Cholesky factor overwrites the block.
    """
    contrasts, variances = np.empty(noise.shape), np.empty(len(noise))
    _condition(_dpotrf(), blocks, noise, contrasts, variances)
    return contrasts, variances


def solve_leading(factors: Array, values: Array) -> Array:
    """Blocks × outputs × neighbours: the values times the inverse of that many rows of K."""
    solved = np.array(values, order="C")
    _solve_leading(factors, solved)
    return solved


@cache
def _dpotrf() -> Any:
    """Given as an argument, since compiled code that holds an address cannot be kept on disk."""
    address = get_cython_function_address("scipy.linalg.cython_lapack", "dpotrf")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)(address)


@compiled(nogil=True, fastmath={"contract"})
def _back_substitute(factor: Array, vector: Array, size: int) -> None:
    use_widest_vectors()
    for i in range(size - 1, -1, -1):
        row = factor[i]
        value = vector[i] = vector[i] / row[i]
        for j in range(i):
            vector[j] -= value * row[j]


@compiled(nogil=True)
def _condition(dpotrf: Any, blocks: Array, noise: Array, contrasts: Array, variances: Array) -> None:
    size = blocks.shape[1]
    upper, order, failed = np.full(1, ord("U"), np.uint8), np.full(1, size, np.int32), np.zeros(1, np.int32)
    kept = np.empty((size, size))
    for b in range(len(blocks)):
        block, steadying = blocks[b], STEADYING
        _copy_lower(block, kept)
        while True:
            for i in range(size):
                block[i, i] += noise[b, i] + steadying * block[i, i]
            dpotrf(upper.ctypes, order.ctypes, block.ctypes, order.ctypes, failed.ctypes)
            if not failed[0] or steadying > 1:
                break
            _copy_lower(kept, block)
            steadying *= 10
        for j in range(size - 1):
            contrasts[b, j] = -block[-1, j]
        _back_substitute(block, contrasts[b], size - 1)
        contrasts[b, -1], variances[b] = 1.0, np.nan if failed[0] else block[-1, -1] ** 2


@compiled(nogil=True)
def _copy_lower(source: Array, target: Array) -> None:
    for i in range(len(source)):
        row, out = source[i], target[i]
        for j in range(i + 1):
            out[j] = row[j]


@compiled(nogil=True, fastmath={"contract", "reassoc"})
def _solve_leading(factors: Array, values: Array) -> None:
    size = values.shape[2]
    for b in range(len(values)):
        for vector in values[b]:
            for i in range(size):
                row, total = factors[b, i], 0.0
                for j in range(i):
                    total += row[j] * vector[j]
                vector[i] = (vector[i] - total) / row[i]
            _back_substitute(factors[b], vector, size)
