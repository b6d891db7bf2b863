"""How much of a user's file is taken into memory."""

from pathlib import Path

from gasp.errors import GaspError

MAX_BYTES = 256 * 2**20
MAX_CELLS = 10_000_000
FOR_LARGE_FILES = "Save large fields as netCDF."


def check_cells(cells: int, path: Path) -> None:
    if cells > MAX_CELLS:
        raise GaspError(f"{path} has more than the limit of {MAX_CELLS:,} cells. {FOR_LARGE_FILES}")


def check_unpacked(size: int, path: Path) -> None:
    if size > MAX_BYTES:
        raise GaspError(
            f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MB. {FOR_LARGE_FILES}"
        )


def check_memory(values: int, name: object) -> None:
    """A small file may declare an array of any size."""
    if values > MAX_CELLS:
        import psutil

        if 32 * values > psutil.virtual_memory().total:
            raise GaspError(
                f"{name!r} has {values:,} values, too many for this machine's memory. Save fewer."
            )
