"""Working through a study's outputs on several cores."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from gasp import progress
from gasp.core import threads
from gasp.emulator.checks import available_memory
from gasp.errors import GaspError
from gasp.study.per_output.demand import Demand

K = TypeVar("K")
T = TypeVar("T")

# A forked worker is ready at once. Elsewhere each loads the libraries again, which small work does not repay.
_START, _PARALLEL_FROM_SECONDS = ("fork", 0) if sys.platform == "linux" else ("spawn", 30)
_ANALYSES_AT_ONCE = 4


def for_each(work: Callable[[K], T], tasks: Mapping[K, Demand], label: str = "outputs") -> dict[K, T]:
    """In as many processes as the cores and the memory allow.

    A small task always has one thread, so its result is the same to the last bit on any number of cores.
    Large ones share the cores out, and then agree up to rounding.
    """
    done: dict[K, T] = {}
    for are_large in (False, True):
        if alike := {key: one for key, one in tasks.items() if one.gains_from_threads == are_large}:
            workers = _worker_count(list(alike.values()))
            results = _map(work, list(alike), workers, threads.available() // workers if are_large else 1)
            for key, result in zip(alike, results, strict=True):
                done[key] = result
                progress.report(label, len(done), len(tasks))
    return {key: done[key] for key in tasks}


def useful_cores(tasks: list[Demand]) -> int | None:
    """As many as one analysis can keep busy, so that others may run beside it. None if it should have all."""
    has_room = _ANALYSES_AT_ONCE * sum(one.memory for one in tasks) <= available_memory()
    return len(tasks) if has_room and not any(one.gains_from_threads for one in tasks) else None


def _worker_count(tasks: list[Demand]) -> int:
    if sum(one.seconds for one in tasks) < _PARALLEL_FROM_SECONDS:
        return 1
    room = available_memory() // max(one.memory for one in tasks)
    return max(1, min(threads.available(), len(tasks), room))


def _map(work: Callable[[K], T], keys: list[K], workers: int, threads_each: int) -> Iterator[T]:
    if workers == 1:
        with threads.at_most(threads_each):
            yield from map(work, keys)
        return
    context = multiprocessing.get_context(_START)
    try:
        with ProcessPoolExecutor(workers, context, _start_worker, (threads_each,)) as pool:
            yield from pool.map(work, keys)
    except BrokenProcessPool:
        raise GaspError(
            f"One of the {workers} processes that worked on the outputs was killed, most likely for lack of "
            "memory. Finished outputs are kept. Run again with more memory, or with fewer --cores."
        ) from None


def _start_worker(threads_each: int) -> None:
    threads.use(threads_each)
    progress.listen(None)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
