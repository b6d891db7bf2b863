"""Jobs that wait for somebody to act. The study waits with them, but not in silence."""

from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from gasp.errors import GaspError
from gasp.simulation.records import digest, read_record, write_record

FOLDER = "stalls"


@dataclass(frozen=True)
class Stall:
    job: str
    rule: str
    # Why the job waits, in Slurm's words.
    reason: str

    def save(self, state_folder: Path) -> None:
        """Only the first job of a step that waits for this reason is noted."""
        kind = self.reason.partition(",")[0]  # a list of nodes may follow
        if not (path := state_folder / FOLDER / digest([self.rule, kind])).exists():
            with suppress(GaspError):
                write_record(path, asdict(self), durable=False)

    def __str__(self) -> str:
        return (
            f"The Slurm job {self.job}, for the step {self.rule}, cannot start as things stand "
            f"({self.reason}), and the study waits for it. See `scontrol show job {self.job}`, or press "
            "Ctrl-C; finished runs are kept."
        )


def read_stalls(state_folder: Path) -> set[Stall]:
    paths = (state_folder / FOLDER).glob("[!.]*")
    return {Stall(**content) for path in paths if (content := read_record(path))}
