"""One output of existing runs, wherever it is kept, brought into the form that the study asks for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.ingest.pairing import RunLabels
from gasp.io.notices import reading_a_run
from gasp.io.outputs.grids import OffGrid, OtherUnits, grid_remedy, is_on_grid, on_grid
from gasp.io.outputs.histories import DURATION
from gasp.io.outputs.settings import Shaping
from gasp.io.outputs.shaping import changes_values, shape_field

Positions = NDArray[np.intp]

_SAMPLED_RUNS = 7
# When more than this share of the runs differ from the rest, the differences are no accidents.
FEW_RUNS = 0.2
_WHERE_TO_SHAPE = " A study file takes these under `outputs`, and `gasp analyze` takes --reduce."


@dataclass
class Source:
    """`read` gives some runs' values on the `grid`, and may note `reasons` for missing ones."""

    grid: xr.DataArray
    read: Callable[[Positions], NDArray[Any]]
    labels: RunLabels
    reasons: dict[int, str] = field(default_factory=dict)
    #: Of each history that has been read and reduced.
    durations: dict[int, float] = field(default_factory=dict)


class Store(ABC):
    place: str
    names: list[str]

    def candidates(self, wanted: str) -> list[str]:
        """What `wanted` may choose from: anything by its name, but only likely outputs by a pattern."""
        return self.names

    @abstractmethod
    def source(self, stored: str, name: str, shaping: Shaping) -> Source:
        """What the store calls `stored`, as the output `name`."""

    def whole(self, name: str, shaping: Shaping) -> Source | None:
        """The one output that a wide table or a bare array holds, under a name of the user's choice."""
        return None


def sample(count: int) -> range:
    return range(0, count, count // _SAMPLED_RUNS + 1)


def shaped(source: Source, name: str, shaping: Shaping) -> Source:
    if not changes_values(shaping):
        return source
    grid = source.grid
    result = each_run(
        lambda run: grid.copy(data=source.read(np.array([run]))[0]), source.labels, name, shaping
    )
    result.reasons |= source.reasons
    return result


def each_run(value: Callable[[int], xr.DataArray], labels: RunLabels, name: str, shaping: Shaping) -> Source:
    """Runs that are read one by one. One that cannot be read, or is off the usual grid, has failed."""
    reasons: dict[int, str] = {}
    durations: dict[int, float] = {}
    misfits: set[int] = set()
    ids = labels.ids or range(labels.count)

    def attempt(run: int) -> xr.DataArray | None:
        try:
            with reading_a_run(ids[run]):
                return shape_field(value(run), name, shaping)
        except GaspError as error:
            reasons.setdefault(run, f"output {name}: {error}")
            return None

    examples = [one for run in sample(labels.count) if (one := attempt(run)) is not None]
    for run in range(labels.count):
        if not examples and run not in reasons and (one := attempt(run)) is not None:
            examples.append(one)
    if not examples:
        raise GaspError(f"No run gives the {reasons[0].rstrip('.')}.")
    grid = max(examples, key=lambda example: sum(is_on_grid(other, example) for other in examples))

    def read(run: int) -> NDArray[Any]:
        try:
            if (one := attempt(run)) is not None:
                if DURATION in one.encoding:
                    durations[run] = one.encoding[DURATION]
                return on_grid(one, grid).to_numpy()
        except OffGrid as difference:
            reasons[run] = f"{name} is not on the grid of the other runs: it has {difference}"
            misfits.add(run)
            if len(misfits) > max(1, FEW_RUNS * labels.count):
                raise GaspError(
                    f"The runs of {name!r} do not lie on one grid: run {ids[run]} has {difference}. "
                    + grid_remedy(grid, difference)
                    + ("" if isinstance(difference, OtherUnits) else _WHERE_TO_SHAPE)
                ) from None
        return np.full(grid.shape, np.nan, grid.dtype)

    return Source(grid, lambda runs: np.array([read(int(run)) for run in runs]), labels, reasons, durations)
