"""What the commands do, and what they tell the user."""

import gc
import json
import re
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from gasp import progress
from gasp.cli.display import Display
from gasp.errors import GaspError, suggestion
from gasp.io.tables.options import TableOptions
from gasp.phrases import counted
from gasp.report.text.adaptation import is_short_of_target, outcome
from gasp.simulation.records import read_record
from gasp.study.bundle import EXAMPLES, example_names
from gasp.study.config.schema import load_study
from gasp.study.execution.launch import ask_cluster, assign_runs, launch, owning, runs_to_retry
from gasp.study.execution.options import Execution
from gasp.study.execution.rehearsal import feasible_campaign
from gasp.study.execution.snakemake_process import SnakemakeProcess
from gasp.study.execution.status import outdated_steps, runs_to_start, store_notes
from gasp.study.execution.trial import try_existing_runs, try_one_run
from gasp.study.execution.upgrade import renew_ensemble
from gasp.study.layout import Results
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.plan import SAVED, Plan

_OUTPUTS_IN_FULL = 4
_MOST_WARNINGS = 10
_UNWRITTEN = re.compile(r"(?i)\.(xls[mb]?|ods|parquet|feather|json|mat|np[yz]|h(df)?5|zarr|rd(s|a|ata)|nc4)")


def write_example(folder: Path, example: str) -> None:
    if example not in (names := example_names()):
        raise GaspError(
            f"There is no example {example!r}, only {', '.join(names)}.{suggestion(example, names)}"
        )
    files = sorted(path for path in (EXAMPLES / example).iterdir() if path.is_file())
    if taken := [str(folder / path.name) for path in files if (folder / path.name).exists()]:
        raise GaspError(f"{taken[0]} exists already, and is left as it is. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path in files:
        shutil.copyfile(path, folder / path.name)
    print(f"Wrote {', '.join(path.name for path in files)} in {folder}. Run it with:")
    print(f"  gasp run {shlex.quote(str(folder / 'study.yaml'))}")


def check_study(path: Path, results: Path | None) -> None:
    plan = Plan.of(load_study(path), results)
    print(f"{path} is a valid study.")
    if plan.study.data:
        print(*try_existing_runs(plan), sep="\n")
        return
    with owning(plan), Display() as display:
        display.listen("Trying one run", 0, None)
        lines = try_one_run(plan)
    print(*lines, sep="\n")


def run_study(plan: Plan, execution: Execution, retry_failed: bool = False) -> None:
    if execution.is_dry_run:
        to_start = _survey_runs(plan, execution, retry_failed)
        print(f"{counted(len(to_start), 'simulator run')} would start.")
        if later := _runs_to_choose(plan):
            print(f"Up to {later:,} more would be chosen in rounds.")
        steps = outdated_steps(plan, simulating=bool(to_start))
        print(f"Steps to do: {', '.join(steps)}." if steps else "Nothing to do: everything is up to date.")
        return
    try:
        runs_steps_here = execution.is_local or execution.fits_here
        with owning(plan), SnakemakeProcess(plan.log("snakemake"), runs_steps_here) as snakemake:
            ask_cluster(plan, execution)
            to_start = _survey_runs(plan, execution, retry_failed)
            if to_start or _runs_to_choose(plan):
                assign_runs(plan, to_start, execution)
            if to_start:
                print(f"Starting {counted(len(to_start), 'simulator run')}.")
            elif retry_failed and plan.study.simulator and _had_failures(plan):
                plan.gather_again()
            with Display(len(to_start) + _runs_to_choose(plan)) as display:
                worked = launch(plan, execution, snakemake.run, display.show)
    except KeyboardInterrupt:
        print("\nStopped. Finished runs are kept; run the same command to go on.", file=sys.stderr)
        sys.exit(130)
    _conclude(plan, bool(worked))


def _runs_to_choose(plan: Plan) -> int:
    return Campaign(plan).runs_to_choose if plan.study.design.adapt and not plan.is_current("gather") else 0


def _had_failures(plan: Plan) -> bool:
    """Outputs that could not be read when they were gathered may have become readable since."""
    from gasp.io.ensemble import open_ensemble

    if not plan.is_current("gather") or Campaign(plan).pending:
        return False
    with open_ensemble(plan.results.ensemble) as ensemble:
        return not ensemble.ok.all()


def _survey_runs(plan: Plan, execution: Execution, retry_failed: bool) -> list[int]:
    if not plan.study.simulator:
        return []
    # While the numerical libraries load, a quarter of the time would go in searching them for garbage.
    gc.set_threshold(100_000)
    with Display() as display:
        display.listen("Matching the design with finished runs", 0, None)
        campaign = feasible_campaign(plan, execution)
        if not execution.is_dry_run:
            campaign.save()
        if retry_failed:
            plan.retry = runs_to_retry(campaign)
            campaign = Campaign(plan)
        to_start = runs_to_start(plan, campaign)
    total = len(campaign.runs)
    print(
        f"{plan.study.name}: {counted(total, 'run')}, {total - len(to_start):,} finished. Results: "
        f"{plan.results.root}"
    )
    notes = store_notes(plan, campaign)
    if not (to_start or execution.is_dry_run):
        notes += renew_ensemble(plan, campaign)
    for note in notes:
        print(note)
    return to_start


def _conclude(plan: Plan, has_worked: bool) -> None:
    outdated = outdated_steps(plan)
    if not has_worked:
        print("Nothing to do: everything is up to date." if not outdated else "No step had to run.")
    if "summarise" not in outdated:
        summary = json.loads(plan.results.summary.read_bytes())
        if len(summary["outputs"]) > _OUTPUTS_IN_FULL:
            summary["findings"] = [
                line for entry in summary["outputs"].values() for line in entry["findings"][:1]
            ]
            if (more := len(summary["warnings"]) - _MOST_WARNINGS) > 1:
                summary["warnings"][_MOST_WARNINGS:] = [f"The report has {more} more."]
        if (adaptation := summary.get("adaptation")) and not is_short_of_target(adaptation):
            print("", *outcome(adaptation), sep="\n")
        for heading, key in (("Notices", "notices"), ("Findings", "findings"), ("Warnings", "warnings")):
            if sentences := summary.get(key):
                print(f"\n{heading}", *(f"  - {sentence}" for sentence in sentences), sep="\n")
    print(f"\nSteps left: {', '.join(outdated)}." if outdated else f"\nReport: {plan.results.report}")


def _say_if_stale(results: Path) -> None:
    """Results may be used far from their study, so files that cannot be found are no cause for alarm."""
    from gasp.io.notices import notice

    with suppress(GaspError, OSError):
        if (saved := read_record(Results(results).state / SAVED)) and Path(saved["folder"]).is_dir():
            plan = Plan.of(Plan.restore(saved, results).study, results)
            # An earlier release's results differ in those two ways without being wrong.
            if {*plan.changes("gather" if plan.study.simulator else "import_runs")} - {"gasp", "results"}:
                notice(
                    f"The simulator or the runs have changed since {results} was made. Run the study again."
                )


def predict_table(results: Path, points: Path, options: TableOptions, target: Path, level: float) -> None:
    if not Results(results).emulators.is_dir():
        raise GaspError(
            f"{results} holds no emulators. Give the results folder of a study that has been run."
        )
    if not 0 < level < 1:
        raise GaspError(f"--level is a probability, such as 0.95, and cannot be {level:g}.")
    if _UNWRITTEN.fullmatch(target.suffix):
        raise GaspError(
            f"gasp does not write {target.suffix} files. End the name in .csv, .tsv, .xlsx or .nc."
        )
    kept = [points, Results(results).design, Results(results).ensemble]
    if target.resolve() in [path.resolve() for path in kept]:
        raise GaspError(f"Writing to {target} would replace a file that is needed. Choose another with -o.")

    from gasp.io.tables.table import load_table
    from gasp.study.prediction import predict

    table = load_table(points, options)
    _say_if_stale(results)
    with Display() as display:
        progress.listen(display.listen)
        predict(results, table, target, level)
    print(f"Wrote predictions for {counted(len(table.frame), 'point')} to {target}")


def propose_table(results: Path, runs: int, target: Path, seed: int) -> None:
    folder = Results(results)
    if not (folder.emulators.is_dir() and folder.ensemble.is_file()):
        raise GaspError(
            f"{results} lacks emulators or their runs. Give the results folder of a finished `gasp run` or "
            "`gasp analyze`."
        )
    if target.suffix.lower() != ".csv":
        raise GaspError(f"The runs are written as CSV, so {target} must end in .csv.")
    saved = read_record(folder.state / SAVED)
    kept = [folder.design, *(Plan.restore(saved, results).files_read() if saved and target.exists() else [])]
    if target.resolve() in [path.resolve() for path in kept]:
        raise GaspError(f"Writing to {target} would replace a file that is needed. Choose another with -o.")

    from gasp.io.tables.table import write_table
    from gasp.study.proposals import next_runs

    _say_if_stale(results)
    with Display() as display:
        display.listen("Choosing runs", 0, None)
        table = next_runs(folder, runs, seed)
    write_table(table, target)
    print(f"Wrote {counted(len(table), 'run')} to {target}.")
