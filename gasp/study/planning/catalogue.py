"""The steps of a study: what each is called, what it depends on and the results it writes."""

from typing import NamedTuple


class Step(NamedTuple):
    """The work is the function `run` in the module of gasp.study.steps that has the step's name."""

    label: str
    needs: tuple[str, ...]
    # Settings. A change in one repeats the step, and with it every step that needs it.
    uses: tuple[str, ...]
    # Properties of Results.
    writes: tuple[str, ...]


_INPUTS = ("seed", "inputs", "input_order", "files")
_DESIGN = (*_INPUTS, "design", "runs")
_READING = ("outputs", "readers", "max_failed")
_EMULATOR = ("seed", "emulator", "output_emulators")
_ANALYSIS = ("seed", "analysis")
_RESULTS = ("validate", "indices", "screen", "effects", "distribution")

STEPS = {
    "design": Step("Writing the design", (), _DESIGN, ("design",)),
    "simulate": Step("Simulating", ("design",), (), ()),
    "gather": Step("Gathering outputs", ("design", "simulate"), _DESIGN + _READING, ("ensemble",)),
    "import_runs": Step("Reading the runs", (), (*_INPUTS, "data"), ("design", "ensemble")),
    "fit": Step("Fitting emulators", ("gather", "import_runs"), _EMULATOR, ("emulators",)),
    "validate": Step("Validating", ("fit",), _ANALYSIS, ("validation",)),
    "indices": Step("Sensitivity indices", ("fit",), _ANALYSIS, ("indices",)),
    "screen": Step("Screening inputs", ("fit", "indices"), _ANALYSIS, ("screening",)),
    "effects": Step("Main and joint effects", ("fit", "indices"), _ANALYSIS, ("effects",)),
    "distribution": Step("Output distributions", ("fit",), _ANALYSIS, ("distribution",)),
    "summarise": Step("Summarising", _RESULTS, ("name", *_ANALYSIS), ("summary",)),
    "figures": Step("Drawing figures", ("summarise",), ("name", "report"), ("figures",)),
    "report": Step("Writing the report", ("figures",), ("name", "report"), ("report",)),
}
