"""The process that carries out one step for Snakemake, and leaves word of its progress for `gasp run`."""

import gc
import json
import os
import signal
import sys
import time
import traceback
import warnings
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from gasp import progress
from gasp.errors import GaspError
from gasp.simulation.records import write_record
from gasp.simulation.running import allocation
from gasp.study.planning.catalogue import STEPS
from gasp.study.planning.plan import Plan
from gasp.study.planning.provenance import traced

_UPDATE_SECONDS = 0.2
# The other steps read nothing but the study and the results of the steps that they need.
_TRACED_STEPS = ("gather", "import_runs")


class _Bulletin:
    """One small file a process, since appending to a shared one is not safe on NFS."""

    def __init__(self, plan: Plan, step: str) -> None:
        self._path = plan.results.state / "progress" / f"{step}.{os.urandom(4).hex()}"
        self._state: dict[str, Any] = {"step": step, "label": STEPS[step].label, "done": 0, "total": None}
        self._started, self._written = time.time(), 0.0
        self.post(state="running")

    def listen(self, label: str, done: int, total: int) -> None:
        self._state |= {"label": label, "done": done, "total": total}
        if time.time() - self._written > _UPDATE_SECONDS:
            self.post()

    def post(self, **news: Any) -> None:
        self._written = time.time()
        self._state |= news | {"seconds": self._written - self._started}
        with suppress(GaspError):  # the work matters more than the news of it
            write_record(self._path, self._state, durable=False)


def carry_out(plan: Plan, step: str, job: int | None = None, threads: int = 1) -> None:
    plan.clear_stamps(step)
    run = import_module(f"gasp.study.steps.{step}").run
    if step in _TRACED_STEPS:
        read, runs = traced(partial(run, plan), plan.study.folder, plan.results, plan.files_read())
        return plan.write_stamp(step, None, read, runs)
    if job is None:
        run(plan)
    else:
        run(plan, job, threads)
    plan.write_stamp(step, job)


def answer(request: dict[str, Any]) -> int:
    """Carry out the step that a rule has asked for. Returns the exit code of this process."""
    plan, step = Plan.restore(request["plan"], Path(request["results"]).absolute()), request["step"]
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    warnings.formatwarning = lambda message, category, *_, **__: f"{category.__name__}: {message}\n"
    allocation.restore()
    bulletin = _Bulletin(plan, step)
    progress.listen(bulletin.listen)
    try:
        carry_out(plan, step, None if request["job"] is None else int(request["job"]), request["threads"])
    except GaspError as error:
        message = str(error)
    except MemoryError:
        message = f"The step {step} ran out of memory. Give it more, or use fewer runs or cells."
    except OSError as error:
        message = f"The step {step} stopped: {error}. Finished runs are kept; put that right and run again."
    except Exception as error:
        traceback.print_exc()
        message = (
            f"The step {step} met a fault in gasp itself ({type(error).__name__}: {error}). Finished runs "
            f"are kept. Please report it, with the step's log in {plan.results.logs}."
        )
    else:
        bulletin.post(state="finished")
        return 0
    print(message, file=sys.stderr)
    bulletin.post(state="failed", error=message)
    return 1


if __name__ == "__main__":
    code = answer(json.load(sys.stdin))
    gc.freeze()  # or Python would search all its libraries for garbage before it ends
    sys.exit(code)
