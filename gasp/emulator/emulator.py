"""The fitted emulator."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.core import threads
from gasp.core.arrays import Array, Index, Mask, slices
from gasp.emulator import describe
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.outputs import BLOCK_VALUES, Block, Outputs
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import Folds, Selection, leave_out, refit_folds
from gasp.emulator.tree.parts import Part
from gasp.emulator.tree.values import Mean, Moments
from gasp.errors import GaspError

MAX_JOINT_POINTS = 10_000
_POINTS_AT_ONCE = 2**14


@dataclass(frozen=True, eq=False, repr=False)
class Emulator:
    """A fast statistical stand-in for a simulator, made by `gasp.fit` or `gasp.load`."""

    _coding: Coding
    _points: Points
    _outputs: Outputs
    _options: Options
    _tree: Part
    #: What to know about the fit, in plain sentences: jitter added, runs merged, cells left undefined.
    notes: tuple[str, ...] = ()
    _selection: Selection | None = None
    _basis: Callable[[pd.DataFrame], Any] | None = None

    @property
    def x(self) -> pd.DataFrame:
        """The training inputs."""
        return self._coding.decode(self._points.values)

    @property
    def y(self) -> xr.DataArray:
        """The training outputs."""
        return self._outputs.array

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
        points, levels = self._locate(x, basis), check_levels(level)
        chosen = self._chosen(cells)

        def pieces(block: Block) -> Iterator[tuple[slice, Moments]]:
            for rows in slices(len(points), min(_POINTS_AT_ONCE, BLOCK_VALUES // len(block.columns))):
                yield rows, self._moments(points[rows], block, levels, noise)

        result = self._assemble(len(points), chosen, pieces, level)
        return result.assign_coords(extrapolated=("run", self._outside(points).any(axis=1)))

    def cross_validate(self, level: float = 0.95, *, refit: bool = True) -> xr.Dataset:
        """Predict each run from the others, leaving out every run at its site; `observed` is the run itself.

        With `refit`, a run is predicted with parameters estimated without its fold of the runs, so that
        tuning cannot flatter the result. Without, this is the closed form at the fitted parameters.
        """
        levels, folds = check_levels(level), self._folds if refit else None

        def pieces(block: Block) -> Iterator[tuple[slice, Moments]]:
            yield slice(None), leave_out(self._tree, folds, self._points, block, levels)

        result = self._assemble(len(self._points), self._chosen(None), pieces, level)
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
        points, chosen = self._locate(x, basis), self._chosen(cells)
        if not 0 < len(points) <= MAX_JOINT_POINTS or draws < 1:
            raise GaspError(f"Ask for at least one draw, at 1 to {MAX_JOINT_POINTS:,} points at a time.")
        columns, source, varies = self._columns(chosen)
        values = np.broadcast_to(
            self._outputs.mean[chosen.values.ravel()], (draws, len(points), chosen.size)
        ).copy()
        if len(columns):
            drawn = self._draw(
                points, self._outputs.block(columns), draws, noise, np.random.default_rng(seed)
            )[1]
            values[..., varies] = drawn[..., source]
        shape, dims = (draws, len(points), *chosen.shape), ("draw", "run", *chosen.dims)
        return xr.DataArray(values.reshape(shape), chosen.coords, dims, self.y.name, self._outputs.units)

    def with_basis(self, basis: Callable[[pd.DataFrame], Any]) -> "Emulator":
        """This emulator, with a function that gives your own trend matrix for any table of inputs."""
        if self._points.basis is None or not np.allclose(
            as_basis(basis(self.x), len(self._points)), self._points.basis
        ):
            raise GaspError("That function does not give the trend matrix that the emulator was fitted with.")
        return replace(self, _basis=basis)

    def parameters(self) -> list[xr.Dataset]:
        """The estimates, as one Dataset for each Gaussian process in the emulator."""
        with self._threads():
            return describe.parameters(self._tree, self._coding, self._outputs)

    def summary(self) -> str:
        """What the emulator is and how it was chosen, in plain words."""
        return describe.summary(
            self._tree, self._coding, self._outputs, self._options, self._selection, self.notes
        )

    def save(self, path: str | Path) -> None:
        """Write the emulator and its runs to one netCDF file, for `gasp.load`."""
        from gasp.emulator.storage import save

        save(self, Path(path))

    def __repr__(self) -> str:
        return self.summary()

    # The rest serves the methods above and gasp.analysis.

    def _threads(self) -> AbstractContextManager[None]:
        return threads.suited_to(len(self._points), self._outputs.size)

    @cached_property
    def _folds(self) -> Folds | None:
        if self._selection:
            return self._selection.folds
        with self._threads():
            return refit_folds(
                self._tree, self._points, estimation_block(self._outputs), self._options.seed or 0
            )

    def _locate(self, x: Any, basis: Any = None) -> Points:
        return self._at(self._coding.encode(x), basis)

    def _at(self, values: Array, basis: Any = None) -> Points:
        if basis is None and self._basis is not None:
            basis = self._basis(self._coding.decode(values))
        if basis is None:
            return Points(values)
        basis, fitted = as_basis(basis, len(values)), self._points.basis
        if fitted is None or fitted.shape[1] != basis.shape[1]:
            raise GaspError("`basis` must have the columns of the matrix given as `trend` when fitting.")
        return Points(values, basis)

    def _outside(self, points: Points) -> Mask:
        """Points × inputs. A design stops up to one gap short of its box, which is allowed for."""
        low, high = self._points.values.min(axis=0), self._points.values.max(axis=0)
        margin = (high - low) * min(1 / len(self._points), 0.05)
        return (points.values < low - margin) | (points.values > high + margin)

    def _mean(self, points: Points, block: Block) -> Array:
        return self._tree.evaluate(lambda process, y: Mean(process.mean(points, y)), block).mean

    def _moments(self, points: Points, block: Block, levels: Array, noise: bool = True) -> Moments:
        return self._tree.evaluate(lambda process, y: process.predict(points, y, levels, noise), block)

    def _draw(
        self, points: Points, block: Block, count: int, noise: bool, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The mean (point, cell) and joint draws (draw, point, cell)."""
        lots = rng.random(count)
        drawn = self._tree.evaluate(lambda process, y: process.draw(points, y, lots, noise, rng), block)
        return drawn.mean, drawn.draws

    def _chosen(self, cells: Mapping[str, Any] | None) -> xr.DataArray:
        try:
            return self._outputs.template.sel(cells) if cells else self._outputs.template
        except (KeyError, ValueError, IndexError, TypeError) as error:
            dims = ", ".join(map(str, self.y.dims[1:])) or "none"
            raise GaspError(
                f"`cells` must pick coordinates of the output (its dimensions: {dims}): {error}"
            ) from error

    def _columns(self, chosen: xr.DataArray) -> tuple[Index, Index, Index]:
        """The columns to compute, and which of them goes to which of the chosen cells."""
        cells = chosen.values.ravel()
        varies = np.flatnonzero(self._outputs.variance[cells] > 0)
        columns, source = np.unique(np.searchsorted(self._outputs.active, cells[varies]), return_inverse=True)
        return columns, source, varies

    def _assemble(
        self,
        count: int,
        chosen: xr.DataArray,
        pieces: Callable[[Block], Iterator[tuple[slice, Moments]]],
        level: float,
    ) -> xr.Dataset:
        constants = self._outputs.mean[chosen.values.ravel()]
        result = {
            name: np.tile(constants * (name != "sd"), (count, 1)) for name in ("mean", "sd", "lower", "upper")
        }
        columns, source, varies = self._columns(chosen)
        with self._threads():
            for block in self._outputs.blocks(columns):
                offset = source - np.searchsorted(columns, block.columns[0])
                inside = (offset >= 0) & (offset < len(block.columns))
                for rows, piece in pieces(block):
                    ends = (piece.mean - piece.below[0], piece.mean + piece.above[0])
                    for name, values in zip(result, (piece.mean, piece.sd, *ends), strict=True):
                        result[name][rows, varies[inside]] = values[:, offset[inside]]
        dims, units = ("run", *chosen.dims), self._outputs.units
        variables = {
            name: (dims, values.reshape(count, *chosen.shape), units) for name, values in result.items()
        }
        return xr.Dataset(variables, chosen.coords, {"output": self._outputs.name, "level": level})


def check_levels(level: float) -> Array:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise GaspError(f"`level` is {level!r}, but must lie between 0 and 1, such as 0.95.")
    return np.array([level])


def as_basis(matrix: Any, rows: int) -> Array:
    try:
        basis = np.array(matrix, float).reshape(len(matrix), -1)
    except (TypeError, ValueError):
        basis = np.empty((0, 0))
    if len(basis) != rows or not np.isfinite(basis).all():
        raise GaspError(
            f"A trend's basis must be a matrix of finite numbers with {rows} rows, one for each point."
        )
    return basis


def check_emulator(given: object) -> None:
    if not isinstance(given, Emulator):
        raise GaspError(
            f"The first argument is a {type(given).__name__}, but must be an emulator from `gasp.fit(x, y)`."
        )
