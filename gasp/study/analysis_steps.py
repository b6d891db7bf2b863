"""The steps from ensemble.nc to the tables: each loads, calls the library for every output, and saves."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import gasp
from gasp.design.inputs import Input
from gasp.emulator.emulator import Emulator
from gasp.errors import GaspError, GaspWarning
from gasp.io.ensemble import Ensemble, open_ensemble
from gasp.io.names import check_distinct_files
from gasp.io.netcdf import open_dataset, write_dataset
from gasp.study import result_tables
from gasp.study.fitted import Fitted, result_file, usable_runs
from gasp.study.layout import Results
from gasp.study.schema import Study
from gasp.study.workers import for_each_output

# Below this much work (outputs × runs × inputs), starting more processes costs more than it saves.
_PARALLEL_FROM = 5000
_MIN_TEST_RUNS = 5

Analysis = Callable[[Study, Results, str, Emulator, dict[str, Any]], dict[str, xr.Dataset]]


def fit(study: Study, results: Results) -> None:
    with open_ensemble(results.ensemble) as ensemble:
        names = ensemble.output_names
    check_distinct_files(names, results.root)
    outcomes = for_each_output(partial(_fit, study, results), names, _is_large(results))
    inputs = {name: specs for name, (specs, _) in outcomes.items() if specs}
    skipped = {name: notes[0] for name, (specs, notes) in outcomes.items() if not specs}
    if not inputs:
        raise GaspError(
            "\n".join(dict.fromkeys(f"Cannot emulate {name}: {why}" for name, why in skipped.items()))
        )
    Fitted(inputs, skipped, list(dict.fromkeys(note for name in inputs for note in outcomes[name][1]))).save(
        results
    )


def _fit(study: Study, results: Results, name: str) -> tuple[dict[str, Any], list[str]]:
    """The emulator's inputs and any warnings, or no inputs and the reason why it could not be fitted."""
    options = {"seed": study.seed, **study.emulator_for(name).given()}
    with open_ensemble(results.ensemble) as ensemble, warnings.catch_warnings():
        warnings.simplefilter("ignore", GaspWarning)  # the emulator keeps its notes
        output = ensemble.output(name)
        rows = usable_runs(ensemble, output) & ~ensemble.is_test
        if isinstance(options.get("noise"), list) and len(options["noise"]) == (~ensemble.is_test).sum():
            options["noise"] = np.array(options["noise"])[rows[~ensemble.is_test]]
        try:
            x, specs, notes = _varying_inputs(ensemble, rows)
            emulator = gasp.fit(x, output[np.flatnonzero(rows)], **options)
        except GaspError as error:
            return {}, [str(error)]
        emulator.save(result_file(results.emulators, name))
    return specs, notes


def _varying_inputs(ensemble: Ensemble, rows: Any) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    if not rows.any():
        raise GaspError("No training run gave this output. See `gasp status` for why the runs failed.")
    x, specs, notes = ensemble.inputs[rows].reset_index(drop=True), {}, []
    for name, spec in ensemble.specs.items():
        seen = set(x[name])
        if Input(**spec).kind == "fixed":
            continue
        if len(seen) == 1 and len(x) > 1:
            notes.append(
                f"{name} has one value in all the runs that succeeded, so it is left out of the analysis."
            )
            continue
        if "categories" in spec:
            x[name] = x[name].astype("category")
            kept = [at for at, label in enumerate(spec["categories"]) if label in seen]
            if len(kept) < len(spec["categories"]):
                missing = ", ".join(label for label in spec["categories"] if label not in seen)
                notes.append(
                    f"No training run succeeded with {name} = {missing}, so the analysis leaves that out."
                )
                spec = spec | {
                    key: [spec[key][at] for at in kept] for key in ("categories", "weights") if key in spec
                }
        specs[name] = spec
    return x[list(specs)], specs, notes


def validate(study: Study, results: Results) -> None:
    _analyse_all(_validate, study, results, results.validation)
    result_tables.write_validation(results)


def _validate(study: Study, results: Results, name: str, emulator: Emulator, _: Any) -> dict[str, xr.Dataset]:
    """The held-out runs if there are enough, and always cross-validation."""
    checks = {".cross_validation": gasp.validate(emulator)}
    with open_ensemble(results.ensemble) as ensemble:
        output = ensemble.output(name)
        rows = usable_runs(ensemble, output) & ensemble.is_test
        for column, labels in emulator._coding.categories.items():
            rows &= ensemble.inputs[column].isin(labels).to_numpy()
        if rows.sum() >= _MIN_TEST_RUNS:
            checks[".held_out"] = gasp.validate(emulator, ensemble.inputs[rows], output[np.flatnonzero(rows)])
    return checks


def indices(study: Study, results: Results) -> None:
    names = Fitted.load(results)
    study.analysis.check_outputs([*names.inputs, *names.skipped])
    _analyse_all(_indices, study, results, results.indices)
    result_tables.write_indices(results)


def _indices(study: Study, _: Results, name: str, emulator: Emulator, inputs: Any) -> dict[str, xr.Dataset]:
    weights = cell_weights(emulator.y, study.analysis.cell_weights.get(name))
    held = {key for key, spec in study.inputs.items() if key not in inputs}
    groups = {
        group: [key for key in keys if key not in held] for group, keys in study.analysis.groups.items()
    }
    return {"": gasp.sobol(emulator, inputs, groups=groups, weights=weights, seed=study.seed)}


def cell_weights(output: xr.DataArray, setting: str | None) -> xr.DataArray | None:
    if setting is None:
        return None
    cosine = re.fullmatch(r"cos\((.+)\)", setting)
    name = cosine[1] if cosine else setting
    if name not in output.coords:
        known = ", ".join(map(str, output.coords)) or "none"
        raise GaspError(
            f"`analysis.cell_weights` names {name!r}, but the coordinates of {output.name!r} are: {known}."
        )
    return output[name].copy(data=np.cos(np.radians(output[name].values)).clip(0)) if cosine else output[name]


def screen(study: Study, results: Results) -> None:
    _analyse_all(_screen, study, results, results.screening, parallel=study.analysis.refit_without_inert)
    result_tables.write_screening(results)


def _screen(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    threshold, refit = study.analysis.inert_threshold, study.analysis.refit_without_inert
    with open_dataset(result_file(results.indices, name)) as known:
        return {"": gasp.inert_inputs(emulator, inputs, threshold=threshold, refit=refit, indices=known)}


def effects(study: Study, results: Results) -> None:
    _analyse_all(_effects, study, results, results.effects)
    result_tables.write_effects(results)


def _effects(
    study: Study, results: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    thresholds = study.analysis.model_dump(include={"main_threshold", "joint_threshold"})
    with open_dataset(result_file(results.indices, name)) as known:
        return {"": gasp.effects(emulator, inputs, indices=known, **thresholds)}


def distribution(study: Study, results: Results) -> None:
    _analyse_all(_distribution, study, results, results.distribution)
    result_tables.write_distribution(results)


def _distribution(
    study: Study, _: Results, name: str, emulator: Emulator, inputs: Any
) -> dict[str, xr.Dataset]:
    thresholds = study.analysis.thresholds.get(name, [])
    return {"": gasp.output_distribution(emulator, inputs, thresholds=thresholds, seed=study.seed)}


def _analyse_all(
    analysis: Analysis, study: Study, results: Results, folder: Path, parallel: bool = True
) -> None:
    inputs = Fitted.load(results).inputs
    work = partial(_analyse, analysis, study, results, folder, inputs)
    for_each_output(work, list(inputs), parallel and _is_large(results))


def _analyse(
    analysis: Analysis, study: Study, results: Results, folder: Path, inputs: dict[str, Any], name: str
) -> None:
    emulator = gasp.load(result_file(results.emulators, name))
    settings = {"emulator": emulator._options.given(), "analysis": study.analysis.model_dump()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaspWarning)  # the indices keep theirs, for the summary
        for suffix, result in analysis(study, results, name, emulator, inputs[name]).items():
            write_dataset(
                result.assign_attrs(seed=study.seed, settings=settings), result_file(folder, name, suffix)
            )


def _is_large(results: Results) -> bool:
    with open_ensemble(results.ensemble) as ensemble:
        return (
            len(ensemble.output_names) > 2
            and len(ensemble.output_names) * ensemble.inputs.size >= _PARALLEL_FROM
        )
