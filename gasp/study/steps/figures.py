"""Draw every figure of the study."""

import json
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gasp.errors import GaspError
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.report.gallery import CHECKS, Gallery, OutputResults, Plate, assign_colours
from gasp.study.dependence import joint_draws
from gasp.study.failed_runs import killed_runs
from gasp.study.fitted import result_file, write_json
from gasp.study.layout import Results
from gasp.study.planning.plan import Plan
from gasp.study.steps.workers import for_each_output

FORMAT = 1
INDEX = "figures.json"
_BRIEF_FROM = 13  # outputs
_PARALLEL_FROM = 3


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    outputs, draws = read_json(results.summary)["outputs"], joint_draws(results)
    totals = {name: output["total" if draws is None else "shapley"] for name, output in outputs.items()}
    colours, brief = assign_colours(list(totals.values())), len(outputs) >= _BRIEF_FROM
    gallery = Gallery(results.figures, study.report.formats, colours, brief)
    plates = for_each_output(partial(_draw, gallery, results), list(outputs), len(outputs) >= _PARALLEL_FROM)
    poor = [name for name, output in outputs.items() if output["quality"] == "poor"]
    with open_ensemble(results.ensemble) as ensemble:
        shown = ~killed_runs(ensemble)
        marks = {"failed": ~ensemble.ok[shown], "test": ensemble.is_test[shown], "inputs": ensemble.specs}
        shared = gallery.of_study(totals, poor, ensemble.inputs[shown], draws, **marks)
        if ensemble.adaptation and ensemble.adaptation["rounds"]:
            shared.append(gallery.of_rounds(ensemble.adaptation))
    index = {
        "format": FORMAT,
        "study": [asdict(plate) for plate in shared],
        "outputs": {name: [asdict(plate) for plate in own] for name, own in plates.items()},
    }
    write_json(index, results.figures / INDEX)


def _draw(gallery: Gallery, results: Results, name: str) -> list[Plate]:
    with ExitStack() as files:

        def read(folder: Path, suffix: str = "") -> xr.Dataset:
            return files.enter_context(open_dataset(result_file(folder, name, suffix)))

        made = [key for key in CHECKS if result_file(results.validation, name, f".{key}").exists()]
        found = OutputResults(
            name,
            read(results.indices),
            read(results.screening).load(),
            read(results.effects).load(),
            read(results.distribution),
            {key: read(results.validation, f".{key}").load() for key in made},
        )
        return gallery.of_output(found)


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise GaspError(
            f"Cannot read {path}. Delete the folder figures/ and that file, and run the study again."
        ) from error
    if content["format"] > FORMAT:
        raise GaspError(f"{path} was written in a newer format. Upgrade gaspflow.")
    return content
