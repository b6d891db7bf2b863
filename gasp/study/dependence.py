"""The dependence of a study's inputs, kept beside its emulators so that the results need no other file."""

import json
from dataclasses import replace
from typing import Any

import pandas as pd

from gasp.analysis.space import Space
from gasp.analysis.verdict import is_dependent
from gasp.design.inputs import parse_inputs
from gasp.design.joint.distribution import Joint
from gasp.design.joint.relations import Relations, relations_of
from gasp.emulator.emulator import fitted_model, load
from gasp.errors import GaspError
from gasp.io.ensemble import Ensemble, open_ensemble
from gasp.io.netcdf import open_dataset
from gasp.io.notices import Doubt, listening
from gasp.study.config.schema import Study
from gasp.study.fitted import Fitted, result_file, usable_runs, write_json
from gasp.study.layout import Results

FORMAT = 1
_FILE = "dependence.json"
_SHOWN_DRAWS = 2048


def study_dependence(study: Study, ensemble: Ensemble) -> tuple[Relations, list[str]]:
    """With any doubts about its sample. Existing runs give their own, unless the study says otherwise."""
    specs = parse_inputs(ensemble.specs)
    with listening() as heard:
        relations = relations_of(study.dependence, specs, study.folder)
    if study.data and not relations and study.dependence.from_runs is None:
        relations = replace(relations, from_runs=True)
    return relations, [*heard.of(Doubt), *_breaches(Joint(specs, relations), ensemble)]


def _breaches(joint: Joint, ensemble: Ensemble) -> list[str]:
    return [
        f"{broken.sum()} of the {len(broken)} runs break `{text}`. They inform the emulator all the same; "
        "if they should meet it, check `dependence` and the inputs' units."
        for text, broken in joint.breaches(joint.numbers(ensemble.inputs)).items()
    ]


def save_dependence(relations: Relations, results: Results) -> None:
    if relations or relations.from_runs:
        write_json({"format": FORMAT, **relations.as_record()}, results.emulators / _FILE)


def stored_dependence(results: Results, output: str) -> Relations:
    """To pass as `dependence`, with this output's emulator and inputs."""
    if not (path := results.emulators / _FILE).exists():
        return Relations()
    stored = json.loads(path.read_text(encoding="utf-8"))
    if stored.pop("format") > FORMAT:
        raise GaspError(f"{results.root} was written in a newer format. Upgrade gaspflow.")
    if not (relations := Relations.from_record(stored)):
        return relations  # it only says to follow the runs
    specs = Fitted.load(results).inputs[output]
    with open_ensemble(results.ensemble) as ensemble:
        # An input that has one value in all the runs that gave this output is fixed at it.
        left_out = [name for name in ensemble.specs if name not in {*specs, *relations.constants}]
        if left_out:
            runs = ensemble.inputs[usable_runs(ensemble, ensemble.output(output)) & ~ensemble.is_test]
            relations = relations.holding({name: runs[name].tolist()[0] for name in left_out})
    return relations.among_categories(
        {name: spec["categories"] for name, spec in specs.items() if "categories" in spec}
    )


def dependent_space(results: Results) -> Space | None:
    """Of the first output whose inputs depend on each other, if any do."""
    for name, inputs in Fitted.load(results).inputs.items():
        relations = stored_dependence(results, name)
        if not (relations or relations.from_runs):
            return None
        with open_dataset(result_file(results.indices, name)) as indices:
            if is_dependent(indices):
                return Space(fitted_model(load(result_file(results.emulators, name))), inputs, relations)
    return None


def dependence_facts(results: Results) -> dict[str, Any] | None:
    """For summary.json."""
    if (space := dependent_space(results)) is None:
        return None
    relations = space.joint.relations
    return {
        "source": "runs" if space.is_from_runs else "given",
        "inputs": [name for name, is_tied in zip(space.names, space.joint.is_tied, strict=True) if is_tied],
        "correlations": relations.correlations,
        "constraints": relations.constraints,
        "fractions": relations.fractions,
        "sampled": [] if relations.sample is None else list(relations.sample),
        "draws": 0 if relations.sample is None else len(relations.sample),
    }


def joint_draws(results: Results) -> pd.DataFrame | None:
    """Of the inputs that depend on others, to show."""
    if (space := dependent_space(results)) is None:
        return None
    draws = space.joint.table(space.joint_sample(_SHOWN_DRAWS, seed=0))
    return draws.loc[:, space.joint.is_tied] if space.joint.is_tied.sum() > 1 else draws
