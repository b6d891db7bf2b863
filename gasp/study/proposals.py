"""The next runs for all the outputs of a study."""

import json
from typing import Any

import numpy as np
import pandas as pd

import gasp
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.io.notices import notice
from gasp.phrases import joined
from gasp.study.dependence import stored_dependence
from gasp.study.failed_runs import killed_runs
from gasp.study.fitted import Fitted, result_file, usable_runs
from gasp.study.layout import Results


def next_runs(results: Results, count: int, seed: int) -> pd.DataFrame:
    """From the ensemble, emulators and indices in `results`. There is a column for every input."""
    fitted = Fitted.load(results)
    emulators = [gasp.load(result_file(results.emulators, name)) for name in fitted.inputs]
    weights = [
        _cell_weights(results, name) if emulator.y.ndim > 1 else None
        for name, emulator in zip(fitted.inputs, emulators, strict=True)
    ]
    with open_ensemble(results.ensemble) as ensemble:
        runs = ensemble.inputs
        counts = [name for name in ensemble.ranges_from_data if _is_whole(runs[name], ensemble.specs[name])]
        has_failed = ~ensemble.ok & ~killed_runs(ensemble)
        worked = runs[usable_runs(ensemble, ensemble.output(next(iter(fitted.inputs))))]
    inputs = _shared_inputs(list(fitted.inputs.values()))
    if counts := [name for name in counts if name in inputs]:
        inputs |= {name: inputs[name] | {"integer": True} for name in counts}
        notice(
            f"Every run has whole numbers for {joined(counts)}, so the new runs do too. To allow other "
            "values, give the range in a study file."
        )
    dependence = stored_dependence(results, max(fitted.inputs, key=lambda name: len(fitted.inputs[name])))
    table = gasp.propose(
        emulators, count, inputs, dependence=dependence, failed=runs[has_failed], weights=weights, seed=seed
    )
    # An input that no emulator has is fixed, or has worked with one value only.
    held = {name: worked[name].iloc[0] for name in runs if name not in table}
    return table.assign(**held)[list(runs)]


def _is_whole(values: pd.Series, spec: dict[str, Any]) -> bool:
    """Such an input may be a count, of which the simulator takes no fraction."""
    is_plain_range = "range" in spec and not {"integer", "levels"} & spec.keys()
    return is_plain_range and not (np.append(values, spec["range"]) % 1).any()


def _shared_inputs(each: list[dict[str, Any]]) -> dict[str, Any]:
    """Every input that some emulator has, with the categories that all of them know."""
    inputs = {name: spec for own in each for name, spec in own.items()}
    for name, spec in inputs.items():
        lists = [own[name]["categories"] for own in each if "categories" in own.get(name, ())]
        kept = [
            at for at, label in enumerate(spec.get("categories", ())) if all(label in one for one in lists)
        ]
        if len(kept) > 1:
            inputs[name] = spec | {
                key: [spec[key][at] for at in kept] for key in ("categories", "weights") if key in spec
            }
    return inputs


def _cell_weights(results: Results, name: str) -> str | None:
    """As the indices had them."""
    if not (path := result_file(results.indices, name)).exists():
        return None
    with open_dataset(path) as indices:
        return json.loads(indices.attrs["settings"])["analysis"].get("cell_weights", {}).get(name)
