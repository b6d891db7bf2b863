"""What the results say of the runs that gave no outputs."""

from collections import Counter

import numpy as np

from gasp.analysis.failures import failure_drivers, failure_region, suspected_inputs
from gasp.core.arrays import Mask
from gasp.io.ensemble import Ensemble
from gasp.phrases import joined
from gasp.simulation.causes import Cause


def killed_runs(ensemble: Ensemble) -> Mask:
    """Those that were ended from outside. Where they lie says nothing about the simulator."""
    if ensemble.killed is not None:
        return ensemble.killed
    # An ensemble of the first release, which is kept as it is once its runs have been removed.
    return np.array([Cause.of_first_release(reason).is_from_outside for reason in ensemble.reasons])


def failure_account(ensemble: Ensemble) -> tuple[list[str], list[str]]:
    """The warnings, and the inputs on which it may depend whether a run fails."""
    killed = killed_runs(ensemble)
    failed, warnings, blamed = ~ensemble.ok & ~killed, [], set()
    if failed.any():
        remedy = " `gasp status` says why, and `gasp run --retry-failed` runs them again."
        runs = ensemble.inputs[~killed], failed[~killed]
        drivers = failure_drivers(*runs)
        region = failure_region(*runs, has_drivers=drivers is not None)
        blamed = suspected_inputs(*runs).union(drivers.totals if drivers else ())
        if drivers and drivers.totals:
            totals = joined([f"{name} ({total:.0%})" for name, total in drivers.totals.items()])
            region += (
                f" Whether a run fails depends on {totals}, by the total indices of an emulator of failure "
                f"that is right for {drivers.accuracy:.0%} of the runs in cross-validation."
            )
        warnings.append(
            f"{failed.sum()} of {len(failed)} runs failed{_commonest_reason(ensemble, failed)}. "
            f"{region}{remedy if ensemble.designed else ''}"
        )
    if killed.any():
        warnings.append(
            f"{killed.sum()} of {len(killed)} runs were not allowed to finish"
            f"{_commonest_reason(ensemble, killed)}. That is no failure of the simulator, but the indices "
            "extrapolate over the gaps they leave. `gasp status` says how to have them run again."
        )
    return warnings, sorted(blamed)


def _commonest_reason(ensemble: Ensemble, runs: Mask) -> str:
    reasons = Counter(ensemble.reasons[run].splitlines()[0][:200].rstrip(".") for run in np.flatnonzero(runs))
    reason, count = reasons.most_common(1)[0]
    return f" ({reason})" if count == runs.sum() else f" ({count} with: {reason})" if count > 1 else ""
