"""The steps from the results to figures/ and report.html."""

import json
import platform
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr
import yaml

from gasp.errors import GaspError
from gasp.io.atomic import atomic_path
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.report import page
from gasp.report.gallery import CHECKS, Evidence, Gallery, Plate, assign_colours
from gasp.report.methods import Used, methods
from gasp.report.sheet import Tiling
from gasp.study.fitted import result_file, write_json
from gasp.study.layout import Results
from gasp.study.schema import Study
from gasp.study.workers import for_each_output

FORMAT = 1
_INDEX = "figures.json"
_BRIEF_FROM = 13  # outputs
_PARALLEL_FROM = 3
_PACKAGES = ("numpy", "scipy", "numba", "xarray", "SALib", "snakemake")


def figures(study: Study, results: Results) -> None:
    outputs = _read(results.summary)["outputs"]
    totals = {name: output["total"] for name, output in outputs.items()}
    colours, brief = assign_colours(list(totals.values())), len(outputs) >= _BRIEF_FROM
    gallery = Gallery(results.figures, study.report.formats, colours, brief)
    plates = for_each_output(partial(_draw, gallery, results), list(outputs), len(outputs) >= _PARALLEL_FROM)
    poor = [name for name, output in outputs.items() if output["quality"] == "poor"]
    with open_ensemble(results.ensemble) as ensemble:
        marks = {"failed": ~ensemble.ok, "test": ensemble.is_test, "inputs": ensemble.specs}
        shared = gallery.of_study(totals, poor, ensemble.inputs, **marks)
    index = {
        "format": FORMAT,
        "study": [asdict(plate) for plate in shared],
        "outputs": {name: [asdict(plate) for plate in own] for name, own in plates.items()},
    }
    write_json(index, results.figures / _INDEX)


def _draw(gallery: Gallery, results: Results, name: str) -> list[Plate]:
    with ExitStack() as files:

        def read(folder: Path, suffix: str = "") -> xr.Dataset:
            return files.enter_context(open_dataset(result_file(folder, name, suffix)))

        made = [key for key in CHECKS if result_file(results.validation, name, f".{key}").exists()]
        evidence = Evidence(
            name,
            read(results.indices),
            read(results.screening).load(),
            read(results.effects).load(),
            read(results.distribution),
            {key: read(results.validation, f".{key}").load() for key in made},
        )
        return gallery.of_output(evidence)


def report(study: Study, results: Results) -> None:
    summary, index = _read(results.summary), _read(results.figures / _INDEX)
    settings = _settings(study, results)
    used = {name: _used(study, results, name) for name in summary["outputs"]}
    with open_ensemble(results.ensemble) as ensemble:
        paragraph, references = methods(summary, settings, used, bool(ensemble.ranges_from_data))
        contents = page.Contents(
            title=study.report.title or study.name,
            summary=summary,
            inputs=ensemble.specs,
            descriptions={name: _description(ensemble.output(name)) for name in summary["outputs"]},
            failures={run: reason for run, reason in enumerate(ensemble.reasons) if reason},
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


def _read(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise GaspError(
            f"Cannot read {path}. Delete the folder figures/ and that file, and run the study again."
        ) from error
    if content["format"] > FORMAT:
        raise GaspError(f"{path} was written in a newer format. Upgrade gaspflow.")
    return content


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


def _used(study: Study, results: Results, name: str) -> Used:
    options = study.emulator_for(name)
    with (
        open_dataset(result_file(results.indices, name)) as indices,
        open_dataset(result_file(results.screening, name)) as screening,
    ):
        return Used(
            options.completed().given(),
            options.is_automatic,
            float(indices.attrs["numerical_error"]),
            screening.attrs["method"],
            float(screening.attrs["threshold"]),
        )
