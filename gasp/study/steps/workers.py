"""Working through a study's outputs on several cores."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from gasp import progress
from gasp.core import threads

T = TypeVar("T")


def for_each_output(work: Callable[[str], T], names: list[str], parallel: bool) -> dict[str, T]:
    """With `parallel`, each core takes whole outputs in a process of its own, with one thread."""
    workers = min(threads.available(), len(names)) if parallel else 1
    done: dict[str, T] = {}

    def collect(results: Iterable[T]) -> dict[str, T]:
        for name, result in zip(names, results, strict=True):
            done[name] = result
            progress.report("outputs", len(done), len(names))
        return done

    if workers < 2:
        return collect(map(work, names))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker) as pool:
        return collect(pool.map(work, names))


def _start_worker() -> None:
    threadpool_limits(1)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
