"""Settle which runs a study still needs, then hand it to Snakemake and relay its progress."""

import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gasp.errors import GaspError
from gasp.simulation.records import read_record, write_record
from gasp.simulation.running.child_process import ChildProcess
from gasp.study.bundle import PROFILES, SNAKEFILE
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import SAVED, Plan

Bulletins = list[dict[str, Any]]

_OUR_OPTIONS = {"--config", "-C", "--directory", "-d", "--snakefile", "-s"}
_POLL_SECONDS = 0.1
# Time for Snakemake to cancel its cluster jobs.
_STOPPING_SECONDS = 30


@dataclass(frozen=True)
class Execution:
    """How Snakemake is to carry the study out."""

    cores: int | None = None
    profile: str | None = None
    options: Sequence[str] = ()

    def __post_init__(self) -> None:
        if clash := self._flags & _OUR_OPTIONS:
            raise GaspError(
                f"gasp sets Snakemake's {min(clash)} itself. Use the study file and --results instead."
            )

    @property
    def _flags(self) -> set[str]:
        return {option.partition("=")[0] for option in self.options}

    @property
    def is_dry_run(self) -> bool:
        return bool(self._flags & {"-n", "-np", "--dry-run", "--dryrun"})

    @property
    def is_local(self) -> bool:
        elsewhere = self._flags & {"--executor", "-e", "--profile", "--cores", "-c", "--jobs", "-j"}
        return not (self.profile or elsewhere or os.environ.get("SNAKEMAKE_PROFILE"))

    def arguments(self) -> list[str]:
        profile = ["--profile", _find_profile(self.profile)] if self.profile else []
        unlimited = self.cores is None and not self.is_local
        return [*profile, *([] if unlimited else ["--cores", str(self.cores or available_cores())])]


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _find_profile(name: str) -> str:
    """The user's own profile of that name comes before the one that gasp ships."""
    own = Path(os.environ.get("XDG_CONFIG_HOME", "~/.config")).expanduser() / "snakemake" / name
    shipped = PROFILES / name
    if Path(name).is_file() or any(Path(name).glob("*.yaml")):
        return os.path.abspath(name)
    if own.exists() or Path("/etc/xdg/snakemake", name).exists() or not shipped.is_dir():
        return name
    if find_spec(f"snakemake_executor_plugin_{name}") is None:
        raise GaspError(
            f"This profile needs Snakemake's {name} plugin. Install gaspflow with the extra [{name}]."
        )
    return str(shipped)


@contextmanager
def owning(plan: Plan) -> Iterator[None]:
    plan.own()
    try:
        yield
    finally:
        plan.claim.release()


def runs_to_retry(campaign: Campaign) -> dict[str, float]:
    failed, ended_well = campaign.failures(), [run for run, record in campaign.records.items() if record.ok]
    if ended_well and all(run in failed for run in ended_well) and campaign.has_some_output(ended_well[0]):
        first = failed[ended_well[0]]
        raise GaspError(
            f"The simulator works, but no run has every output ({first.reason}), so repeating the runs is "
            "unlikely to help. Correct `outputs`. To repeat them regardless, move "
            f"{first.record.folder.parent} away."
        )
    return campaign.store.retry_tokens(campaign.runs[number] for number in failed)


def assign_runs(plan: Plan, numbers: list[int], execution: Execution) -> None:
    """On one machine all jobs share one queue, so no core idles while another works through slow runs."""
    if execution.is_local:
        at_once = max(1, (execution.cores or available_cores()) // plan.simulator.resources.threads)
        plan.batches = [numbers] * min(at_once, len(numbers))
    else:
        plan.batches = plan.pack(numbers)
    if numbers:
        plan.clear_stamps("gather")


def launch(plan: Plan, execution: Execution, show: Callable[[Bulletins], None]) -> Bulletins:
    """Run Snakemake on a study that this process owns. Returns the last word from each of its jobs."""
    results, log = plan.results, plan.log("snakemake")
    for name in ("progress", "receipts"):
        shutil.rmtree(results.state / name, ignore_errors=True)
    for draft in results.root.glob(".*.part.*"):  # left by a killed step
        draft.unlink()
    plan.cores = execution.cores or (available_cores() if execution.is_local else None)
    write_record(results.state / SAVED, plan.save())
    log.parent.mkdir(exist_ok=True)
    command = [
        *[sys.executable, "-P", "-m", "snakemake", "--snakefile", SNAKEFILE],
        # From inside the results folder, its own name never passes through Snakemake's patterns.
        *["--directory", str(results.root.absolute()), "--config", f"gasp_plan={results.state.name}/{SAVED}"],
        *["--workflow-profile", "none", "--scheduler", "greedy", "--rerun-triggers", "mtime"],
        *execution.arguments(),
        # The owner record stands in for Snakemake's lock, which would outlive a killed study.
        *["--nolock", "--rerun-incomplete", "--force-use-threads", "--nocolor"],
        *execution.options,
    ]
    news = _News(results.state / "progress")
    with log.open("w") as file:
        snakemake = ChildProcess(command, stderr=file)
        try:
            while not _has_ended(snakemake.process, _POLL_SECONDS):
                show(news.read())
        except KeyboardInterrupt:
            with suppress(ProcessLookupError):
                os.killpg(snakemake.process.pid, signal.SIGINT)
            _has_ended(snakemake.process, _STOPPING_SECONDS)
            raise
        finally:
            snakemake.end()
    show(bulletins := news.read())
    if snakemake.process.returncode:
        raise GaspError(_cause(bulletins, log))
    return bulletins


def _has_ended(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None


class _News:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._by_job: dict[str, dict[str, Any]] = {}

    def read(self) -> Bulletins:
        for path in self._folder.glob("[!.]*"):
            if self._by_job.get(path.name, {}).get("state", "running") == "running":
                with suppress(OSError):  # NFS may be between two versions of the file
                    self._by_job[path.name] = read_record(path) or self._by_job.get(path.name, {})
        return [bulletin for bulletin in self._by_job.values() if bulletin]


def _cause(bulletins: Bulletins, log: Path) -> str:
    if errors := [bulletin["error"] for bulletin in bulletins if "error" in bulletin]:
        return errors[0]
    lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
    first = next(
        (at for at, line in enumerate(lines) if re.search("Error|error:|Exception", line)),
        max(0, len(lines) - 12),
    )
    return "\n  ".join(
        [f"Snakemake stopped. Finished runs are kept. From {log}:", *lines[first : first + 12]]
    )
