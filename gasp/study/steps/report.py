"""Write report.html."""

import json
import platform
from functools import partial
from importlib.metadata import version
from typing import Any

import xarray as xr
import yaml

from gasp.analysis.sensitivity.screening_scores import BY_RANGE
from gasp.analysis.verdict import is_dependent
from gasp.emulator.emulator import fitted_model, load
from gasp.emulator.makeup import makeup
from gasp.io.atomic import atomic_path
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.report import page
from gasp.report.figures.sheet import Tiling
from gasp.report.gallery import Plate
from gasp.report.text.methods import Used, methods
from gasp.study.config.schema import Study
from gasp.study.fitted import result_file
from gasp.study.layout import Results
from gasp.study.per_output.demand import demands
from gasp.study.per_output.workers import for_each
from gasp.study.planning.plan import Plan
from gasp.study.steps.figures import INDEX, read_json

_PACKAGES = ("numpy", "scipy", "numba", "xarray", "SALib", "snakemake")


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    summary, index = read_json(results.summary), read_json(results.figures / INDEX)
    settings = _settings(study, results)
    used = for_each(partial(_used, results, summary["outputs"]), demands(study, results, summary["outputs"]))
    with open_ensemble(results.ensemble) as ensemble:
        paragraph, references = methods(summary, settings, used, bool(ensemble.ranges_from_data))
        contents = page.Contents(
            title=study.report.title or study.name,
            summary=summary,
            inputs=ensemble.specs,
            descriptions={name: _description(ensemble.output(name)) for name in summary["outputs"]},
            failures={run: reason for run, reason in enumerate(ensemble.reasons) if reason},
            last_words={str(run): words for run, words in enumerate(ensemble.last_words) if words},
            methods=paragraph,
            references=references,
            study_file=yaml.safe_dump(
                settings, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
            ),
            versions={"Python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
            study_plates=_plates(index["study"]),
            plates={name: _plates(own) for name, own in index["outputs"].items()},
        )
    with atomic_path(results.report) as draft:
        draft.write_text(page.render(contents, results.figures), encoding="utf-8", errors="replace")


def _plates(stored: list[dict[str, Any]]) -> list[Plate]:
    return [Plate(tiling=Tiling(**plate.pop("tiling")), **plate) for plate in stored]


def _description(output: xr.DataArray) -> str:
    return output.attrs.get("description") or output.attrs.get("long_name", "")


def _settings(study: Study, results: Results) -> dict[str, Any]:
    """The study file, with how its design was grown and without environment values, which may be secret."""
    with open_dataset(results.ensemble) as ensemble:
        recorded = json.loads(ensemble.attrs["settings"])
    grown_from = recorded.get("design", {}).get("grown_from", [])
    return json.loads(json.dumps(study.published_settings(grown_from)))


def _used(results: Results, outputs: dict[str, Any], name: str) -> Used:
    model, output = fitted_model(load(result_file(results.emulators, name))), outputs[name]
    with (
        open_dataset(result_file(results.indices, name)) as indices,
        open_dataset(result_file(results.screening, name)) as screening,
    ):
        return Used(
            options=model.options.completed().given(),
            is_automatic=model.options.is_automatic,
            makeup=makeup(model),
            is_field=bool(output["shape"]),
            is_held_out=output["validation"]["held_out"],
            has_untested_inputs=bool(indices["untested"].any()),
            sampling_error=None if output["method"] == "exact" else float(indices.attrs["numerical_error"]),
            is_dependent=is_dependent(indices),
            is_screened_by_range=screening.attrs["method"] == BY_RANGE,
            threshold=float(screening.attrs["threshold"]),
        )
