"""Which runs are worth making again."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from gasp.analysis.adaptive.targets import Targets
from gasp.analysis.space import Space
from gasp.core.arrays import Array, Mask
from gasp.emulator.fitted_model import FittedModel

Noise = Literal["none", "suspected", "known"]

_MOST_REPEATABLE = 256
# A nugget may stand for what the runs do not resolve. It is taken for noise from this share of the variance,
# and this many runs for each input.
_NOTABLE_NOISE, _RUNS_TO_TELL_NOISE = 0.02, 10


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


def evidence_of_noise(wanted: Sequence[tuple[FittedModel, Targets]]) -> Noise:
    """Whether a run at the same point would give another result."""
    found = {_noise(model, own) for model, own in wanted}
    return "known" if "known" in found else "suspected" if "suspected" in found else "none"


def _noise(model: FittedModel, targets: Targets) -> Noise:
    y, site = targets.block.values, model.sites
    if model.has_measured_noise:
        return "known"
    if site.max() + 1 < len(site):
        first = np.unique(site, return_index=True)[1][site]
        return "known" if (np.abs(y - y[first]) > 1e-9 * y.std(axis=0)).any() else "none"
    share = np.mean(model.noise_variance(model.points[:500], targets.block) / y.var(axis=0))
    can_tell = len(y) >= _RUNS_TO_TELL_NOISE * len(model.coding.names) or model.options.nugget is not None
    return "suspected" if can_tell and share >= _NOTABLE_NOISE else "none"
