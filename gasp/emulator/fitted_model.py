"""An emulator as the layers above work with it: arrays and blocks of cells, with no labels."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gasp.core import threads
from gasp.core.arrays import EPSILON, Array, Index, Mask
from gasp.emulator.data.cells import ChosenCells
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.formula import Monomial
from gasp.emulator.data.geometry import held_out_groups, inner_levels, is_spread_in_logs
from gasp.emulator.data.labels import check_same_rows, in_column_order
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.rare_runs import telling_sample
from gasp.emulator.data.training import sites_of
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.options import Options
from gasp.emulator.tree.distribution import LEVEL, Distribution, Moments, Randomness
from gasp.emulator.tree.expected_error import between_levels, error_factor
from gasp.emulator.tree.folds import Folds, Selection, in_run_order, leave_out, predict, refit_folds, release
from gasp.emulator.tree.parts import Part, Transformed, Widened, is_limit, is_per_cell, walk
from gasp.emulator.tree.prediction import Prediction
from gasp.errors import GaspError, GaspWarning

__all__ = ["FEWEST_TO_TELL", "LEVEL", "Distribution", "FittedModel", "Moments", "as_basis"]

# With fewer independent runs, intervals that truly hold 75% pass for 95% too often.
FEWEST_TO_TELL = 20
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

    def like(self, other: "FittedModel", values: Array) -> Points:
        """Rows of inputs as another model codes them, which are matched by name."""
        try:
            return (
                self.at(values) if self.coding == other.coding else self.locate(other.coding.decode(values))
            )
        except GaspError as error:
            raise GaspError(f"The emulators must be fitted to the same inputs. {error}") from error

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

    def distribution(self, points: Points, block: Block, precise: bool = False) -> Distribution:
        """`precise` asks for a mean without rounding noise."""
        return self.tree.evaluate(lambda process, y: Prediction(process, points, y, precise), block)

    def mean(self, points: Points, block: Block) -> Array:
        return self.distribution(points, block).mean

    def moments(self, points: Points, block: Block, levels: Array = LEVEL, noise: bool = True) -> Moments:
        return self.distribution(points, block).moments(levels, noise)

    def noise_variance(self, points: Points, block: Block) -> Array:
        at = self.distribution(points, block)
        return np.maximum(at.moments(LEVEL, True).sd ** 2 - at.moments(LEVEL, False).sd ** 2, 0)

    def draw(
        self, points: Points, block: Block, count: int, rng: np.random.Generator, noise: bool = False
    ) -> tuple[Array, Array]:
        """The mean, and draws × points × cells that are joint over the points and the cells."""
        at = self.distribution(points, block)
        return at.mean, at.draws(Randomness(rng.random((count, 3)), rng, noise, is_joint=True)).run

    def draw_each(self, points: Points, block: Block, uniforms: Array) -> tuple[Array, Array, Array]:
        """One new run at each point, from its row of three `uniforms`.

        Then the same run, had the simulator's mean been at the lower and at the upper end of its interval.
        """
        at = self.distribution(points, block)
        signal, run = at.draws(Randomness(uniforms, np.random.default_rng(0), noise=True, is_joint=False))
        ends = at.moments(LEVEL, noise=False)
        centre = ends.mean + (run - signal)
        return run, centre - ends.below[0], centre + ends.above[0]

    def gradient(self, values: Array, block: Block) -> Array:
        """Points × inputs × cells: the derivatives of the mean at rows of coded inputs."""
        slopes, points = self._basis_slopes(values) if self.trend is None else None, self.at(values)
        return self.tree.evaluate(
            lambda process, y: Prediction(process, points, y, False, slopes), block
        ).slopes()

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

    @property
    def trend(self) -> tuple[Monomial, ...] | None:
        """None if it is a matrix of the user's."""
        return next(self.tree.leaves()).training.features.trend

    @property
    def prediction_costs(self) -> list[int]:
        """For each process, about how many correlations one prediction takes."""
        return [process.terms for process in self.tree.leaves()]

    @property
    def is_transformed(self) -> bool:
        return any(isinstance(part, Transformed) for part in walk(self.tree))

    @property
    def is_per_cell(self) -> bool:
        return is_per_cell(self.tree)

    @property
    def has_nugget(self) -> bool:
        return any(process.model.nugget for process in self.tree.leaves())

    @property
    def has_measured_noise(self) -> bool:
        """Whether the user stated the noise, or repeated runs show it."""
        return any(
            process.model.known_noise or process.training.uses_scatter for process in self.tree.leaves()
        )

    @property
    def widening(self) -> float | None:
        """The factor on its error, if cross-validation set one."""
        factors = [part.factor for part in walk(self.tree) if isinstance(part, Widened)]
        return float(np.mean(factors)) if factors else None

    @property
    def unclipped(self) -> "FittedModel":
        """A field whose predictions do not stop at its limits, so that its integrals have a closed form.

        The simulator keeps within them, so stopping moves a prediction by less than its error.
        """
        if not (is_limit(self.tree) and self.outputs.shape and not is_limit(self.tree.part)):
            return self
        return replace(self, tree=self.tree.part)

    @cached_property
    def groups(self) -> Index:
        """Of the runs that cross-validation leaves out together."""
        return held_out_groups(self.points.values)

    @cached_property
    def sites(self) -> Index:
        """Of the runs, which share one if their inputs are the same."""
        return sites_of(self.points.values)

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
            means.append(predict(fold, points, block).mean)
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

    def left_out(
        self, block: Block, levels: Array = LEVEL, runs: Index | None = None, groups: Index | None = None
    ) -> Moments:
        """The `runs`, or else the checked ones, each as predicted with its fold's parameters from the others.

        Given `groups` to leave out whole, it is the textbook form instead, at the model's own parameters.
        """
        runs = self.checked_runs if runs is None else runs
        if groups is not None:
            return leave_out(self.tree, self.points, groups, block, runs).moments(levels, True)
        pieces, of_run = [], self.folds.of_run[runs]
        for fold, tree in enumerate(self.folds.trees):
            pieces.append(
                leave_out(tree, self.points, self.groups, block, runs[of_run == fold]).moments(levels, True)
            )
            release(tree, self.tree)
        return in_run_order(pieces, of_run)

    def error_factor(self, block: Block, left_out: Moments, new: Points, at_new: Moments) -> float:
        """The error at `new` points that lie among the runs, over that at the checked runs when left out."""
        return error_factor(
            self.tree, block.values[self.checked_runs], left_out, at_new, self.fold_means(new, block)
        )

    def error_between_levels(self, block: Block, inputs: list[int]) -> float:
        """The greatest root mean square error between the few levels of any of these inputs."""
        swept = ((m, *inner_levels(self.points.values[:, m], np.sort(self.checked_runs))) for m in inputs)
        errors = (between_levels(self.tree, self.points, block, *one)[2] for one in swept if len(one[2]))
        return max(errors, default=0.0)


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
