"""What the runs suggest that `auto` should try. Every suggestion still has to win on its posterior."""

import numpy as np
from scipy.special import chdtrc

from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.auto import tuning
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import is_spread_in_logs
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.data.transform import Transform


def log_scaled_inputs(coding: Coding, points: Points) -> list[str]:
    """Positive inputs whose runs are spread far more evenly on a log scale."""
    return [
        name for name, column in zip(coding.names, points.values.T, strict=True) if is_spread_in_logs(column)
    ]


def _skew(values: Array) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def transforms(y: Array) -> list[Transform]:
    """A fraction's logit; the log and root of an output of one sign; or a shifted log, if it is skewed."""
    if is_fraction(y) and (logit := Transform("logit")).admits(y):
        return [logit]
    sign = 1.0 if y.max() > 0 else -1.0
    least, greatest = (sign * y).min(), (sign * y).max()
    if not greatest > tuning.LOG_OUTPUT_RATIO * least > 0:
        return _shifted_log(y)
    # Over very many decades, a log spends the model on differences between values that are all but zero.
    shifted = _shifted_log(y) if greatest > tuning.MANY_DECADES * least else []
    return [Transform("log", sign=sign), Transform("sqrt", sign=sign), *shifted]


def _shifted_log(y: Array) -> list[Transform]:
    skew, sign = _skew(y), float(np.sign(_skew(y)))
    if abs(skew) < tuning.LEAST_SKEW or np.mean(y == (y.min() if sign > 0 else y.max())) > tuning.LIMIT_SHARE:
        return []
    shifted = [Transform("log", float(gap * np.ptp(y) - (sign * y).min()), sign) for gap in tuning.LOG_SHIFTS]
    return [min(shifted, key=lambda transform: abs(_skew(transform.forward(y))))]


def limits(y: Array) -> Transform | None:
    """Two values alone; a floor or ceiling that many runs sit on, as depths do on 0; or a fraction's ends."""
    values, counts = np.unique(y, return_counts=True)
    low, high = float(values[0]), float(values[-1])
    if len(values) == 2:
        return Transform("binary", -low, width=high - low)
    on_floor, on_ceiling = counts[[0, -1]] >= max(tuning.LIMIT_RUNS, tuning.LIMIT_SHARE * len(y))
    # Ties elsewhere mean an output that moves in steps, or a design that does.
    if len(values) <= 0.5 * (len(y) - counts[0] * on_floor - counts[-1] * on_ceiling):
        on_floor = on_ceiling = False
    if on_floor and on_ceiling:
        return Transform("limit", -low, width=high - low)
    if is_fraction(y):
        low, high = low if on_floor else 0.0, high if on_ceiling else 1.0
        return Transform("limit", -low, width=high - low)
    if on_floor or on_ceiling:
        return Transform("limit", -low) if on_floor else Transform("limit", high, -1.0)
    return None


def is_fraction(y: Array) -> bool:
    """Within [0, 1], reaching close to 1, and crowded against an end."""
    crowded = max(np.mean(y < tuning.NEAR_BOUND), np.mean(y > 1 - tuning.NEAR_BOUND))
    return bool(y.min() >= 0 and 1 - tuning.NEAR_BOUND < y.max() <= 1 and crowded >= tuning.LIMIT_SHARE)


def noise_varies(training: TrainingRuns, y: Array) -> bool:
    """Bartlett's test that the repeated runs' variances differ between sites."""
    scatter, dof = training.scatter(y)[:, 0], training.counts - 1
    scatter, dof = scatter[scatter > 0], dof[scatter > 0]
    if not training.uses_scatter or len(dof) < tuning.UNEVEN_NOISE_SITES:
        return False
    statistic = dof.sum() * np.log(scatter.sum() / dof.sum()) - dof @ np.log(scatter / dof)
    correction = 1 + ((1 / dof).sum() - 1 / dof.sum()) / (3 * (len(dof) - 1))
    return bool(chdtrc(len(dof) - 1, statistic / correction) < tuning.UNEVEN_NOISE_SIGNIFICANCE)


def independent_outputs(y: Array) -> float:
    """How many independent outputs these amount to: the participation ratio of their correlations."""
    if y.shape[1] == 1:
        return 1.0
    centred = y - y.mean(axis=0)
    centred /= np.sqrt(np.einsum("ij,ij->j", centred, centred)) + 1e-300
    gram = product(centred, centred.T)
    return float(np.trace(gram) ** 2 / np.einsum("ij,ij", gram, gram))


def is_costly(x: Array) -> bool:
    return x.size >= tuning.COSTLY_FROM


def slack(x: Array) -> float:
    """The factor on the tolerance of a search among these sites, and on the gains that must exceed it."""
    return max(x.shape[1] / tuning.INPUTS_PER_TOLERANCE, 1.0) if is_costly(x) else 1.0
