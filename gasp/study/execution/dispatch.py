"""How a rule has its step carried out: always in a process of its own, with a limit on its threads."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from gasp.errors import GaspError
from gasp.simulation.running.runner import thread_limits
from gasp.study.execution import step_server
from gasp.study.planning.plan import Plan

_READING_STEPS = ("gather", "adapt", "import_runs")
_CACHE, _USERS_CACHE = "XDG_CACHE_HOME", "GASP_USERS_CACHE_HOME"


def keep_cache_in(folder: Path) -> None:
    """Snakemake's, here and in its cluster jobs. It would stop wherever the home folder cannot be written."""
    os.environ.update({_USERS_CACHE: os.environ.get(_CACHE, ""), _CACHE: str(folder)})


def run_step(plan: Plan, step: str, log: Any, threads: int = 1, job: str | None = None) -> None:
    request = {
        "plan": plan.save(),
        "results": str(plan.results.root),
        "step": step,
        "job": job,
        "threads": threads,
    }
    environment, code = os.environ | thread_limits(threads), None
    if _USERS_CACHE in environment:  # steps and simulators keep their caches where they always do
        del environment[_CACHE]
        environment |= {_CACHE: own} if (own := environment.pop(_USERS_CACHE)) else {}
    with open(log[0], "a" if job else "w") as file:
        if step_server.running and not _runs_users_code(plan, step):
            code = step_server.running.run(request, environment, file)
        if code is None:
            code = subprocess.run(
                [sys.executable, "-P", "-m", "gasp.study.execution.job"],
                input=json.dumps(request).encode(),
                stdout=file,
                stderr=subprocess.STDOUT,
                env=environment,
                check=False,
            ).returncode
    if code:
        tail = "\n".join(Path(log[0]).read_text(errors="replace").splitlines()[-30:])
        raise GaspError(f"The step {step} ended with code {code}.\n{tail}")


def _runs_users_code(plan: Plan, step: str) -> bool:
    """That gets a new Python, in which no module of the user's is hidden by one that is loaded already."""
    has_readers = any(output.python for output in plan.study.outputs.values())
    return step == "simulate" or (has_readers and step in _READING_STEPS)
