"""The points of a study. Once made they are kept in the run store, so that no upgrade can move them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gasp import __version__
from gasp.errors import GaspError, GaspWarning
from gasp.io.patterns import locate, run_key
from gasp.simulation.records import digest, read_record, write_record
from gasp.study.config.schema import MAX_RUNS, Study
from gasp.study.planning.dependent_designs import (
    check_own_design,
    dependence_key,
    dependent_test_runs,
    joint_of,
)

Point = dict[str, Any]


@dataclass(frozen=True)
class DesignPoints:
    training: list[Point]
    test: list[Point]
    # The earlier sizes of a design that was grown; with the seed they reproduce it.
    grown_from: list[int]
    notices: list[str]
    # The file in the run store, and what it should hold if it does not yet.
    path: Path
    unsaved: dict[str, Any] | None

    def save(self) -> None:
        if self.unsaved:
            write_record(self.path, self.unsaved | {"gasp_version": __version__})


def space(study: Study) -> str:
    """What the points depend on. Units, descriptions and the order of the inputs are not among it."""
    specs = {name: spec.spec() for name, spec in study.inputs.items()}
    bare = {
        name: {k: v for k, v in spec.items() if k not in ("units", "description")}
        for name, spec in specs.items()
    }
    return digest([study.seed, bare, *dependence_key(study)])


def design_points(study: Study, store: Path) -> DesignPoints:
    path = store / "designs" / f"{space(study)}.json"
    stored = read_record(path)
    if stored is None and path.exists():
        raise GaspError(
            f"{path}, which holds the study's design, is damaged. Restore it, or remove it: the design is "
            "then made again from the seed and `design.grown_from`, and runs at the same points are reused."
        )
    kept = dict(
        stored or {"seed": study.seed, "inputs": list(study.inputs), "sizes": [], "training": [], "test": []}
    )
    notices: list[str] = []
    if study.design.file:
        training, test, notices = _own_design(study)
        earlier = []
    else:
        size, test = study.design_size, []
        _grow(kept, study, size)
        training, earlier = kept["training"][:size], [n for n in kept["sizes"] if n < size]
        if size not in kept["sizes"]:
            larger = min(n for n in kept["sizes"] if n > size)
            earlier.append(larger)
            notices.append(
                f"The design is the first {size} points of one made for {larger}, to reuse their runs."
            )
    if len(kept["test"]) < study.design.test_runs:
        kept["test"] = kept["test"] + _test_points(study, kept["inputs"])[len(kept["test"]) :]
    test = test + kept["test"][: study.design.test_runs]
    ordered = [[{name: point[name] for name in study.inputs} for point in part] for part in (training, test)]
    return DesignPoints(ordered[0], ordered[1], earlier, notices, path, None if kept == stored else kept)


def _own_design(study: Study) -> tuple[list[Point], list[Point], list[str]]:
    """The training points, the test points and the notices of the user's design file."""
    from gasp.design.given import checked_design
    from gasp.io.tables.table import load_table

    with warnings.catch_warnings(record=True, action="always", category=GaspWarning) as caught:
        table = load_table(locate(study.folder, study.design.file or ""), study.design.table)
        table.require(["run_is_test"])
        if not 3 <= (rows := len(table.frame)) <= MAX_RUNS:
            raise GaspError(f"{table.path} has {rows:,} rows, but a study needs 3 to {MAX_RUNS:,} runs.")
        design = checked_design(table, study.inputs, ("run", "run_is_test"))
        check_own_design(study, table, design)
        points = as_points(design.to_dict("list"), study)
    training: list[Point] = []
    test: list[Point] = []
    for point, flag in zip(points, table.frame.get("run_is_test", [False] * rows), strict=True):
        (test if run_key(flag).lower() in ("true", "1", "yes") else training).append(point)
    if excess := study.design.excess(len(training), len(test)):
        raise GaspError(f"{table.path}: {excess}")
    return training, test, [str(notice.message) for notice in caught or [] if notice.category is GaspWarning]


def _grow(kept: dict[str, Any], study: Study, size: int) -> None:
    sizes = study.design.grown_from
    for stage in sorted({*sizes, size} if size > max(sizes, default=0) else sizes):
        if stage <= len(kept["training"]):
            continue
        import pandas as pd

        from gasp.design.maximin import extend_design

        specs = {name: study.inputs[name] for name in kept["inputs"]}
        old = kept["training"]
        dependence = joint_of(study, kept["inputs"]).relations if dependence_key(study) else None
        existing, seed = pd.DataFrame(old, columns=list(specs)), [study.seed, stage] if old else study.seed
        frame = extend_design(existing, stage - len(old), specs, seed, dependence=dependence)
        kept["training"] = old + as_points(frame.iloc[len(old) :].to_dict("list"), study)
        kept["sizes"] = [*kept["sizes"], stage]


def _test_points(study: Study, names: list[str]) -> list[Point]:
    """A scrambled Halton sequence: even, unrelated to the training points, and longer without moving any."""
    import numpy as np
    from scipy.stats import qmc

    unit = qmc.Halton(len(names), rng=np.random.default_rng([study.seed, 0, 1])).random(
        study.design.test_runs
    )
    if dependence_key(study):
        return as_points(dependent_test_runs(study, names, unit).to_dict("list"), study)
    return as_points(
        {name: study.inputs[name].quantile(unit[:, at]).tolist() for at, name in enumerate(names)}, study
    )


def as_points(columns: Mapping[Any, list[Any]], study: Study) -> list[Point]:
    """Values as a simulator is given them: a whole number has no decimal point if the study wrote none."""

    def typed(name: str, value: Any) -> Any:
        spec = study.inputs[name]
        if spec.kind == "fixed" or isinstance(value, str):
            return value if spec.value is None else spec.value
        listed = spec.levels if isinstance(spec.levels, tuple) else ()
        whole = spec.integer or (listed and all(isinstance(level, int) for level in listed))
        return int(value) if whole else float(value)

    rows = zip(*columns.values(), strict=True)
    return [{name: typed(name, value) for name, value in zip(columns, row, strict=True)} for row in rows]
