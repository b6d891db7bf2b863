"""Settle which runs a study still needs, then hand it to Snakemake and relay its progress."""

import re
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from gasp.core.machine import available_cores
from gasp.errors import GaspError, GaspWarning
from gasp.simulation.records import read_record, write_record
from gasp.simulation.running.disk import require_room
from gasp.study.bundle import SNAKEFILE
from gasp.study.execution.options import Execution
from gasp.study.execution.slurm import endings, queries, stalls
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import SAVED, Plan

Bulletins = list[dict[str, Any]]

# Takes Snakemake's arguments and a function to call while it runs, and returns its exit code.
Snakemake = Callable[[list[str], Callable[[], None]], int]


@contextmanager
def owning(plan: Plan) -> Iterator[None]:
    plan.own()
    try:
        yield
    finally:
        plan.claim.release()


def runs_to_retry(campaign: Campaign) -> dict[str, float]:
    """The failed runs, beside those that were to be retried in any case."""
    failed, ended_well = campaign.failures(), [run for run, record in campaign.records.items() if record.ok]
    if ended_well and all(run in failed for run in ended_well) and campaign.has_some_output(ended_well[0]):
        first = failed[ended_well[0]]
        raise GaspError(
            f"The simulator works, but no run has every output ({first.reason}), so repeating the runs is "
            "unlikely to help. Correct `outputs`. To repeat them regardless, move "
            f"{first.record.folder.parent} away."
        )
    return {**campaign.store.retry, **campaign.store.retry_tokens(campaign.runs[number] for number in failed)}


def ask_cluster(plan: Plan, execution: Execution) -> None:
    """Learn what kind it is, and how long a job may be."""
    plan.executor = execution.executor
    if plan.executor == "slurm":
        place = plan.jobs.for_any_step()
        partition = place.get("slurm_partition") or execution.default_partition
        plan.cluster_limit = queries.time_limit(partition and str(partition), queries.cluster_named(place))


def assign_runs(plan: Plan, numbers: list[int], execution: Execution) -> None:
    needs = plan.simulator.resources
    if execution.is_local:
        # Nothing here shares out GPUs, so runs that need them go one at a time.
        plan.jobs_at_once = 1 if needs.gpus else max(1, (execution.cores or available_cores()) // needs.cores)
    else:
        plan.jobs.check_limit()
    plan.batches = plan.share_out(numbers)
    if numbers:
        plan.gather_again()


def launch(
    plan: Plan, execution: Execution, snakemake: Snakemake, show: Callable[[Bulletins], None]
) -> Bulletins:
    """Run Snakemake on a study that this process owns. Returns the last word from each of its jobs."""
    results, log = plan.results, plan.log("snakemake")
    for name in ("progress", "receipts", "drafts", endings.FOLDER, stalls.FOLDER):
        shutil.rmtree(results.state / name, ignore_errors=True)
    if execution.is_forced:
        shutil.rmtree(results.kept, ignore_errors=True)
    for draft in results.root.glob(".*.part.*"):  # left by a killed step
        draft.unlink()
    plan.cores = execution.cores or (available_cores() if execution.is_local else None)
    write_record(results.state / SAVED, plan.save())
    log.parent.mkdir(exist_ok=True)
    log.write_text("")
    arguments = [
        *["--snakefile", SNAKEFILE],
        # From inside the results folder, its own name never passes through Snakemake's patterns.
        *["--directory", str(results.root.absolute()), "--config", f"gasp_plan={results.state.name}/{SAVED}"],
        *["--workflow-profile", "none", "--scheduler", "greedy", "--rerun-triggers", "mtime"],
        *execution.arguments(),
        # The owner record stands in for Snakemake's lock, which would outlive a killed study.
        *["--nolock", "--rerun-incomplete", "--force-use-threads", "--nocolor"],
        *execution.options,
    ]
    news, runs_done = _News(results.state / "progress"), 0
    told: set[str] = set()

    def relay() -> None:
        show(news.read())
        for stall in stalls.read_stalls(results.state) - told:
            told.add(stall)
            warnings.warn(stall, GaspWarning, stacklevel=1)

    while snakemake(arguments, relay):
        bulletins, ended = news.read(), endings.read_endings(results.state)
        before, runs_done = runs_done, _progress(bulletins, ended)
        # Snakemake's retries are few. Jobs that get further each time deserve as many as they need.
        is_advancing = runs_done > before and any(ending.was_cut_short for ending in ended)
        if not is_advancing or any("error" in bulletin for bulletin in bulletins):
            require_room(results.state)  # on a full disk, no job could say what stopped it
            raise GaspError(_cause(bulletins, ended, log))
    return news.read()


def _progress(bulletins: Bulletins, ended: list[endings.Ending]) -> int:
    """The finished runs that speak for another try. A job that is only out of time must show its own."""
    may_be_bad_luck = any(ending.was_cut_short and ending.state != "TIMEOUT" for ending in ended)
    jobs = [job for job in bulletins if job["step"] == "simulate"]
    return sum(job["done"] for job in jobs if may_be_bad_luck or job["state"] != "finished")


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


def _cause(bulletins: Bulletins, ended: list[endings.Ending], log: Path) -> str:
    if errors := [bulletin["error"] for bulletin in bulletins if "error" in bulletin]:
        return errors[0]
    if ended and ended[-1].state != "FAILED":
        return f"{ended[-1]} Finished runs are kept. Snakemake's account is in {log}."
    lines = [line for line in log.read_text(errors="replace").splitlines() if line.strip()]
    first = next(
        (at for at, line in enumerate(lines) if re.search("Error|error:|Exception", line)),
        max(0, len(lines) - 12),
    )
    # A job's whole script would bury what Slurm said of it.
    quoted = takewhile(lambda line: line.strip() != "sbatch call:", lines[first : first + 12])
    return "\n  ".join([f"Snakemake stopped. Finished runs are kept. From {log}:", *quoted])
