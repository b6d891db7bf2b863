"""Draw every figure of the study."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gasp.errors import GaspError
from gasp.io.ensemble import open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.report.gallery import CHECKS, TOPICS, Gallery, OutputResults, assign_colours
from gasp.study.dependence import joint_draws
from gasp.study.failed_runs import killed_runs
from gasp.study.fitted import result_file, write_json
from gasp.study.layout import Results
from gasp.study.per_output.demand import Demand
from gasp.study.per_output.kept import WHOLE_STUDY, Kept, file_digests
from gasp.study.per_output.workers import for_each
from gasp.study.planning.plan import Plan

FORMAT = 1
INDEX = "figures.json"
_BRIEF_FROM = 13  # outputs

Plates = list[dict[str, Any]]


def run(plan: Plan) -> None:
    study, results = plan.study, plan.results
    outputs, draws = read_json(results.summary)["outputs"], joint_draws(results)
    totals = {name: output["total" if draws is None else "shapley"] for name, output in outputs.items()}
    colours, brief = assign_colours(list(totals.values())), len(outputs) >= _BRIEF_FROM
    gallery = Gallery(results.figures, study.report.formats, colours, brief)
    poor = [name for name, output in outputs.items() if output["quality"] == "poor"]
    # Many outputs keep the cores busy without being divided, and their files are then opened once.
    sets = [TOPICS] if brief else [(topic,) for topic in TOPICS]
    tasks = {
        (name, topics): partial(_of_output, gallery, results, name, topics)
        for topics in sets
        for name in outputs
    } | {(WHOLE_STUDY, ()): partial(_of_study, gallery, results, totals, poor, draws)}
    plates = for_each(partial(_call, tasks), dict.fromkeys(tasks, Demand()), "sets of figures")
    index = {
        "format": FORMAT,
        "study": plates[WHOLE_STUDY, ()],
        "outputs": {name: [plate for topics in sets for plate in plates[name, topics]] for name in outputs},
    }
    write_json(index, results.figures / INDEX)


def _call(tasks: Mapping[Any, Callable[[], Plates]], key: Any) -> Plates:
    return tasks[key]()


def _of_study(
    gallery: Gallery, results: Results, totals: dict[str, Any], poor: list[str], draws: pd.DataFrame | None
) -> Plates:
    with open_ensemble(results.ensemble) as ensemble:
        shown = ~killed_runs(ensemble)
        marks = {"failed": ~ensemble.ok[shown], "test": ensemble.is_test[shown], "inputs": ensemble.specs}
        plates = gallery.of_study(totals, poor, ensemble.inputs[shown], draws, **marks)
        if ensemble.adaptation and ensemble.adaptation["rounds"]:
            plates.append(gallery.of_rounds(ensemble.adaptation))
    return [asdict(plate) for plate in plates]


def _of_output(gallery: Gallery, results: Results, name: str, topics: tuple[str, ...]) -> Plates:
    folders = (results.indices, results.screening, results.effects, results.distribution)
    paths = [result_file(folder, name) for folder in folders]
    checks = {
        key: path for key in CHECKS if (path := result_file(results.validation, name, f".{key}")).exists()
    }

    def work(folder: Path) -> Plates:
        with ExitStack() as files:

            def read(path: Path) -> xr.Dataset:
                return files.enter_context(open_dataset(path))

            indices, screening, effects, distribution = map(read, paths)
            tests = {key: read(path).load() for key, path in checks.items()}
            found = OutputResults(name, indices, screening.load(), effects.load(), distribution, tests)
            return [asdict(plate) for plate in replace(gallery, folder=folder).of_output(found, topics)]

    basis = [
        gallery.formats,
        gallery.colours,
        gallery.brief,
        file_digests(results, [*paths, *checks.values()]),
    ]
    return Kept(results, results.figures, "-".join(topics)).provide(name, basis, work)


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
