"""An emulator as the layers above work with it: arrays and blocks of cells, with no labels."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gasp.core import threads
from gasp.core.arrays import EPSILON, Array, Index, Mask
from gasp.emulator.data.cells import ChosenCells
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import held_out_groups, is_spread_in_logs
from gasp.emulator.data.labels import check_same_rows, in_column_order
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.rare_runs import telling_sample
from gasp.emulator.data.training import sites_of
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import Folds, Selection, leave_out, refit_folds, release
from gasp.emulator.tree.parts import Part, is_per_cell
from gasp.emulator.tree.values import Draws, Mean, Moments
from gasp.errors import GaspError, GaspWarning

_CHECKED_RUNS = 5000


@dataclass(frozen=True, eq=False)
class FittedModel:
    """`fitted_model(emulator)` gives this. It is not public, and may change between releases."""

    coding: Coding
    points: Points
    outputs: Outputs
    options: Options
    tree: Part
    notes: tuple[str, ...] = ()
    selection: Selection | None = None
    basis_function: Callable[[pd.DataFrame], Any] | None = None

    def threads(self) -> AbstractContextManager[None]:
        return threads.suited_to(len(self.points), self.outputs.size)

    def locate(self, x: Any, basis: Any = None) -> Points:
        """A user's table of inputs."""
        if basis is None:
            return self.at(self.coding.encode(x))
        for note in check_same_rows(x, basis, "basis"):
            warnings.warn(note, GaspWarning, stacklevel=3)
        return self.at(self.coding.encode(x), in_column_order(basis, self.coding.terms, "basis"))

    def at(self, values: Array, basis: Any = None) -> Points:
        """Rows of coded inputs."""
        if basis is None and self.basis_function is not None:
            basis = self.basis_function(self.coding.decode(values))
        if basis is None:
            return Points(values)
        basis, fitted = as_basis(basis, len(values)), self.points.basis
        if fitted is None or fitted.shape[1] != basis.shape[1]:
            raise GaspError("`basis` must have the columns of the matrix given as `trend` when fitting.")
        return Points(values, basis)

    def outside(self, points: Points) -> Mask:
        """Points × inputs."""
        low, high = self._box
        return (points.values < low) | (points.values > high)

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        """A design stops up to one gap short of its box, which is allowed for on each input's own scale."""
        runs, gap = self.points.values, min(1 / len(self.points), 0.05)
        least, greatest = runs.min(axis=0), runs.max(axis=0)
        low, high = least - gap * (greatest - least), greatest + gap * (greatest - least)
        for m in np.flatnonzero([is_spread_in_logs(column) for column in runs.T]):
            factor = (greatest[m] / least[m]) ** gap
            low[m], high[m] = least[m] / factor, greatest[m] * factor
        return low, high

    def chosen_cells(self, cells: Mapping[str, Any] | None) -> ChosenCells:
        """Those that a user picks by their coordinates."""
        if not cells:
            return self._all_cells
        try:
            positions = self.outputs.template.sel(cells)
        except (KeyError, ValueError, IndexError, TypeError) as error:
            dims = ", ".join(map(str, self.outputs.array.dims[1:])) or "none"
            raise GaspError(
                f"`cells` must pick coordinates of the output (its dimensions: {dims}): {error}"
            ) from error
        return ChosenCells(self.outputs, positions)

    @cached_property
    def _all_cells(self) -> ChosenCells:
        return ChosenCells(self.outputs, self.outputs.template)

    def mean(self, points: Points, block: Block) -> Array:
        return self.tree.evaluate(lambda process, y: Mean(process.mean(points, y)), block).mean

    def moments(
        self, points: Points, block: Block, levels: Array, noise: bool = True, precise: bool = False
    ) -> Moments:
        return self.tree.evaluate(
            lambda process, y: process.predict(points, y, levels, noise, precise), block
        )

    def gradient(self, values: Array, block: Block) -> Array:
        """Points × inputs × cells: the derivatives of the mean at rows of coded inputs."""
        has_own_basis = any(leaf.training.features.trend is None for leaf in self.tree.leaves())
        basis_slopes = self._basis_slopes(values) if has_own_basis else None
        points = self.at(values)
        return self.tree.evaluate(lambda process, y: process.gradient(points, y, basis_slopes), block).slopes

    def _basis_slopes(self, values: Array) -> Array:
        """Points × inputs × terms. The user's function is opaque, so this takes central differences."""
        if self.basis_function is None or self.points.basis is None:
            raise GaspError(
                "This emulator's trend is a matrix of your own, whose slopes are unknown. Take the gradient "
                "of `emulator.with_basis(function)`, or give `trend` as a formula."
            )
        runs, slopes = self.points.values, np.zeros((*values.shape, self.points.basis.shape[1]))
        # A positive input may stand under a logarithm, which bends on the scale of the value itself.
        own_scale = np.where((runs.min(axis=0) > 0) & (values > 0), values, np.inf)
        steps = np.cbrt(EPSILON) * np.minimum(np.ptp(runs, axis=0), own_scale)
        for m, name in enumerate(self.coding.names):
            if name in self.coding.categories:
                continue
            ends = [values + sign * steps * (np.arange(len(steps.T)) == m) for sign in (1, -1)]
            above, below = (
                np.array(self.basis_function(self.coding.decode(end)), float).reshape(len(values), -1)
                for end in ends
            )
            slopes[:, m] = (above - below) / (ends[0] - ends[1])[:, [m]]
            if not (finite := np.isfinite(slopes[:, m]).all(axis=1)).all():
                raise GaspError(
                    f"The trend's basis is not finite on both sides of {name} = {values[~finite, m][0]:g}, "
                    "so it has no slope there. Leave that point out."
                )
        return slopes

    def covariance(self, left: Points, right: Points, block: Block) -> Array:
        """Left × right × cells, of the simulator's mean; to first order if the output is transformed."""
        return self.tree.evaluate(lambda process, y: process.covariance(left, right, y), block).between

    def draw(self, points: Points, block: Block, count: int, noise: bool, rng: np.random.Generator) -> Draws:
        uniforms = rng.random(count)
        return self.tree.evaluate(lambda process, y: process.draw(points, y, uniforms, noise, rng), block)

    def conditioned(self, points: Points, y: xr.DataArray) -> "FittedModel":
        """With further runs, and the same parameters and weights. The same cells must vary."""
        old, known = self.outputs, len(self.points)
        outputs = Outputs(xr.concat([old.array, y], "run", join="exact").rename(old.array.name))
        if not np.array_equal(outputs.active, old.active):
            raise GaspError("Other cells of the output vary in the new runs than in the old. Fit again.")
        basis = (
            None
            if self.points.basis is None
            else np.vstack([self.points.basis, as_basis(points.basis, len(y))])
        )
        every = Points(np.vstack([self.points.values, points.values]), basis)
        block = (
            outputs.block(np.arange(len(old.active))) if is_per_cell(self.tree) else estimation_block(outputs)
        )
        tree = self.tree.conditioned(every, block, known)
        return replace(self, points=every, outputs=outputs, tree=tree, selection=None)

    @cached_property
    def groups(self) -> Index:
        """Of the runs that cross-validation leaves out together."""
        return held_out_groups(self.points.values)

    @cached_property
    def folds(self) -> Folds:
        if self.selection and self.selection.folds:
            return self.selection.folds
        with self.threads():
            return refit_folds(self.tree, self.groups, estimation_block(self.outputs), self.options.seed or 0)

    def fold_means(self, points: Points, block: Block) -> Array:
        """Folds × points × cells: the mean with each fold's parameters."""
        means = []
        for fold in self.folds.trees:
            means.append(fold.evaluate(lambda process, y: Mean(process.mean(points, y)), block).mean)
            release(fold, self.tree)
        return np.array(means)

    @property
    def has_many_runs(self) -> bool:
        """Whether the runs were too many for an exact fit."""
        return bool(self.selection and self.selection.pilot_runs)

    @cached_property
    def checked_runs(self) -> Index:
        """Those that the analyses leave out in turn: all, or a sample of very many."""
        runs = np.random.default_rng(self.options.seed or 0).permutation(len(self.points))
        return telling_sample(self.outputs, runs, _CHECKED_RUNS) if self.has_many_runs else np.sort(runs)

    def left_out(self, block: Block, levels: Array, refit: bool = True, runs: Index | None = None) -> Moments:
        """The `runs`, or else the checked ones, each as predicted from all the others.

        Without `refit`, the textbook form, a site at a time.
        """
        folds, groups = (self.folds, self.groups) if refit else (None, sites_of(self.points.values))
        runs = self.checked_runs if runs is None else runs
        return leave_out(self.tree, folds, self.points, groups, block, levels, runs=runs)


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
