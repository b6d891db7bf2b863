"""How many threads the numerics use. They follow BLAS, so one setting limits everything."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS before the controller looks for libraries)
from threadpoolctl import ThreadpoolController

from gasp.core.machine import available_cores

T = TypeVar("T")
R = TypeVar("R")

# Below this many runs, waking a second thread costs more than it saves.
THREADED_FROM_RUNS = 300


class _UnseenBlas:
    """Keeps the count for a BLAS that threadpoolctl cannot see, such as Apple's Accelerate."""

    def __init__(self) -> None:
        given = (os.environ.get(name, "") for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"))
        self.num_threads = next((int(count) for count in given if count.isdecimal()), 0) or _cores()

    def set_num_threads(self, count: int) -> None:
        self.num_threads = count


@cache
def _blas() -> Sequence[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers or [_UnseenBlas()]


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    # Keyed by process: a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(workers)


_cores = cache(available_cores)


def available() -> int:
    return min(_cores(), *(library.num_threads for library in _blas()))


def use(count: int) -> None:
    for library in _blas():
        library.set_num_threads(count)


def single_threaded(when: bool = True) -> AbstractContextManager[None]:
    """Otherwise within the machine's quota, which BLAS knows nothing of."""
    return at_most(1 if when else _cores())


@contextmanager
def at_most(most: int) -> Iterator[None]:
    # The controller's own `limit` describes every library afresh, which takes as long as a prediction.
    above = [(library, count) for library in _blas() if (count := library.num_threads) > most]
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
