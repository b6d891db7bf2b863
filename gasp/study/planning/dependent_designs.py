"""What a study's `dependence` asks of its design. Nothing heavy is loaded unless points must be made."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gasp.errors import GaspError
from gasp.io.patterns import locate
from gasp.phrases import counted
from gasp.simulation.reads.files import content_hash
from gasp.study.config.schema import Study

if TYPE_CHECKING:
    from pandas import DataFrame

    from gasp.design.joint.distribution import Joint
    from gasp.io.tables.columns import Table


def sample_files(study: Study) -> list[Path]:
    return [locate(study.folder, study.dependence.sample)] if study.dependence.sample else []


def dependence_key(study: Study) -> list[Any]:
    """What the points depend on, without order or spacing. It is empty for independent inputs."""
    given = study.dependence
    key = [
        sorted([*sorted(pair), value] for *pair, value in given.correlations if value),
        sorted("".join(text.split()) for text in given.constraints),
        sorted(map(sorted, given.fractions)),
        [content_hash(path) for path in sample_files(study)],
    ]
    return [key] if any(key) else []


def joint_of(study: Study, names: list[str]) -> "Joint":
    from gasp.design.joint.distribution import Joint
    from gasp.design.joint.relations import relations_of

    specs = {name: study.inputs[name] for name in names}
    return Joint(specs, relations_of(study.dependence, specs, study.folder))


def dependent_test_runs(study: Study, names: list[str], unit: Any) -> "DataFrame":
    """Each point is drawn alone, so that a longer sequence moves none."""
    import numpy as np

    joint = joint_of(study, names)
    return joint.table(np.vstack([joint.at(row[None], "test", 2 * len(unit)) for row in unit]))


def check_own_design(study: Study, table: "Table", design: "DataFrame") -> None:
    if not dependence_key(study):
        return
    joint = joint_of(study, list(study.inputs))
    problems = [
        f"{table.where(int(broken.argmax()))}: the run breaks `{text}` ({counted(int(broken.sum()), 'run')} "
        "in all). Correct or remove such runs, or change `dependence`."
        for text, broken in joint.breaches(joint.numbers(design)).items()
    ]
    if problems:
        raise GaspError("\n".join(problems))
