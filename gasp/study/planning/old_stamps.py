"""The provenance of a design or an ensemble from gasp 0.1.0 or 0.2.0, which kept it in a stamp's name.

Once runs/ has been cleared away, it is all that stands between an upgrade and running the simulator again.
"""

from pathlib import Path
from typing import Any, Protocol

from gasp.simulation.fingerprint import Fingerprint
from gasp.simulation.python_source import source_files, with_imports
from gasp.simulation.reads.files import content_hash, see
from gasp.simulation.reads.trace import way
from gasp.simulation.records import digest, read_record
from gasp.study.config.schema import Study
from gasp.study.layout import Results
from gasp.study.planning.provenance import Provenance


class _Plan(Protocol):
    study: Study
    results: Results
    versions: list[str]
    seeded: bool
    digests: dict[str, dict[str, str]]

    @property
    def fingerprint(self) -> Fingerprint: ...

    def files_read(self) -> list[Path]: ...


def stamps(results: Results, step: str) -> list[Path]:
    return sorted((results.state / "done").glob(f"{step}.*"))


def simulator(results: Results, today: Fingerprint) -> dict[str, Any]:
    """The version that made the ensemble. Plain Snakemake saved no plan, so there today's stands in."""
    if not stamps(results, "gather"):
        return {}
    if saved := read_record(results.state / "plan.json"):
        return {saved["versions"][0]: {"parts": saved["parts"], "same_as": saved["versions"][1:]}}
    if any(results.runs.glob("*/simulator.json")):
        return {}
    helpers = {name: content_hash(path) for name, path in today.helpers.items() if not today.ignores(name)}
    parts = {name: content for name, content in helpers.items() if content} | today.parts
    return {digest(parts): {"parts": parts, "same_as": []}}


def provenance(plan: _Plan, step: str) -> Provenance | None:
    """With today's settings if they give the stamp its name, and with none if not."""
    study = plan.study
    if not (study.simulator and (found := stamps(plan.results, step))):
        return None
    given = study.model_dump(exclude_defaults=True)
    files = [[path.name, content_hash(path, plan.results.hashes)] for path in plan.files_read()]
    basis = ["0.1.0", study.seed, given.get("inputs"), list(study.inputs), files, given.get("design")]
    basis.append([plan.versions, plan.seeded])
    readers: list[Path] = []
    if step == "gather":
        for output in given.get("outputs", {}).values():
            output.pop("emulator", None)
            readers += source_files(output["python"], study.folder) if "python" in output else []
        readers = sorted(with_imports(readers, study.folder))
        basis += [given.get("outputs"), list(map(content_hash, readers)), study.simulator.max_failed]
    basis += [["dependence", given["dependence"]]] if given.get("dependence") else []
    is_same = any(stamp.name.startswith(f"{step}.{digest(basis)}") for stamp in found)
    return Provenance(
        plan.digests[step] if is_same else {},
        finished=0,
        gasp_version="0.2.0 or earlier",
        read={way(str(path), str(study.folder)): see(path) for path in readers},
        simulator=simulator(plan.results, plan.fingerprint) or {plan.versions[0]: None},
    )
