"""The fitted emulator."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.core.arrays import Array, slices
from gasp.emulator import parameters, summary
from gasp.emulator.data.cells import ChosenCells
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import BLOCK_VALUES, Block
from gasp.emulator.fitted_model import FittedModel, as_basis
from gasp.emulator.tree.values import Moments
from gasp.errors import GaspError

MAX_JOINT_POINTS = 10_000
# A mean without rounding noise takes two or three times as long, and it is optimisers that need one.
MAX_PRECISE_POINTS = 2048
_POINTS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Emulator:
    """A fast statistical stand-in for a simulator, made by `gasp.fit` or `gasp.load`."""

    _model: FittedModel

    @property
    def notes(self) -> tuple[str, ...]:
        """What to know about the fit, in plain sentences: jitter added, runs merged, cells left undefined."""
        return self._model.notes

    @property
    def x(self) -> pd.DataFrame:
        """The training inputs."""
        return self._model.coding.decode(self._model.points.values)

    @property
    def y(self) -> xr.DataArray:
        """The training outputs."""
        return self._model.outputs.array

    def predict(
        self,
        x: Any,
        level: float = 0.95,
        *,
        noise: bool = True,
        cells: Mapping[str, Any] | None = None,
        basis: Any = None,
    ) -> xr.Dataset:
        """Predict `mean`, `sd` and the interval `lower` to `upper` at each row of `x`.

        The spread is that of a new run; with `noise=False`, that of the simulator's mean. `cells` picks part
        of a field by its coordinates, as in xarray's `sel`. `basis` is the trend matrix at `x`, if the fit
        had one. The coordinate `extrapolated` marks rows outside the range of the training runs.
        """
        points, levels = self._model.locate(x, basis), check_levels(level)
        chosen, precise = self._model.chosen_cells(cells), len(points) <= MAX_PRECISE_POINTS

        def pieces(block: Block) -> Iterator[tuple[slice, Moments]]:
            for rows in slices(len(points), min(_POINTS_AT_ONCE, BLOCK_VALUES // len(block.columns))):
                yield rows, self._model.moments(points[rows], block, levels, noise, precise)

        statistics = self._assemble(len(points), chosen, pieces)
        return chosen.dataset(statistics, level, np.any(self._model.outside(points), axis=1))

    def gradient(self, x: Any, *, cells: Mapping[str, Any] | None = None) -> xr.DataArray:
        """The derivatives of the predicted mean by each input, at each row of `x`."""
        model = self._model
        values, chosen, names = model.coding.encode(x), model.chosen_cells(cells), model.coding.names
        labels = chosen.positions
        slopes = np.zeros((len(values), labels.size, len(names)))
        slopes[:, np.isnan(chosen.constants)] = np.nan
        with model.threads():
            for block, source, target in chosen.blocks():
                at_once = min(_POINTS_AT_ONCE, BLOCK_VALUES // (len(block.columns) * len(names)))
                for rows in slices(len(values), at_once):
                    slopes[rows, target] = model.gradient(values[rows], block)[..., source].swapaxes(1, 2)
        slopes[..., [name in model.coding.categories for name in names]] = np.nan
        extrapolated = model.outside(Points(values)).any(axis=1)
        return xr.DataArray(
            slopes.reshape(len(values), *labels.shape, len(names)),
            {**labels.coords, "input": list(names), "extrapolated": ("run", extrapolated)},
            ("run", *labels.dims, "input"),
            "gradient",
            {"output": model.outputs.name},
        )

    def cross_validate(self, level: float = 0.95, *, refit: bool = True) -> xr.Dataset:
        """Predict each run from the others, beside the run itself as `observed`.

        With `refit`, a run's repeats and near twins are left out with it, and the parameters are estimated
        without its fold of the runs, so that nothing can flatter the result. Without, this is the closed form
        at the fitted parameters, which leaves out only the runs at the same inputs.
        """
        levels = check_levels(level)

        def pieces(block: Block) -> Iterator[tuple[slice, Moments]]:
            yield slice(None), self._model.left_out(block, levels, refit)

        chosen = self._model.chosen_cells(None)
        result = chosen.dataset(self._assemble(len(self._model.points), chosen, pieces), level)
        return result.assign(observed=self.y.astype(float))

    def sample(
        self,
        x: Any,
        draws: int = 1,
        *,
        seed: int = 0,
        noise: bool = False,
        cells: Mapping[str, Any] | None = None,
        basis: Any = None,
    ) -> xr.DataArray:
        """Draw the simulator's mean (with `noise`, new runs) jointly at all rows of `x`."""
        points, chosen = self._model.locate(x, basis), self._model.chosen_cells(cells)
        if not 0 < len(points) <= MAX_JOINT_POINTS or draws < 1:
            raise GaspError(f"Ask for at least one draw, at 1 to {MAX_JOINT_POINTS:,} points at a time.")
        labels = chosen.positions
        values = np.broadcast_to(chosen.constants, (draws, len(points), labels.size)).copy()
        if len(chosen.columns):
            block = self._model.outputs.block(chosen.columns)
            drawn = self._model.draw(points, block, draws, noise, np.random.default_rng(seed)).draws
            values[..., chosen.varies] = drawn[..., chosen.source]
        shape, dims = (draws, len(points), *labels.shape), ("draw", "run", *labels.dims)
        return xr.DataArray(
            values.reshape(shape), labels.coords, dims, self.y.name, self._model.outputs.units
        )

    def with_basis(self, basis: Callable[[pd.DataFrame], Any]) -> "Emulator":
        """This emulator, with a function that gives your own trend matrix for any table of inputs."""
        if self._model.points.basis is None or not np.allclose(
            as_basis(basis(self.x), len(self._model.points)), self._model.points.basis
        ):
            raise GaspError("That function does not give the trend matrix that the emulator was fitted with.")
        return Emulator(replace(self._model, basis_function=basis))

    def parameters(self) -> list[xr.Dataset]:
        """The estimates, as one Dataset for each Gaussian process in the emulator."""
        with self._model.threads():
            return parameters.estimates(self._model)

    def summary(self) -> str:
        """What the emulator is and how it was chosen, in plain words."""
        return summary.summary(self._model)

    def save(self, path: str | Path) -> None:
        """Write the emulator and its runs to one netCDF file, for `gasp.load`."""
        from gasp.emulator import storage  # netCDF is slow to load, and many callers never need it

        storage.save(self._model, Path(path))

    def __repr__(self) -> str:
        return self.summary()

    def _assemble(
        self, count: int, chosen: ChosenCells, pieces: Callable[[Block], Iterator[tuple[slice, Moments]]]
    ) -> list[Array]:
        statistics = chosen.unfilled(count)
        with self._model.threads():
            for block, source, target in chosen.blocks():
                for rows, piece in pieces(block):
                    ends = (piece.mean - piece.below[0], piece.mean + piece.above[0])
                    for result, values in zip(statistics, (piece.mean, piece.sd, *ends), strict=True):
                        result[rows, target] = values.take(source, axis=1)
        return statistics


def check_levels(level: float) -> Array:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise GaspError(f"`level` is {level!r}, but must lie between 0 and 1, such as 0.95.")
    return np.array([level])


def load(path: str | Path) -> Emulator:
    """Open an emulator written by `Emulator.save`. A very large field stays on disk and is read in blocks."""
    from gasp.emulator import storage

    return Emulator(storage.load(path))


def fitted_model(given: object) -> FittedModel:
    if not isinstance(given, Emulator):
        raise GaspError(
            f"The first argument is a {type(given).__name__}, but must be an emulator from `gasp.fit(x, y)`."
        )
    return given._model
