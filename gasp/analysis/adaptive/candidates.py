"""The points among which the next runs are chosen."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy.stats import qmc

from gasp.analysis.adaptive.targets import LEVEL, Targets
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Mask
from gasp.emulator.data.coding import Points
from gasp.emulator.data.training import sites_of
from gasp.emulator.fitted_model import FittedModel

Noise = Literal["none", "suspected", "known"]

# No candidate lies further out in a tail, or nearer the end of a range, than this probability.
_TAIL = 1e-3
_MOST_REPEATABLE = 256
# A nugget may stand for what the runs do not resolve. It is taken for noise from this share of the variance,
# and this many runs for each input.
_NOTABLE_NOISE, _RUNS_TO_TELL_NOISE = 0.02, 10


def new_points(space: Space, count: int, rng: np.random.Generator) -> Array:
    """Half are pushed outwards, where an emulator has neighbours on one side only and errs most."""
    unit = qmc.Sobol(len(space), rng=rng).random(count)
    unit[::2] = (1 - np.cos(np.pi * unit[::2])) / 2
    return np.unique(space.at(np.clip(unit, _TAIL, 1 - _TAIL)), axis=0)


def repeatable_points(model: FittedModel, space: Space, rng: np.random.Generator) -> Array:
    """Points that have been run, and that the inputs' distributions allow."""
    sites = np.unique(space.snapped(model.points.values), axis=0)
    allowed = space.admits(sites)
    for m, spec in enumerate(space.specs):
        if spec.kind == "continuous":
            allowed &= sites[:, m] == np.clip(sites[:, m], *spec.bounds())
        else:
            allowed &= np.isin(sites[:, m], space.coded(m, spec.atoms()[0]))
    return rng.permutation(sites[allowed])[:_MOST_REPEATABLE]


def is_among(points: Array, others: Array) -> Mask:
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(point) in known for point in points.tolist()], bool)


def evidence_of_noise(models: Sequence[FittedModel], targets: Sequence[Targets]) -> Noise:
    """Whether a run at the same point would give another result."""
    found = {_noise(model, own) for model, own in zip(models, targets, strict=True)}
    return "known" if "known" in found else "suspected" if "suspected" in found else "none"


def _noise(model: FittedModel, targets: Targets) -> Noise:
    y, site = targets.block.values, sites_of(model.points.values)
    if any(process.model.known_noise for process in model.tree.leaves()):
        return "known"
    if site.max() + 1 < len(site):
        first = np.unique(site, return_index=True)[1][site]
        return "known" if (np.abs(y - y[first]) > 1e-9 * y.std(axis=0)).any() else "none"
    share = np.mean(noise_variance(model, targets, model.points[:500]) / y.var(axis=0))
    can_tell = len(y) >= _RUNS_TO_TELL_NOISE * len(model.coding.names) or model.options.nugget is not None
    return "suspected" if can_tell and share >= _NOTABLE_NOISE else "none"


def noise_variance(model: FittedModel, targets: Targets, points: Points) -> Array:
    """Points × cells."""
    noisy, smooth = (model.moments(points, targets.block, LEVEL, noise).sd for noise in (True, False))
    return np.maximum(noisy**2 - smooth**2, 0)
