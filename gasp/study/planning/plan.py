"""What the Snakefile needs to know of a study. Every cluster job builds this, so it loads nothing heavy.

A step is current when its stamp exists, and a stamp's name holds a digest of just the settings that the step
uses. That needs none of Snakemake's metadata, so it holds when results are moved or run from elsewhere.
"""

import atexit
import json
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gasp import __version__
from gasp.errors import GaspError
from gasp.io.patterns import locate
from gasp.io.text import require_file
from gasp.simulation.claims import Claim
from gasp.simulation.fingerprint import SimulatorFile, content_hash, fingerprint
from gasp.simulation.python_source import source_files, with_imports
from gasp.simulation.records import digest, read_record, write_record
from gasp.simulation.running.runner import takes_seed
from gasp.simulation.settings import Simulator
from gasp.simulation.store import RunStore
from gasp.simulation.versions import Parts, Versions
from gasp.study.bundle import DEFAULT_EXAMPLE, EXAMPLES
from gasp.study.config.schema import Study, load_study, parse_study, restore_study
from gasp.study.layout import Results
from gasp.study.planning import designs
from gasp.study.planning.catalogue import AUXILIARY_STEPS, FIRST_VERSION, STEPS, settings_used
from gasp.study.planning.dependent_designs import sample_files
from gasp.study.planning.jobs import Jobs
from gasp.study.planning.stopping import largest_batch

SAVED = "plan.json"


@dataclass
class Plan:
    """A study as it stood when it was started: later edits do not reach a study that is running."""

    study: Study
    results: Results
    parts: Parts = field(default_factory=dict)
    sources: dict[str, SimulatorFile] = field(default_factory=dict)
    versions: list[str] = field(default_factory=list)
    seeded: bool = False
    digests: dict[str, str] = field(default_factory=dict)
    # The run numbers of each simulation job, and the runs to repeat.
    batches: list[list[int]] = field(default_factory=list)
    retry: dict[str, float] = field(default_factory=dict)
    # On one machine, how many simulation jobs share one queue of runs.
    jobs_at_once: int | None = None
    # The round of an adaptive study that a job belongs to; the first runs are in none.
    round: int | None = None
    cores: int | None = None
    cluster_limit: float | None = None
    executor: str | None = None
    # Whether the analysis is known to follow the runs, so that they may be stopped for its sake.
    wants_emulators: bool = False
    is_owned: bool = False

    @classmethod
    def of(cls, study: Study, results: str | Path | None = None, same_as: str | None = None) -> "Plan":
        plan = cls(study, Results(Path(results or _default_results(study))))
        plan._check_folder()
        if study.simulator:
            plan.parts, plan.sources = fingerprint(
                study.simulator, study.folder, plan.results.state / "hashes"
            )
            versions = Versions(plan.results.runs)
            version = versions.identify(plan.parts)
            if same_as is not None:
                versions.declare_same(version, plan.parts, same_as)
            plan.versions = versions.group(version)
            saved = read_record(plan.results.state / SAVED) if versions.is_empty else None
            if saved and saved["parts"] == plan.parts:  # what was declared the same went with runs/
                plan.versions = saved["versions"]
            plan.retry = RunStore(plan.results.runs, plan.versions).worth_retrying(
                study.simulator.resources.memory
            )
            plan.seeded = takes_seed(study.simulator, study.folder, list(study.inputs))
        plan._name_stamps()
        return plan

    @classmethod
    def from_config(cls, config: Mapping[str, Any], configfiles: Sequence[Any] = ()) -> "Plan":
        """Snakemake's config names a `study` file or is a study itself; `results` may name the folder."""
        if "gasp_plan" in config:
            return cls.restore(read_record(Path(config["gasp_plan"])) or {}, Path())
        if "study" in config or not {"simulator", "data"} & set(config):
            study = load_study(config.get("study", EXAMPLES / DEFAULT_EXAMPLE))
        elif own := [path for path in configfiles if _holds_study(path, config)]:
            study = load_study(own[-1])
        else:
            study = parse_study({key: value for key, value in config.items() if key != "results"}, Path.cwd())
        plan = cls.of(study, config.get("results"))
        if {"{", "}"} & set(str(plan.results.root)):
            raise GaspError(
                "Snakemake takes braces in a path for wildcards. Give `results` a folder without."
            )
        if not study.simulator:
            return plan
        # Every job makes this plan anew, and all must agree, so it cannot depend on which runs have failed.
        return replace(plan, batches=plan.jobs.pack(range(plan._run_count())), retry={})

    @classmethod
    def restore(cls, saved: dict[str, Any], results: Path) -> "Plan":
        study = restore_study(saved.pop("study"), Path(saved.pop("folder")))
        sources = {name: SimulatorFile(**source) for name, source in saved.pop("sources").items()}
        return cls(study, Results(results), sources=sources, **saved)

    def save(self) -> dict[str, Any]:
        plain = [entry.name for entry in fields(self) if entry.name not in ("study", "results", "sources")]
        return {
            "study": self.study.settings(),
            "folder": str(self.study.folder),
            "sources": {name: asdict(source) for name, source in self.sources.items()},
            **{name: getattr(self, name) for name in plain},
        }

    @property
    def simulator(self) -> Simulator:
        assert self.study.simulator
        return self.study.simulator

    @property
    def steps(self) -> list[str]:
        absent = ("import_runs",) if self.study.simulator else ("design", "simulate", "gather")
        return [name for name in STEPS if name not in (*absent, *AUXILIARY_STEPS)]

    def stamp(self, step: str) -> Path:
        return self.results.state / "done" / f"{step}.{self.digests[step]}"

    def clear_stamps(self, step: str) -> None:
        """Of any settings, and of any step that writes the same files."""
        rivals = [name for name, other in STEPS.items() if set(other.writes) & set(STEPS[step].writes)]
        for name in rivals:
            for stamp in (self.results.state / "done").glob(f"{name}.*"):
                stamp.unlink(missing_ok=True)

    def is_current(self, step: str) -> bool:
        return self.stamp(step).exists() and all(path.exists() for path in self.written_by(step))

    def write_stamp(self, step: str, job: int | None = None) -> None:
        # The time in it makes Snakemake see that the step ran again, whatever its other outputs' checksums.
        receipt = self.output_receipt if step == "fit_outputs" else self.receipt
        stamp = self.stamp(step) if job is None else receipt(job)
        write_record(stamp, {"finished": time.time(), "gasp_version": __version__}, durable=job is None)

    @property
    def runs_are_cleared(self) -> bool:
        """Whether ensemble.nc is all that is left of the runs."""
        return (
            bool(self.study.simulator)
            and self.is_current("gather")
            and not RunStore(self.results.runs, self.versions).has_records()
        )

    @property
    def is_gathered_by_another_version(self) -> bool:
        stamp = read_record(self.stamp("gather")) if self.is_current("gather") else None
        return stamp is not None and stamp.get("gasp_version", FIRST_VERSION) != __version__

    def written_by(self, step: str) -> list[Path]:
        return [getattr(self.results, name) for name in STEPS[step].writes]

    def log(self, step: str) -> Path:
        return self.results.logs / f"{step}.log"

    @cached_property
    def receipts(self) -> Path:
        """The folder in which each simulation job leaves a file, named by its number."""
        return self.results.state / "receipts" / digest([self.digests["design"], self.batches, self.retry])

    def receipt(self, job: int | str) -> Path:
        return self.receipts / str(job) if self.round is None else self.round_receipt(self.round, job)

    def round_receipt(self, number: int | str, job: int | str) -> Path:
        return self.receipts / f"round-{number}-job-{job}"

    def round_file(self, number: int | str) -> Path:
        """Lists the run numbers of each of the round's jobs. A round without jobs is the last."""
        return self.receipts / f"round-{number}.json"

    def round_batches(self, number: int | str) -> list[list[int]]:
        return _read_jobs(self.round_file(number))["batches"]

    @property
    def division(self) -> Path:
        """Lists the outputs of each job that fits and analyses some."""
        return self.results.state / "receipts" / f"outputs-{self.digests['fit']}" / "division.json"

    def output_jobs(self) -> list[list[str]]:
        return _read_jobs(self.division)["jobs"]

    def output_receipt(self, job: int | str) -> Path:
        return self.division.with_name(f"job-{job}")

    def in_round(self, number: int | str) -> "Plan":
        return replace(self, round=int(number))

    def runs_of(self, job: int) -> list[int]:
        return (self.batches if self.round is None else self.round_batches(self.round))[job]

    def share_out(self, numbers: list[int]) -> list[list[int]]:
        """These runs as jobs. A shared queue leaves no core idle while another works through slow runs."""
        return (
            [numbers] * min(self.jobs_at_once, len(numbers)) if self.jobs_at_once else self.jobs.pack(numbers)
        )

    @property
    def jobs(self) -> Jobs:
        return Jobs(self.study.simulator, self.cluster_limit, self.executor)

    def job_resources(self) -> dict[str, Any]:
        """Of each simulation job."""
        return self.jobs.for_runs(max(map(len, self.batches), default=1))

    def round_resources(self) -> dict[str, Any]:
        """Of each simulation job in later rounds, whose sizes are not known yet."""
        assert self.study.design.adapt
        return self.jobs.for_runs(len(self.jobs.pack(range(largest_batch(self.study.design.adapt)))[0]))

    @cached_property
    def claim(self) -> Claim:
        return Claim(self.results.state / "owner.json")

    def own(self) -> None:
        """Become the one process that works on these results, until it ends or releases the claim."""
        if self.is_owned:
            return
        if not self.claim.acquire():
            owner = self.claim.last_owner()
            raise GaspError(
                f"The study in {self.results.root} is already running, as process {owner['pid']} on "
                f"{owner['host']}. Watch it with `gasp status`, or stop it first. If that was another "
                "machine or container and it has died, try again in three minutes."
            )
        atexit.register(self.claim.release)
        self.is_owned = True

    def _run_count(self) -> int:
        design = self.study.design
        if not design.file:
            return self.study.design_size * design.replicates + design.test_runs
        points = designs.design_points(self.study, self.results.runs)
        return len(points.training) * design.replicates + len(points.test)

    def files_read(self) -> list[Path]:
        if self.study.data:
            return [*self.study.data.files(self.study.folder), *sample_files(self.study)]
        design = [locate(self.study.folder, self.study.design.file)] if self.study.design.file else []
        return design + sample_files(self.study)

    def _check_folder(self) -> None:
        """Snakemake deletes a rule's outputs before it starts, so none may be a file of the user's."""
        root, remedy = self.results.root, "Choose another folder with --results."
        if root.exists() and not root.is_dir():
            raise GaspError(f"{root} is a file, not a folder. {remedy}")
        outputs = {path.resolve() for step in STEPS for path in self.written_by(step)}
        for path in self.files_read():
            require_file(path)
            if outputs & {path.resolve(), *path.resolve().parents}:
                raise GaspError(
                    f"{path} is read by the study and would be overwritten by it. Copy it elsewhere."
                )
        ours = self.results.state.exists() or (self.results.runs / "history.json").exists()
        if not ours and (taken := sorted(path.name for path in outputs if path.exists())):
            raise GaspError(
                f"{root} holds {', '.join(taken)}, which gasp did not write and would replace. {remedy}"
            )

    def gather_again(self) -> None:
        self.clear_stamps("gather")
        self._name_stamps()

    def _name_stamps(self) -> None:
        self.digests = {name: digest(settings) for name, settings in self._settings_by_step().items()}
        # Whether another version's ensemble can be replaced is settled when the study starts.
        if not (self.study.simulator and self.is_gathered_by_another_version):
            self._add_cell_weights()

    def _add_cell_weights(self) -> None:
        """They are read with the outputs. A change has the runs read again, but only if those are there."""
        study, step = self.study, "gather" if self.study.simulator else "import_runs"
        stamps = sorted(self.stamp(step).parent.glob(f"{self.stamp(step).name}*"))
        weights = study.analysis.cell_weights.items()
        if stamps and study.simulator and not RunStore(self.results.runs, self.versions).has_records():
            self.digests[step] = stamps[0].suffix[1:]
        elif read := {name: one for name, one in weights if study.is_reduced(name) or one[:4] != "cos("}:
            self.digests[step] += f"-{digest(read)}"

    def _settings_by_step(self) -> dict[str, Any]:
        study, cache = self.study, self.results.state / "hashes"
        given: dict[str, Any] = study.model_dump(exclude_defaults=True) | {"seed": study.seed}
        given["output_emulators"] = {
            name: output.pop("emulator", None) for name, output in given.get("outputs", {}).items()
        }
        if study.data and any(given.get("outputs", {}).values()):
            given["data"]["each_output"] = given["outputs"]
        given["files"] = [[path.name, content_hash(path, cache)] for path in self.files_read()]
        given["input_order"] = list(study.inputs)
        if study.simulator:
            readers = [
                file
                for o in study.outputs.values()
                if o.python
                for file in source_files(o.python, study.folder)
            ]
            given["readers"] = [content_hash(path) for path in sorted(with_imports(readers, study.folder))]
            given["runs"] = [self.versions, self.seeded]
            given["max_failed"] = study.simulator.max_failed
        return {step: settings_used(step, given, __version__) for step in STEPS}


def _read_jobs(path: Path) -> dict[str, Any]:
    if (record := read_record(path)) is None:
        raise GaspError(f"{path} is damaged. Remove its folder, and run again.")
    return record


def _default_results(study: Study) -> Path:
    """results/<name> here, unless this study has been run from its own folder or one above it."""
    here = Path("results", study.name)
    for folder in [] if here.exists() or study.data else [study.folder, *study.folder.parents]:
        state = Results(folder / here).state
        if not os.path.isdir(state):
            continue
        if folder == study.folder or (read_record(state / SAVED) or {}).get("folder") == str(study.folder):
            return folder / here
    return here


def _holds_study(path: Any, config: Mapping[str, Any]) -> bool:
    """Whether the config is this file unchanged; then we read it ourselves, for its lines and its folder."""
    import yaml

    own = {key: value for key, value in config.items() if key != "results"}
    return os.path.isfile(path) and yaml.safe_load(Path(path).read_bytes()) == json.loads(
        json.dumps(own, default=str)
    )
