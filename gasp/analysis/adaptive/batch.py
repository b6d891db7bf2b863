"""Picking a batch of candidates that together lower the variance most."""

import numpy as np

from gasp.analysis.adaptive.candidates import Noise
from gasp.analysis.adaptive.variance_reduction import BatchGains, VarianceReduction
from gasp.core.arrays import Mask
from gasp.errors import GaspError

# A repeat also tells noise from signal, which the variance does not count. So it wins a near tie.
_NEAR_TIE = 0.95
_MOST_EXCHANGED, _SWEEPS = 40, 2
_LEAST_GAIN = 1e-6  # of the first run's; an exchange cannot tell smaller gains apart


def choose_batch(
    reductions: list[VarianceReduction], runs: int, is_allowed: Mask, is_run: Mask, noise: Noise
) -> list[int]:
    """Positions among the candidates, of which `is_run` marks those that would be repeats."""
    gains = [reduction.for_exchange() for reduction in reductions] if runs <= _MOST_EXCHANGED else []
    picks = _greedy(reductions, runs, is_allowed, is_run.copy(), noise)
    if gains and len(picks) > 1:
        _exchange(gains, picks, is_allowed & ~is_run)
    return picks


def _greedy(
    reductions: list[VarianceReduction], runs: int, is_allowed: Mask, is_run: Mask, noise: Noise
) -> list[int]:
    """One at a time, each as if those before it had been run."""
    picks: list[int] = []
    # One repeat settles whether suspected noise is real.
    repeats_left = {"none": 0, "suspected": 1, "known": runs}[noise]
    while len(picks) < runs:
        gains = np.sum([reduction.gains() for reduction in reductions], axis=0)
        if np.isnan(gains).any():  # or it would seem that no point is left
            raise GaspError(
                "No runs can be chosen, because an emulator's variance is not a number. Fit it with other "
                "settings, or to more runs."
            )
        is_noisy = np.any([reduction.is_noise_dominant() for reduction in reductions], axis=0)
        new, old = (np.where(is_allowed & kind, gains, -1) for kind in (~is_run, is_run))
        if new.max() >= 0:
            old[~is_noisy] = -1
        if old.max() >= max(_NEAR_TIE * new.max(), 0) and (
            repeats_left > 0 or (noise != "none" and new.max() < 0)
        ):
            picks.append(int(old.argmax()))
            repeats_left -= 1
        elif new.max() >= 0:
            picks.append(int(new.argmax()))
        else:
            break
        is_run[picks[-1]] = True
        for reduction in reductions:
            reduction.add_run(picks[-1])
    return picks


def _exchange(gains: list[BatchGains], picks: list[int], is_new: Mask) -> None:
    """Early picks knew nothing of later ones, so each new point is chosen again given all the others."""
    least = _LEAST_GAIN * max(one.greatest_gain for one in gains)
    for at in list(range(len(picks))) * _SWEEPS:
        others = picks[:at] + picks[at + 1 :]
        if is_new[picks[at]] and picks[at] not in others:
            total = np.where(is_new, np.sum([one.after(others) for one in gains], axis=0), -1)
            total[others] = -1
            if total[picks[at]] > least:
                picks[at] = int(total.argmax())
