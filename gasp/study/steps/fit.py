"""Fit an emulator to each output of the ensemble."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gasp
from gasp.design.inputs import Input
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.errors import GaspError, GaspWarning
from gasp.io.ensemble import Ensemble, open_ensemble
from gasp.io.names import check_distinct_files
from gasp.simulation.records import write_record
from gasp.study.config.schema import Study
from gasp.study.dependence import save_dependence, study_dependence
from gasp.study.fitted import Fitted, result_file, usable_runs
from gasp.study.layout import Results
from gasp.study.per_output.demand import demands
from gasp.study.per_output.kept import Kept, forget_other_outputs, runs_digest
from gasp.study.per_output.workers import for_each, useful_cores
from gasp.study.planning.plan import Plan


def run(plan: Plan) -> None:
    names = output_names(plan.results)
    forget_other_outputs(plan.results, names)
    fit_all(plan.study, plan.results, names)
    cores = useful_cores(list(demands(plan.study, plan.results, Fitted.load(plan.results).inputs).values()))
    write_record(plan.results.useful_cores, {"cores": cores}, durable=False)


def output_names(results: Results) -> list[str]:
    with open_ensemble(results.ensemble) as ensemble:
        check_distinct_files(ensemble.output_names, results.root)
        return ensemble.output_names


def fit_all(study: Study, results: Results, names: list[str]) -> None:
    with open_ensemble(results.ensemble) as ensemble:
        dependence, doubts = study_dependence(study, ensemble)
    outcomes = for_each(partial(_fit, study, results), demands(study, results, names))
    inputs = {name: specs for name, (specs, _) in outcomes.items() if specs}
    skipped = {name: notes[0] for name, (specs, notes) in outcomes.items() if not specs}
    if not inputs:
        raise GaspError(
            "\n".join(dict.fromkeys(f"Cannot emulate {name}: {why}" for name, why in skipped.items()))
        )
    save_dependence(dependence, results)
    notes = dict.fromkeys(note for name in inputs for note in outcomes[name][1])
    Fitted(inputs, skipped, [*doubts, *notes]).save(results)


def _fit(study: Study, results: Results, name: str) -> tuple[dict[str, Any], list[str]]:
    """The emulator's inputs and any warnings, or no inputs and the reason why it could not be fitted."""

    def work(folder: Path) -> tuple[dict[str, Any], list[str]]:
        try:
            emulator, specs, notes = fit_output(study, ensemble, name)
        except GaspError as error:
            raise _Unfit(str(error)) from None
        with suppress(GaspError):  # validation reports that
            _ = fitted_model(emulator).folds  # saved with it, for validation and the indices' intervals
        emulator.save(result_file(folder, name))
        return specs, notes

    with open_ensemble(results.ensemble) as ensemble:
        try:
            return Kept(results, results.emulators).provide(name, fit_basis(study, ensemble, name), work)
        except _Unfit as reason:
            return {}, [str(reason)]


class _Unfit(Exception):
    """A refusal is not kept, since it may be this machine's, for lack of memory."""


def fit_basis(study: Study, ensemble: Ensemble, name: str) -> list[Any]:
    return [study.seed, study.emulator_for(name).given(), runs_digest(ensemble, name)]


def unfitted(study: Study, results: Results, names: list[str]) -> list[str]:
    kept = Kept(results, results.emulators)
    with open_ensemble(results.ensemble) as ensemble:
        return [name for name in names if not kept.has(name, fit_basis(study, ensemble, name))]


def fit_output(
    study: Study, ensemble: Ensemble, name: str, before: int | None = None
) -> tuple[Emulator, dict[str, Any], list[str]]:
    """The emulator, its inputs and any warnings. Only the runs numbered below `before` count, if given."""
    options = {"seed": study.seed, **study.emulator_for(name).given()}
    output = ensemble.output(name)
    rows = usable_runs(ensemble, output) & ~ensemble.is_test
    if before is not None:
        rows[before:] = False
    if isinstance(options.get("noise"), list) and len(options["noise"]) == (~ensemble.is_test).sum():
        options["noise"] = np.array(options["noise"])[rows[~ensemble.is_test]]
    x, specs, notes = _varying_inputs(ensemble, rows)
    with warnings.catch_warnings(action="ignore", category=GaspWarning):  # the emulator keeps its notes
        return gasp.fit(x, output[np.flatnonzero(rows)].drop_vars("run"), **options), specs, notes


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
                was_run = set(ensemble.inputs[name][~ensemble.is_test]) - seen
                lack = "succeeded with" if was_run else "has"
                notes.append(f"No training run {lack} {name} = {missing}, so the analysis leaves that out.")
                spec = spec | {
                    key: [spec[key][at] for at in kept] for key in ("categories", "weights") if key in spec
                }
        specs[name] = spec
    return x[list(specs)], specs, notes
