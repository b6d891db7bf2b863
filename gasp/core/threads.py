"""How many threads the numerics use. They follow BLAS, so one setting limits everything."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for libraries)
from threadpoolctl import ThreadpoolController

from gasp.core.machine import available_cores

T = TypeVar("T")
R = TypeVar("R")

# Below this many runs, waking a second thread costs more than it saves.
THREADED_FROM_RUNS = 300


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers)


_cores = cache(available_cores)


def _blas_threads() -> int:
    return min((library.num_threads for library in _blas().lib_controllers), default=1)


def available() -> int:
    return min(_blas_threads(), _cores())


@contextmanager
def single_threaded(when: bool = True) -> Iterator[None]:
    """Otherwise within the machine's quota, which BLAS knows nothing of."""
    most = 1 if when else _cores()
    # The controller's own `limit` describes every library afresh, which takes as long as a prediction.
    above = [(library, count) for library in _blas().lib_controllers if (count := library.num_threads) > most]
    for library, _ in above:
        library.set_num_threads(most)
    try:
        yield
    finally:
        for library, count in above:
            library.set_num_threads(count)


def suited_to(runs: int, cells: int) -> AbstractContextManager[None]:
    """One thread for an emulator too small to gain from more."""
    return single_threaded(runs < THREADED_FROM_RUNS and cells < 2000)


def in_threads(work: Callable[[T], R], items: Sequence[T], workers: int | None = None) -> list[R]:
    """Map `work`, which must release the GIL, over the items.

    Threads take items as they come free, because BLAS's idle threads spin and slow some of them.
    """
    if len(items) == 1 or (workers := workers or available()) == 1:
        return [work(item) for item in items]
    return list(_pool(os.getpid(), workers).map(work, items))
