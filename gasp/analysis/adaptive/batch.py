"""Choosing a batch of runs, whatever they are meant to achieve."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from gasp.analysis.adaptive.failure_risk import safety
from gasp.analysis.adaptive.repeats import Noise, is_among, repeatable_points
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Mask
from gasp.emulator.fitted_model import FittedModel
from gasp.errors import GaspError

_CANDIDATES = 1024  # twice as many for a batch of over a quarter of that
# A repeat also tells noise from signal, which no score counts. So it wins a near tie.
_NEAR_TIE = 0.95


class Acquisition(ABC):
    """What a new run is worth. Each aim of an adaptive design is one of these."""

    noise: Noise = "none"

    @abstractmethod
    def candidates(self, count: int, rng: np.random.Generator) -> Array:
        """About so many distinct points, where a run might be worth much."""

    @abstractmethod
    def begin(self, pool: Array, are_safe: Callable[[Array], Mask], runs: int) -> None:
        """Start a batch among these points. Nothing is worth learning where runs are likely to fail."""

    @abstractmethod
    def scores(self) -> Array:
        """The worth, zero or more, of a run at each point of the pool, given those that were added."""

    @abstractmethod
    def add_run(self, point: int) -> None:
        """As if it had been run."""

    def is_noise_dominant(self) -> Mask | bool:
        """Where a repeat can teach something."""
        return True

    def exchanged(self, picks: list[int], is_new: Mask) -> list[int]:
        """The batch, with any picks moved among the new points now that the others are known."""
        return picks


def choose_batch(
    acquisition: Acquisition,
    model: FittedModel,
    space: Space,
    failures: Array,
    runs: int,
    rng: np.random.Generator,
) -> Array:
    """Fewer `runs` only if no other point is left."""
    pool = acquisition.candidates(_CANDIDATES * (1 if runs <= _CANDIDATES // 4 else 2), rng)
    if acquisition.noise != "none":
        pool = np.unique(np.vstack([pool, repeatable_points(model, space, rng)]), axis=0)
    pool = rng.permutation(pool[~is_among(pool, failures)])  # so that ties favour no corner
    are_safe, is_run = safety(model, failures, pool), is_among(pool, space.snapped(model.points.values))
    acquisition.begin(pool, are_safe, runs)
    is_safe = are_safe(pool)
    return pool[acquisition.exchanged(_greedy(acquisition, runs, is_safe, is_run.copy()), is_safe & ~is_run)]


def _greedy(acquisition: Acquisition, runs: int, is_allowed: Mask, is_run: Mask) -> list[int]:
    """One at a time, each as if those before it had been run."""
    picks: list[int] = []
    # One repeat settles whether suspected noise is real.
    repeats_left = {"none": 0, "suspected": 1, "known": runs}[acquisition.noise]
    while len(picks) < runs:
        if np.isnan(scores := acquisition.scores()).any():  # or it would seem that no point is left
            raise GaspError(
                "No runs can be chosen, because an emulator's variance is not a number. Fit it with other "
                "settings, or to more runs."
            )
        new, old = (np.where(is_allowed & kind, scores, -1) for kind in (~is_run, is_run))
        if new.max() >= 0:
            old = np.where(acquisition.is_noise_dominant(), old, -1)
        if old.max() >= max(_NEAR_TIE * new.max(), 0) and (
            repeats_left > 0 or (acquisition.noise != "none" and new.max() < 0)
        ):
            picks.append(int(old.argmax()))
            repeats_left -= 1
        elif new.max() >= 0:
            picks.append(int(new.argmax()))
        else:
            break
        is_run[picks[-1]] = True
        acquisition.add_run(picks[-1])
    return picks
