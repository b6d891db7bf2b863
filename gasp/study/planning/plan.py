"""What the Snakefile needs to know of a study. Every cluster job builds this, so it loads nothing heavy.

A step is current when its provenance holds. That needs none of Snakemake's metadata, so it is the same when
results are moved or run from elsewhere.
"""

import atexit
import json
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gasp import __version__
from gasp.errors import GaspError
from gasp.io.patterns import locate
from gasp.io.text import require_file
from gasp.simulation.claims import Claim
from gasp.simulation.fingerprint import Fingerprint, Parts, fingerprint
from gasp.simulation.reads.files import SeenFiles, as_records, content_hash, from_records
from gasp.simulation.reads.trace import way
from gasp.simulation.records import digest, read_record, write_record
from gasp.simulation.running.runner import takes_seed
from gasp.simulation.settings import Simulator
from gasp.simulation.store import RunStore
from gasp.simulation.versions import Versions
from gasp.study.bundle import DEFAULT_EXAMPLE, EXAMPLES
from gasp.study.config.schema import Study, load_study, parse_study, restore_study
from gasp.study.layout import Results
from gasp.study.planning import designs, old_stamps
from gasp.study.planning.catalogue import AUXILIARY_STEPS, LASTING_STEPS, STEPS
from gasp.study.planning.dependent_designs import sample_files
from gasp.study.planning.jobs import Jobs
from gasp.study.planning.provenance import Provenance
from gasp.study.planning.stopping import largest_batch

SAVED = "plan.json"


@dataclass
class Plan:
    """A study as it stood when it was started: later edits do not reach a study that is running."""

    study: Study
    results: Results
    parts: Parts = field(default_factory=dict)
    simulator_files: SeenFiles = field(default_factory=dict)
    versions: list[str] = field(default_factory=list)
    seeded: bool = False
    # For each step, a digest of each setting that it uses.
    digests: dict[str, dict[str, str]] = field(default_factory=dict)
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
            named = fingerprint(study.simulator, study.folder, plan.results.hashes)
            plan.parts, plan.simulator_files = named.parts, named.files
            versions = plan.known_versions()
            version = versions.identify()
            if same_as is not None:
                versions.declare_same(version, same_as)
            plan.versions = versions.group(version)
            plan.retry = RunStore(plan.results.runs, plan.versions).worth_retrying(
                study.simulator.resources.memory
            )
            plan.seeded = takes_seed(study.simulator, study.folder, list(study.inputs))
        plan._digest_settings()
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
        files = from_records(saved.pop("simulator_files", {}))
        saved.pop("sources", None)  # as releases up to 0.2.0 listed them
        return cls(study, Results(results), simulator_files=files, **saved)

    def save(self) -> dict[str, Any]:
        return {
            entry.name: getattr(self, entry.name) for entry in fields(self) if entry.name != "results"
        } | {
            "study": self.study.settings(),
            "folder": str(self.study.folder),
            "simulator_files": as_records(self.simulator_files),
        }

    @property
    def simulator(self) -> Simulator:
        assert self.study.simulator
        return self.study.simulator

    @property
    def steps(self) -> list[str]:
        absent = ("import_runs",) if self.study.simulator else ("design", "simulate", "gather")
        return [name for name in STEPS if name not in (*absent, *AUXILIARY_STEPS)]

    @cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(
            self.simulator, self.study.folder, self.results.hashes, self.parts, self.simulator_files
        )

    def known_versions(self) -> Versions:
        """With the one that made ensemble.nc, whose record may have gone with runs/."""
        gathered = Provenance.load(self.results, "gather")
        remembered = gathered.simulator if gathered else old_stamps.simulator(self.results, self.fingerprint)
        return Versions(self.results.runs, self.fingerprint, remembered)

    def stamp(self, step: str) -> Path:
        """Its presence tells Snakemake that the step is current."""
        return self.results.state / "done" / step

    def provenance(self, step: str) -> Provenance | None:
        if (own := Provenance.load(self.results, step)) or step not in LASTING_STEPS:
            return own
        return old_stamps.provenance(self, step)

    def changes(self, step: str) -> list[str]:
        """What is no longer as it was when the step was done. Nothing, if the step is current."""
        if (past := self.provenance(step)) is None or not all(map(Path.exists, self.written_by(step))):
            return ["results"]
        changes = past.changes(self._basis(step), self.study.folder, self.results)
        # Without the runs, the analysis finds the weights in ensemble.nc or says that it cannot.
        is_last_copy = step == "gather" and changes == ["cell_weights"] and not self._has_runs()
        return [] if is_last_copy else changes

    def is_current(self, step: str) -> bool:
        return not self.changes(step)

    def clear_stamps(self, step: str) -> None:
        """Also of any step that writes the same files."""
        for name in [name for name, other in STEPS.items() if set(other.writes) & set(STEPS[step].writes)]:
            for stamp in [self.stamp(name), *old_stamps.stamps(self.results, name)]:
                stamp.unlink(missing_ok=True)
            if past := Provenance.load(self.results, name):
                replace(past, finished=None).save(self.results, name)

    def write_stamp(
        self, step: str, job: int | None = None, read: SeenFiles | None = None, runs: SeenFiles | None = None
    ) -> None:
        """The step is done. It `read` these files beside those that the study names, and these of `runs`."""
        receipt, now = self.output_receipt if step == "fit_outputs" else self.receipt, time.time()
        if step not in AUXILIARY_STEPS:
            root = self.results.root
            wrote = [
                str(file.relative_to(root)) for path in self.written_by(step) for file in path.glob("[!.]*")
            ]
            simulator = self.known_versions().remember(self.versions[0]) if step == "gather" else {}
            made = Provenance(self._basis(step), now, __version__, read or {}, runs or {}, wrote, simulator)
            made.save(self.results, step)
        write_record(self.stamp(step) if job is None else receipt(job), {"finished": now}, durable=False)

    def _basis(self, step: str) -> dict[str, Any]:
        """Its settings, and which results it starts from."""
        if step in LASTING_STEPS:
            return self.digests[step]
        basis: dict[str, Any] = {**self.digests[step], "gasp": __version__}
        for other in set(STEPS[step].needs) & set(self.steps):
            past = self.provenance(other)
            contents = [content_hash(file, self.results.hashes) for file in self.written_by(other)]
            basis[other] = [past and past.finished, *contents]
        return basis

    def _has_runs(self) -> bool:
        return RunStore(self.results.runs, self.versions).has_records()

    @property
    def runs_are_cleared(self) -> bool:
        """Whether ensemble.nc is all that is left of the runs."""
        return bool(self.study.simulator) and not self._has_runs() and self.is_current("gather")

    def refusal(self) -> str | None:
        """Why the study may not go on: it would pay again for runs that only ensemble.nc still holds."""
        if not (self.study.simulator and self.results.ensemble.exists()) or self._has_runs():
            return None
        past, changes = self.provenance("gather"), self.changes("gather")
        if not (past and changes and past.simulator.keys() & set(self.versions)):
            return None
        points = self.digests["gather"]["points"]
        if past.settings.get("points", points) != points and not self.study.design.file:
            return None
        return (
            f"The study has changed ({', '.join(changes[:5])}), but the folders of the runs in "
            f"{self.results.ensemble} have been removed, so none of them can be reused. Put runs/ back, or "
            "undo the change. To run every point again, move ensemble.nc away."
        )

    @property
    def is_gathered_by_another_version(self) -> bool:
        past = self.provenance("gather")
        return past is not None and past.gasp_version != __version__ and self.is_current("gather")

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
        return self.results.state / "receipts" / "outputs" / "division.json"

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

    def _digest_settings(self) -> None:
        study, given = self.study, self.study.sections()
        # Runs are paired with their files by the paths, so those count beside the contents.
        given["files"] = [
            [way(str(path), str(study.folder)) if study.data else "", content_hash(path, self.results.hashes)]
            for path in self.files_read()
        ]
        given["simulator"] = [sorted(self.versions), self.seeded]
        given["points"] = study.simulator and designs.space(study)
        hashed = {key: digest(value) for key, value in given.items()}
        self.digests = {name: {key: hashed[key] for key in step.uses} for name, step in STEPS.items()}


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
