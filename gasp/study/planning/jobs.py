"""How runs are packed into cluster jobs, and what each job asks for."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from gasp.core.machine import available_cores
from gasp.errors import GaspError
from gasp.simulation.running import allocation
from gasp.simulation.settings import Resources, Simulator

MAX_JOBS = 100
# What gasp's and Snakemake's own processes take beside the simulator.
OWN_MEMORY_MB = 220
_START_MINUTES = 5
_ANALYSIS_THREADS = 2
# What the shipped profile gives a job that names no time.
_DEFAULT_MINUTES = 60
# The executors' resources that say where a job goes and who pays, not what it needs.
_PLACEMENT = re.compile(r"(\w+_)?(account|project|partition|queue|qos|clusters?)")
_LSF_SPANS = {"span", "ptile", "cpus_per_node"}


@dataclass(frozen=True)
class Jobs:
    simulator: Simulator | None
    # The longest that the cluster lets a job take, in minutes, as far as it has told us.
    cluster_limit: float | None = None
    # Snakemake's name for it. Under plain Snakemake it is not known while the Snakefile is read.
    executor: str | None = None

    @property
    def _needs(self) -> Resources:
        return self.simulator.resources if self.simulator else Resources()

    @property
    def _limit(self) -> float:
        return (self.simulator and self.simulator.max_job_time) or self.cluster_limit or math.inf

    @property
    def _run_minutes(self) -> float:
        """0 if the study does not say."""
        assert self.simulator
        return self._needs.runtime or (self.simulator.timeout or 0) / 60 * (self.simulator.retries + 1)

    def check_limit(self) -> None:
        if self._run_minutes > self._limit:
            source = "`resources.runtime`" if self._needs.runtime else "`timeout` and `retries`"
            raise GaspError(
                f"One run may take {self._run_minutes:g} minutes, going by {source}, but a job may take "
                f"only {self._limit:g}, so it would never leave the queue. Give a shorter "
                "`simulator.resources.runtime` or another partition. If you may ask for longer, say how long "
                "as `simulator.max_job_time`."
            )

    def pack(self, numbers: Sequence[int]) -> list[list[int]]:
        assert self.simulator
        size = self.simulator.runs_per_job or math.ceil(len(numbers) / MAX_JOBS)
        if self._run_minutes and math.isfinite(self._limit):
            size = min(size, int((self._limit - _START_MINUTES) / self._run_minutes))
        size = max(1, size)
        return [list(numbers[start : start + size]) for start in range(0, len(numbers), size)]

    def run_threads(self) -> int:
        """Snakemake may have submitted the job with fewer, and `srun` refuses to start more."""
        return min(self._needs.threads, allocation.granted_cores() or self._needs.threads) * self._needs.tasks

    def for_any_step(self) -> dict[str, Any]:
        placement = {key: value for key, value in self._needs.executor.items() if _PLACEMENT.fullmatch(key)}
        return placement | (
            {"runtime": self._within_limit(math.inf)} if self._limit < _DEFAULT_MINUTES else {}
        )

    def for_runs(self, count: int) -> dict[str, Any]:
        needs, asked = self._needs, self.for_any_step()
        if self._run_minutes:
            asked["runtime"] = self._within_limit(math.ceil(self._run_minutes * count) + _START_MINUTES)
        if needs.mem_mb:
            asked["mem_mb"] = needs.mem_mb + OWN_MEMORY_MB
        names_lsf = any(key.startswith("lsf_") or key in _LSF_SPANS for key in needs.executor)
        is_lsf = self.executor == "lsf" if self.executor else names_lsf
        return (_for_lsf if is_lsf else _for_slurm)(needs, asked)

    def _within_limit(self, minutes: float) -> int:
        return max(1, int(min(minutes, self._limit)))


def _for_slurm(needs: Resources, asked: dict[str, Any]) -> dict[str, Any]:
    if needs.tasks > 1:
        # Given `mpi`, whatever its value, the plugin leaves it to the command to start the tasks.
        asked |= {"tasks": needs.tasks, "cpus_per_task": needs.threads, "mpi": "srun"}
    asked |= ({"nodes": needs.nodes} if needs.nodes else {}) | needs.executor
    if needs.tasks > 1 and (most := asked.pop("tasks_per_node", None)):
        # Slurm takes the two together, as a total and a limit for each node. Its plugin refuses them.
        asked.setdefault("nodes", math.ceil(needs.tasks / int(most)))
        asked["slurm_extra"] = f"--ntasks-per-node={most} {asked.get('slurm_extra', '')}".strip()
    if not needs.gpus:
        return asked
    # Left alone, the plugin would ask for `tasks` tasks on each GPU.
    asked = {"nodes": 1, "tasks_per_gpu": 0} | asked
    if asked["nodes"] == 1:
        return {"gpu": needs.gpus} | asked
    # A count for the whole job makes Slurm refuse the step by which mpirun reaches the other nodes.
    each = ["gpu", asked.pop("gpu_model", None), math.ceil(needs.gpus / int(asked["nodes"]))]
    return {"gres": ":".join(str(part) for part in each if part)} | asked


def _for_lsf(needs: Resources, asked: dict[str, Any]) -> dict[str, Any]:
    """LSF has no tasks. Its plugin takes `cpus_per_task` and `mem_mb` for those of the whole job."""
    given, nodes = needs.executor, needs.nodes or 1
    if needs.tasks > 1:
        each = math.ceil(needs.tasks / nodes) * needs.threads
        # With `mpi` the plugin needs a span, and without it ignores one.
        asked |= {"cpus_per_task": needs.cores, "mpi": "mpirun"}
        asked |= {} if _LSF_SPANS & given.keys() else {"ptile": each}
        if isinstance(ptile := given.get("ptile", given.get("cpus_per_node")), int):
            nodes = math.ceil(needs.cores / ptile)
    if needs.mem_mb:
        asked["mem_mb"] *= nodes
    asked |= given
    if needs.gpus and "-gpu" not in (extra := str(given.get("lsf_extra", ""))):
        asked["lsf_extra"] = f"-gpu num={math.ceil(needs.gpus / nodes)} {extra}".strip()
    return asked


def analysis_threads(workflow: Any, chosen: int | None) -> int:
    """A cluster job reads the Snakefile again, and must not ask for more than it was submitted with."""
    if workflow.remote_exec:
        return allocation.granted_cores() or chosen or _ANALYSIS_THREADS
    if chosen or not workflow.local_exec:
        return chosen or _ANALYSIS_THREADS
    try:
        return min(workflow.cores, available_cores())
    except Exception:  # Snakemake was given no --cores
        return _ANALYSIS_THREADS


def divides_outputs(workflow: Any) -> bool:
    """On a cluster, unless the user has sized the job of `fit` for all the outputs and not those of a few."""
    if workflow.local_exec or workflow.remote_exec:
        return False
    sized = [*workflow.resource_settings.overwrite_threads, *workflow.resource_settings.overwrite_resources]
    # A module may have put a prefix before the rules' names.
    return any(rule.endswith("fit_outputs") for rule in sized) or not any(
        rule.endswith("fit") for rule in sized
    )
