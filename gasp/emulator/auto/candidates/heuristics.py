"""What the runs suggest that `auto` should try."""

import numpy as np

from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.auto import tuning
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.geometry import is_spread_in_logs
from gasp.emulator.data.outputs import Outputs
from gasp.emulator.data.transform import Transform


def log_scaled_inputs(coding: Coding, points: Points) -> list[str]:
    """Positive inputs whose runs are spread far more evenly, or more symmetrically, on a log scale."""

    def has_long_tail(column: Array) -> bool:
        values = np.unique(column)
        return values[0] > 0 and _skew(values) > max(tuning.LEAST_SKEW, abs(_skew(np.log(values))))

    columns = zip(coding.names, points.values.T, strict=True)
    return [name for name, column in columns if is_spread_in_logs(column) or has_long_tail(column)]


def _skew(values: Array) -> float:
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))


def transforms(y: Array) -> list[Transform]:
    """A fraction's logit; or the log and root of an output of one sign, and a shifted log of a skewed one."""
    if is_fraction(y) and (logit := Transform("logit")).admits(y):
        return [logit]
    sign, skew = 1.0 if y.max() > 0 else -1.0, _skew(y)
    found = [Transform(kind, sign=sign) for kind in ("log", "sqrt") if (sign * y).min() > 0]
    side = float(np.sign(skew))
    shift, tied = tuning.LOG_SHIFT * np.ptp(y) - (side * y).min(), np.mean(side * y == (side * y).min())
    # A shift away from zero would only give something between the log and the root.
    is_new = not found or side != sign or shift < 0
    if is_new and abs(skew) > tuning.LEAST_SKEW and tied <= tuning.LIMIT_SHARE:
        found.append(Transform("log", float(shift), side))
    return found


def limits(y: Array, outputs: Outputs) -> Transform | None:
    """Two values alone; a floor or ceiling that many runs sit on, as depths do on 0; or a fraction's ends."""
    ends = np.array([(block.values.min(), block.values.max()) for block in outputs.blocks()])
    values, counts = np.unique(np.append(y, [ends.min(), ends.max()]), return_counts=True)
    counts[[0, -1]] -= 1
    low, high = float(values[0]), float(values[-1])
    if len(values) == 2:
        return Transform("binary" if y.shape[1] == 1 else "limit", -low, width=high - low)
    on_floor, on_ceiling = counts[[0, -1]] >= max(tuning.LIMIT_RUNS, tuning.LIMIT_SHARE * y.size)
    # Ties elsewhere mean an output that moves in steps, or a design that does.
    if len(values) <= 0.5 * (y.size - counts[0] * on_floor - counts[-1] * on_ceiling):
        on_floor = on_ceiling = False
    if on_floor and on_ceiling:
        return Transform("limit", -low, width=high - low)
    if is_fraction(y) and 0 <= low <= high <= 1:
        low, high = low if on_floor else 0.0, high if on_ceiling else 1.0
        return Transform("limit", -low, width=high - low)
    if on_floor or on_ceiling:
        return Transform("limit", -low) if on_floor else Transform("limit", high, -1.0)
    return None


def is_fraction(y: Array) -> bool:
    """Within [0, 1], reaching close to 1, and crowded against an end."""
    crowded = max(np.mean(y < tuning.NEAR_BOUND), np.mean(y > 1 - tuning.NEAR_BOUND))
    return bool(y.min() >= 0 and 1 - tuning.NEAR_BOUND < y.max() <= 1 and crowded >= tuning.LIMIT_SHARE)


def independent_outputs(y: Array) -> float:
    """How many independent outputs these amount to: the participation ratio of their correlations."""
    if y.shape[1] == 1:
        return 1.0
    centred = y - y.mean(axis=0)
    centred /= np.sqrt(np.einsum("ij,ij->j", centred, centred)) + 1e-300
    gram = product(centred, centred.T)
    return float(np.trace(gram) ** 2 / np.einsum("ij,ij", gram, gram))
