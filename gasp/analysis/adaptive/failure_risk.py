"""Where a run is likely to fail, learnt from the runs that did and those that did not."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata

from gasp.core.arrays import Array, Mask
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.fitting import fit
from gasp.errors import GaspWarning

_MOST_RUNS = 400  # of either kind
_MOST_RISK = 0.15  # above that at the safest points
# Failures have a pattern if their squared error when left out is under this share of their variance.
_PREDICTABLE = 0.8


def safety(model: FittedModel, failed: Array, pool: Array) -> Callable[[Array], Mask]:
    """Tells which points are about as safe as the safest in the `pool`.

    A process fitted to 0 for success and 1 for failure learns which inputs decide it. Failures that are too
    few for that, or that strike at random, rule out only the points nearest to them.
    """
    if not len(failed):
        return lambda points: np.ones(len(points), bool)
    rng = np.random.default_rng(0)
    worked, failed = (
        rng.permutation(np.unique(runs, axis=0))[:_MOST_RUNS] for runs in (model.points.values, failed)
    )
    runs, outcomes = np.vstack([worked, failed]), np.repeat([0.0, 1.0], [len(worked), len(failed)])
    with warnings.catch_warnings(action="ignore", category=GaspWarning):
        x = model.coding.decode(runs).astype(dict.fromkeys(model.coding.categories, "category"))
        classifier = fit(x, outcomes, "robustgasp", nugget="estimate")
    errors = classifier.cross_validate(refit=False)["mean"].values - outcomes

    def chance(points: Array) -> Array:
        return np.clip(classifier.predict(model.coding.decode(points))["mean"].values, 0, 1)

    def is_nearest_safe(points: Array) -> Mask:
        ranked_runs, ranked_points = np.split(rankdata(np.vstack([runs, points]), axis=0), [len(runs)])
        return outcomes[KDTree(ranked_runs).query(ranked_points)[1]] == 0

    if np.mean(errors**2) >= _PREDICTABLE * outcomes.var():
        return is_nearest_safe
    most = np.quantile(chance(pool), 0.1) + _MOST_RISK
    return lambda points: chance(points) <= most
