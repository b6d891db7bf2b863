"""Jobs that wait for somebody to act. The study waits with them, but not in silence."""

from contextlib import suppress
from pathlib import Path

from gasp.errors import GaspError
from gasp.simulation.records import digest, read_record, write_record

FOLDER = "stalls"


def note_stall(state_folder: Path, job: str, rule: str, reason: str) -> None:
    """Only the first job of a step that waits for this reason is noted, whatever nodes the reason lists."""
    if not (path := state_folder / FOLDER / digest([rule, reason.partition(",")[0]])).exists():
        note = (
            f"The Slurm job {job}, for the step {rule}, cannot start as things stand ({reason}), and the "
            f"study waits for it. See `scontrol show job {job}`, or press Ctrl-C; finished runs are kept."
        )
        with suppress(GaspError):
            write_record(path, {"note": note}, durable=False)


def read_stalls(state_folder: Path) -> set[str]:
    return {
        content["note"] for path in (state_folder / FOLDER).glob("[!.]*") if (content := read_record(path))
    }
