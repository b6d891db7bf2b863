"""The commands and their options. Each imports what it needs when called, so that --help is instant."""

import atexit
import gc
import os
import signal
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from gasp import __version__
from gasp.errors import GaspError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)


def _text(metavar: str, description: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=description, show_default=False)


Text = str | None
StudyFile = Annotated[Path, Argument(metavar="STUDY.yaml", help="The study file, or its folder.")]
ResultsFolder = Annotated[Path | None, _text("DIR", "The results folder. By default, results/<name>.")]
Cores = Annotated[int | None, Option(min=1, metavar="N", help="Cores to use. By default, all.")]
Profile = Annotated[Text, _text("NAME", "A Snakemake profile: `slurm`, or your own.")]
SnakemakeOptions = Annotated[
    list[str] | None, Argument(metavar="-- SNAKEMAKE OPTIONS", help="Passed on as given.")
]
Separator = Annotated[
    Text, _text("MARK", "What divides columns: comma, semicolon, tab, space or a character.")
]
Decimal = Annotated[Text, _text("MARK", "The decimal mark: point or comma.")]
Encoding = Annotated[Text, _text("NAME", "The text encoding, such as cp1251.")]
Sheet = Annotated[Text, _text("SHEET", "The sheet of a workbook, by name or counting from 1.")]
Header = Annotated[int | None, _text("LINE", "The line of the column names; 0 if there is none.")]
Names = Annotated[Text, _text("A,B", "Column names, for a table without a header.")]
Missing = Annotated[Text, _text("A,B", "Further values that mean 'no result', such as -9999.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gasp {__version__}")
        raise typer.Exit


@app.callback()
def _gasp(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Find which inputs of a slow simulator matter, how, and how sure you can be."""


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the study.")],
    example: Annotated[
        str, _text("NAME", "borehole (the default), piston, spill, circuit, flood, mpi or slope.")
    ] = "borehole",
) -> None:
    """Write a commented study that runs as it is."""
    from gasp.cli.commands import write_example

    write_example(folder, example)


@app.command()
def check(study: StudyFile, results: ResultsFolder = None) -> None:
    """Check a study and try one simulator run."""
    from gasp.cli.commands import check_study

    check_study(study, results)


@app.command()
def run(
    study: StudyFile,
    snakemake_options: SnakemakeOptions = None,
    results: ResultsFolder = None,
    cores: Cores = None,
    profile: Profile = None,
    dry_run: Annotated[bool, Option("--dry-run", "-n", help="Only say what would be done.")] = False,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run the failed runs again.")] = False,
    same_as: Annotated[
        Text, _text("VERSION", "Declare that the simulator gives the same results as this earlier version.")
    ] = None,
) -> None:
    """Run a study, or go on from where it stopped."""
    from gasp.cli.commands import run_study
    from gasp.study.config.schema import load_study
    from gasp.study.execution.options import Execution
    from gasp.study.planning.plan import Plan

    execution = Execution(cores, profile, [*(snakemake_options or []), *["--dry-run"] * dry_run])
    run_study(Plan.of(load_study(study), results, same_as), execution, retry_failed)


@app.command()
def status(study: StudyFile, results: ResultsFolder = None) -> None:
    """Show how far a study has got."""
    from gasp.study.config.schema import load_study
    from gasp.study.execution.status import describe
    from gasp.study.planning.plan import Plan

    print(*describe(Plan.of(load_study(study), results)), sep="\n")


@app.command()
def analyze(
    context: typer.Context,
    table: Annotated[str, Argument(metavar="RUNS.csv", help="A table with a row for each run.")],
    snakemake_options: SnakemakeOptions = None,
    outputs: Annotated[Text, _text("A,B", "The columns or variables to analyse; * and ? work.")] = None,
    fields: Annotated[
        list[str] | None, _text("NAME=A,B", "Columns to analyse as one output.", "--field")
    ] = None,
    output_file: Annotated[
        Text,
        _text("FILE", "The outputs, if not in the table: a table, arrays, or like run_{run}.nc.", "--data"),
    ] = None,
    test_table: Annotated[Text, _text("TEST.csv", "Further runs, used only to validate.", "--test")] = None,
    test_output_file: Annotated[Text, _text("FILE", "The outputs of the test runs.", "--test-data")] = None,
    preset: Annotated[Text, _text("NAME", "auto (the default), robustgasp, gasp or mlegp.")] = None,
    nugget: Annotated[Text, _text("VALUE", "none, estimate, or the noise's share of the variance.")] = None,
    seed: Annotated[int | None, _text("N", "The seed of the analysis.")] = None,
    results: ResultsFolder = None,
    cores: Cores = None,
    profile: Profile = None,
    inputs: Annotated[Text, _text("A,B", "The input columns. By default, all that are left.")] = None,
    ignore: Annotated[Text, _text("A,B", "Columns to leave out.")] = None,
    id: Annotated[Text, _text("COLUMN", "The column that names each run and joins the files.")] = None,
    status: Annotated[Text, _text("COLUMN", "The column that says whether each run succeeded.")] = None,
    success: Annotated[Text, _text("A,B", "The values of that column that mean success.")] = None,
    run_dimension: Annotated[Text, _text("NAME", "The dimension that counts the runs.")] = None,
    mask: Annotated[Text, _text("NAME", "A variable that is 0 or missing in cells to leave out.")] = None,
    coordinate: Annotated[
        Text, _text("NAME", "The coordinate of each run's table, or of a wide one.")
    ] = None,
    reduce: Annotated[
        Text, _text("HOW", "One number from each series: first, last, min, max, mean or sum.")
    ] = None,
    test_sheet: Annotated[Text, _text("SHEET", "The sheet of the --test workbook.")] = None,
    output_sheet: Annotated[Text, _text("SHEET", "The sheet of the --data workbook.")] = None,
    sheet: Sheet = None,
    separator: Separator = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    header: Header = None,
    names: Names = None,
    missing: Missing = None,
) -> None:
    """Analyse runs that exist already."""
    from gasp.cli.commands import run_study
    from gasp.cli.flags import study_from_flags
    from gasp.study.execution.options import Execution
    from gasp.study.planning.plan import Plan

    execution = Execution(cores, profile, snakemake_options or [])
    run_study(Plan.of(study_from_flags(context.params), results), execution)


@app.command()
def predict(
    context: typer.Context,
    results: Annotated[Path, Argument(metavar="RESULTS_DIR", help="The results folder of a study.")],
    points: Annotated[Path, Argument(metavar="NEW.csv", help="A table with a column for each input.")],
    output: Annotated[
        Path, _text("FILE", "Where to write: a .csv, .tsv, .xlsx or .nc file.", "--output", "-o")
    ],
    level: Annotated[float, Option(metavar="P", help="The probability that an interval holds.")] = 0.95,
    sheet: Sheet = None,
    separator: Separator = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    header: Header = None,
    names: Names = None,
) -> None:
    """Predict the outputs at new inputs, with intervals."""
    from gasp.cli.commands import predict_table
    from gasp.cli.flags import table_options

    predict_table(results, points, table_options(context.params), output, level)


@app.command()
def propose(
    results: Annotated[Path, Argument(metavar="RESULTS_DIR", help="The results folder of a study.")],
    output: Annotated[Path, _text("FILE", "Where to write: a .csv file.", "--output", "-o")],
    runs: Annotated[int, Option(min=1, metavar="N", help="How many runs to choose.")] = 10,
    seed: Annotated[int, Option(min=0, metavar="N", help="The seed of the search.")] = 0,
) -> None:
    """Choose the runs that would help most, to launch yourself."""
    from gasp.cli.commands import propose_table

    propose_table(results, runs, output, seed)


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


def run_command_line() -> None:
    # Searching the libraries for garbage at the end would take longer than many a command.
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    warnings.formatwarning = lambda message, *_, **__: f"Note: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace", line_buffering=True)  # type: ignore[union-attr]
    try:
        app(prog_name="gasp")
    except GaspError as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        place = f" ({os.fsdecode(error.filename)})" if isinstance(error.filename, str | Path) else ""
        sys.exit(f"Error: {error.strerror or error}{place}.")
