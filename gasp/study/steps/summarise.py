"""summary.json: the study's numbers and findings in one small file."""

import json
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import gasp
from gasp.analysis.adaptive.assessment import BatchTest, after_batch_test
from gasp.analysis.verdict import judge
from gasp.emulator.data.training import sites_of
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.emulator.fitted_model import FEWEST_TO_TELL
from gasp.emulator.makeup import makeup
from gasp.emulator.summary import in_words, structure_found
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.io.outputs.weights import EQUAL
from gasp.phrases import joined
from gasp.report.text import advice
from gasp.report.text.adaptation import warnings as adaptation_warnings
from gasp.report.text.findings import Judged, findings
from gasp.study.config.schema import Study
from gasp.study.dependence import dependence_facts
from gasp.study.fitted import Fitted, result_file, write_json
from gasp.study.layout import Results
from gasp.study.per_output.demand import demands
from gasp.study.per_output.workers import for_each
from gasp.study.planning.plan import Plan
from gasp.study.steps.indices import INDICES, SHAPLEY
from gasp.study.steps.screen import kept_failure_account
from gasp.study.steps.validate import SCORES

FORMAT = 1


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    fitted = Fitted.load(results)
    outputs = for_each(
        partial(_output, study, results, fitted.inputs), demands(study, results, fitted.inputs)
    )
    with open_ensemble(results.ensemble) as ensemble:
        ok = int(ensemble.ok.sum())
        runs = {
            "total": len(ensemble.ok),
            "ok": ok,
            "failed": len(ensemble.ok) - ok,
            "test": int(ensemble.is_test.sum()),
        }
        general = [*ensemble.doubts, *kept_failure_account(results)[0], *fitted.warnings]
        notices, adaptation = list(ensemble.notices), ensemble.adaptation
        for name, output in outputs.items():
            output["cell_weights"] = ensemble.output(name).attrs.get("averaged_with", output["cell_weights"])
        if ensemble.ranges_from_data:
            notices.append(
                f"Where no range was given, it was taken from the data: {joined(ensemble.ranges_from_data)}."
            )
    general += [warning for output in outputs.values() for warning in output.pop("input_warnings")]
    general += [f"{name} has no emulator: {why}" for name, why in fitted.skipped.items()]
    if adaptation:
        general += adaptation_warnings(adaptation, _precision(outputs))
    general = list(dict.fromkeys(general))
    summary = {
        "format": FORMAT,
        "gasp_version": gasp.__version__,
        "name": study.name,
        "seed": study.seed,
        "runs": runs,
        **({"adaptation": adaptation} if adaptation else {}),
        "findings": [sentence for output in outputs.values() for sentence in output["findings"]],
        "warnings": general + [warning for output in outputs.values() for warning in output["warnings"]],
        "study_warnings": general,
        "notices": notices,
        "dependence": dependence_facts(results),
        "outputs": outputs,
        "skipped": fitted.skipped,
    }
    write_json(summary, results.summary)


def _precision(outputs: dict[str, Any]) -> dict[str, float | None]:
    """The measures that an adaptive study stops on, for the worst output."""
    reaches = [
        abs(output[f"{kind}_{end}"][name] - value)
        for output in outputs.values()
        for kind, end in product(("first", "total"), ("lower", "upper"))
        for name, value in output[kind].items()
        if value is not None
    ]
    errors = [output["cross_validation"]["nrmse"] or 0 for output in outputs.values()]
    return {"error": max(errors), "index_error": max(reaches, default=None)}


def _output(study: Study, results: Results, inputs: dict[str, Any], name: str) -> dict[str, Any]:
    emulator, specs = gasp.load(result_file(results.emulators, name)), inputs[name]
    held_out = result_file(results.validation, name, ".held_out")
    crossed = result_file(results.validation, name, ".cross_validation")
    with (
        open_dataset(held_out if held_out.exists() else crossed) as validation,
        open_dataset(crossed) as cross_validation,
        open_dataset(result_file(results.indices, name)) as indices,
        open_dataset(result_file(results.screening, name)) as screening,
    ):
        tests = max(check.attrs["independent_runs"] for check in (validation, cross_validation))
        noise = _replicate_noise(emulator)
        verdict = judge(validation, indices, noise, tests < FEWEST_TO_TELL, cross_validation)
        batch = BatchTest.kept_in(cross_validation)
        verdict = after_batch_test(verdict, batch)
        structure = structure_found(makeup(fitted_model(emulator)), name)
        judged = Judged(name, verdict, validation, indices, screening, batch)
        refit = {
            key: _number(screening[key]) for key in ("nrmse_all", "nrmse_without_inert") if key in screening
        }
        return {
            "units": emulator.y.attrs.get("units"),
            "shape": dict(zip(emulator.y.dims[1:], emulator.y.shape[1:], strict=True)),
            "training_runs": len(emulator.y),
            "quality": verdict.quality,
            "validation": _scores(validation),
            "cross_validation": _scores(cross_validation),
            "checks_disagree": verdict.crossed_nrmse is not None,
            **({"last_batch": vars(batch)} if batch else {}),
            **{kind: _by_name(indices[kind]) for kind in (*INDICES, *SHAPLEY)},
            **{
                f"group_{kind}": _by_name(indices[f"group_{kind}"])
                for kind in ("first", "total")
                if "group" in indices.dims
            },
            "untested": indices["input"].values[indices["untested"].values > 0].tolist(),
            "dependence": indices.attrs.get("dependence", "none"),
            "method": indices.attrs["method"],
            "cell_weights": indices.attrs.get("cell_weights", EQUAL),
            "inert": screening["input"].values[screening["inert"].values].tolist(),
            "only_drives_failure": screening["input"]
            .values[screening.get("only_drives_failure", [])]
            .tolist(),
            **refit,
            "emulator": {
                "preset": fitted_model(emulator).options.preset,
                "description": in_words(fitted_model(emulator)),
                "notes": list(emulator.notes),
            },
            "findings": findings(judged) + (structure if verdict.quality != "poor" else []),
            "concerns": list(verdict.concerns),
            "warnings": advice.warnings(judged, _remedies(study, emulator, specs)),
            "input_warnings": json.loads(indices.attrs["warnings"]),
        }


def _remedies(study: Study, emulator: Emulator, specs: dict[str, Any]) -> advice.Remedies:
    model = fitted_model(emulator)
    options = model.options
    in_logs = [
        name for name, spec in specs.items() if spec.get("distribution") in ("loguniform", "lognormal")
    ]
    return advice.Remedies(
        can_grow_design=study.simulator is not None and not study.design.file,
        is_adaptive=study.design.adapt is not None,
        can_try_auto=not options.is_automatic,
        can_add_nugget=not options.is_automatic and not model.has_nugget,
        unlogged_inputs=tuple(name for name in in_logs if name not in (options.log_inputs or ())),
    )


def _replicate_noise(emulator: Emulator) -> float:
    """The scatter of runs at the same inputs, over the output's standard deviation; 0 if too few."""
    site = sites_of(fitted_model(emulator).points.values)
    repeats = len(site) - site.max() - 1
    if repeats < 5:
        return 0.0
    y = pd.DataFrame(fitted_model(emulator).outputs.block(fitted_model(emulator).outputs.spread(1000)).values)
    scatter = ((y - y.groupby(site).transform("mean")) ** 2).to_numpy().sum()
    return float(np.sqrt(scatter / repeats / y.var(ddof=0).sum()))


def _scores(validation: xr.Dataset) -> dict[str, Any]:
    return {
        "held_out": bool(validation.attrs["held_out"]),
        **{key: _number(validation[key]) for key in SCORES},
    }


def _by_name(values: xr.DataArray) -> dict[str, float | None]:
    return {str(name): _number(value) for name, value in values.to_series().items()}


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None
