"""The steps of a study: what each is called, what it depends on and the results it writes."""

from typing import NamedTuple


class Step(NamedTuple):
    """The work is the function `run` in the module of gasp.study.steps that has the step's name."""

    label: str
    needs: tuple[str, ...]
    # Keys of `Study.sections`, "files", "points" or "simulator". A change in one repeats the step, and with
    # it every step that needs it.
    uses: tuple[str, ...]
    # Properties of Results.
    writes: tuple[str, ...]


_INPUTS = ("seed", "inputs", "files", "dependence")
_DESIGN = (*_INPUTS, "design", "points", "simulator")
_READING = ("outputs", "cell_weights")
_EMULATOR = ("seed", "emulator")
_ANALYSIS = ("seed", "analysis")
_RESULTS = ("validate", "indices", "screen", "effects", "distribution")

STEPS = {
    "design": Step("Writing the design", (), _DESIGN, ("design",)),
    "simulate": Step("Simulating", ("design",), (), ()),
    "adapt": Step("Choosing further runs", ("design", "simulate"), (), ()),
    "gather": Step(
        "Gathering outputs", ("design", "simulate"), (*_DESIGN, *_READING, "max_failed"), ("ensemble",)
    ),
    "import_runs": Step("Reading the runs", (), (*_INPUTS, *_READING, "data"), ("design", "ensemble")),
    "divide": Step("Sharing the outputs out among jobs", ("gather", "import_runs"), (), ()),
    "fit_outputs": Step("Fitting and analysing in jobs", ("divide",), (), ()),
    "fit": Step("Fitting emulators", ("gather", "import_runs"), _EMULATOR, ("emulators",)),
    "validate": Step("Validating", ("fit",), _ANALYSIS, ("validation",)),
    "indices": Step("Sensitivity indices", ("fit",), _ANALYSIS, ("indices",)),
    "screen": Step("Screening inputs", ("fit", "indices"), _ANALYSIS, ("screening",)),
    "effects": Step("Main and joint effects", ("fit", "indices"), _ANALYSIS, ("effects",)),
    "distribution": Step("Output distributions", ("fit",), _ANALYSIS, ("distribution",)),
    "summarise": Step("Summarising", _RESULTS, ("name", *_ANALYSIS), ("summary",)),
    "figures": Step("Drawing figures", ("summarise",), ("name", "report"), ("figures",)),
    "report": Step("Writing the report", ("figures",), ("study",), ("report",)),
}

# These write no result of their own, and run only as often as the steps around them need.
AUXILIARY_STEPS = ("simulate", "adapt", "divide", "fit_outputs")

# Once runs/ has been cleared away these cannot be repeated, so they depend on no step and no version of gasp.
LASTING_STEPS = ("design", "gather")
