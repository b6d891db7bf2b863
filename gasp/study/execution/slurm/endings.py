"""Jobs that Slurm ended. They cannot leave word themselves, so the process that watches them does."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from gasp.errors import GaspError
from gasp.simulation.records import read_record, write_record

FOLDER = "endings"
# Beside Slurm's own states.
TOO_LONG, NOT_ALLOWED, VANISHED = "TOO_LONG", "NOT_ALLOWED", "VANISHED"


@dataclass(frozen=True)
class Ending:
    job: str
    rule: str
    state: str
    # Why the job waited, in Slurm's words.
    reason: str = ""

    @property
    def was_cut_short(self) -> bool:
        """Neither failed nor cancelled by someone, so that another job can go on from there."""
        return self.state in ("TIMEOUT", "PREEMPTED", "NODE_FAIL")

    def save(self, state_folder: Path) -> None:
        with suppress(GaspError):
            write_record(state_folder / FOLDER / self.job, asdict(self), durable=False)

    def __str__(self) -> str:
        job = f"The Slurm job {self.job}, for the step {self.rule},"
        if self.state == TOO_LONG:
            return (
                f"{job} asked for more time than the cluster allows, and would have waited for ever. Give "
                "the limit as `simulator.max_job_time`."
            )
        if self.state == NOT_ALLOWED:
            return (
                f"{job} is outside the limits of its account, QOS or partition ({self.reason}), and would "
                "have waited for ever. Change `simulator.resources`, or for one step add "
                f"`-- --set-resources {self.rule}:KEY=VALUE`."
            )
        if self.state == VANISHED:
            return f"{job} left the queue without its results."
        if not (lacking := {"TIMEOUT": "runtime", "OUT_OF_MEMORY": "mem_mb"}.get(self.state)):
            return f"{job} ended as {self.state}."
        if self.rule in ("simulate", "simulate_round"):
            return f"{job} ended as {self.state}. Raise `simulator.resources.{lacking}`."
        return f"{job} ended as {self.state}. Give it more with `-- --set-resources {self.rule}:{lacking}=N`."


def read_endings(state_folder: Path) -> list[Ending]:
    """The latest last."""
    paths = sorted((state_folder / FOLDER).glob("[!.]*"), key=lambda path: path.stat().st_mtime)
    return [Ending(**content) for path in paths if (content := read_record(path))]
