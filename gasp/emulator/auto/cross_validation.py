"""What each candidate predicts for the runs left out, and for probe points that lie as new ones would."""

from dataclasses import dataclass

import numpy as np

from gasp.core.arrays import Array, Index, Mask
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.arrangements import is_table, tuning_block
from gasp.emulator.data.coding import Points
from gasp.emulator.data.geometry import held_out_groups, probe_points
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.tree.distribution import LEVEL, Distribution, Moments
from gasp.emulator.tree.folds import FOLDS, Folds, in_run_order, leave_out, predict, refit_folds, release
from gasp.emulator.tree.parts import Part


@dataclass(eq=False)
class Tabulated(Distribution):
    """A distribution's moments at the usual level, kept so that candidates can be mixed without them."""

    signal: Moments
    run: Moments

    @staticmethod
    def of(distribution: Distribution) -> "Tabulated":
        run = distribution.moments(LEVEL, noise=True)
        return Tabulated(distribution.moments(LEVEL, noise=False) if distribution.is_noisy else run, run)

    @staticmethod
    def in_run_order(pieces: list["Tabulated"], fold_of_run: Index) -> "Tabulated":
        run = in_run_order([piece.run for piece in pieces], fold_of_run)
        is_noisy = any(piece.is_noisy for piece in pieces)
        return Tabulated(
            in_run_order([piece.signal for piece in pieces], fold_of_run) if is_noisy else run, run
        )

    @property
    def mean(self) -> Array:
        return self.run.mean

    @property
    def is_noisy(self) -> bool:
        return self.signal is not self.run

    def moments(self, levels: Array, noise: bool) -> Moments:
        return self.run if noise else self.signal

    def __getitem__(self, points: Mask) -> "Tabulated":
        run = self.run.of(points)
        return Tabulated(self.signal.of(points) if self.is_noisy else run, run)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A part and its refitted folds, with what they predict."""

    part: Part
    folds: Folds
    left_out: Tabulated
    probed: Tabulated
    fold_means: Array  # fold, probe, cell
    is_doubtful: bool = False  # the design cannot confirm what it found


class CrossValidation:
    """Puts every candidate through the same folds, cells and probe points.

    Given a sample of the `runs`, it leaves those out at fixed parameters, which no one of very many moves.
    """

    def __init__(self, points: Points, outputs: Outputs, seed: int, runs: Index | None = None) -> None:
        self.points, self.probes, self.groups = points, probe_points(points), held_out_groups(points.values)
        self._seed, self._tuning_cells = seed, tuning_block(outputs) if runs is None else None
        self.runs = np.arange(len(points)) if runs is None else runs
        self.block = outputs.block(
            outputs.spread(tuning.JUDGING_CELLS if runs is None else tuning.TUNING_CELLS)
        )
        self.y, spread = self.block.values[self.runs], self.block.values.std(axis=0)
        #: A table's columns may be in different units; a field's cells are in the same.
        self.scale = spread if is_table(outputs) or outputs.has_mixed_units else np.sqrt((spread**2).mean())

    def __call__(self, part: Part) -> Candidate:
        probed = Tabulated.of(predict(part, self.probes, self.block))
        if self._tuning_cells is None:
            count = FOLDS // 2
            of_group = np.random.default_rng(self._seed).permutation(self.groups.max() + 1) % count
            left_out = Tabulated.of(leave_out(part, self.points, self.groups, self.block, self.runs))
            folds = Folds(of_group[self.groups], (part,) * count)
            return Candidate(part, folds, left_out, probed, np.array([probed.mean] * count))
        folds, pieces, means = refit_folds(part, self.groups, self._tuning_cells, self._seed), [], []
        for fold, tree in enumerate(folds.trees):
            runs = np.flatnonzero(folds.of_run == fold)
            pieces.append(Tabulated.of(leave_out(tree, self.points, self.groups, self.block, runs)))
            means.append(probed.mean if tree is part else predict(tree, self.probes, self.block).mean)
            release(tree, part)
        return Candidate(part, folds, Tabulated.in_run_order(pieces, folds.of_run), probed, np.array(means))

    def errors(self, left_out: Distribution) -> Array:
        return (left_out.mean - self.y) / self.scale

    def score(self, left_out: Distribution) -> float:
        """The root mean square error, in standard deviations of the output."""
        return float(np.sqrt((self.errors(left_out) ** 2).mean()))

    def best_case(self, part: Part) -> float:
        """The score at the part's own parameters, which is quick, and flatters it."""
        return self.score(leave_out(part, self.points, self.groups, self.block, self.runs))
