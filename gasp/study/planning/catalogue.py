"""The steps of a study: what each is called, what it depends on and the results it writes."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Step(NamedTuple):
    """The work is the function `run` in the module of gasp.study.steps that has the step's name."""

    label: str
    needs: tuple[str, ...]
    # Settings. A change in one repeats the step, and with it every step that needs it.
    uses: tuple[str, ...]
    # Properties of Results.
    writes: tuple[str, ...]


_INPUTS = ("seed", "inputs", "input_order", "files", "dependence")
_DESIGN = (*_INPUTS, "design", "runs")
_READING = ("outputs", "readers", "max_failed")
_EMULATOR = ("seed", "emulator", "output_emulators")
_ANALYSIS = ("seed", "analysis")
_RESULTS = ("validate", "indices", "screen", "effects", "distribution")

STEPS = {
    "design": Step("Writing the design", (), _DESIGN, ("design",)),
    "simulate": Step("Simulating", ("design",), (), ()),
    "adapt": Step("Choosing further runs", ("design", "simulate"), (), ()),
    "gather": Step("Gathering outputs", ("design", "simulate"), _DESIGN + _READING, ("ensemble",)),
    "import_runs": Step("Reading the runs", (), (*_INPUTS, "data"), ("design", "ensemble")),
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
    "report": Step("Writing the report", ("figures",), ("name", "report"), ("report",)),
}

# These write no result of their own, and run only as often as the steps around them need.
AUXILIARY_STEPS = ("simulate", "adapt", "divide", "fit_outputs")

# The stamps of these steps must keep their names in every release: once runs/ has been cleared away, they
# are all that stands between an upgrade and running the simulator again.
FIRST_VERSION = "0.1.0"
LASTING_STEPS = ("design", "gather")
_FIRST_SETTINGS = (
    *("seed", "inputs", "input_order", "files", "design", "runs"),
    *("outputs", "readers", "max_failed"),
)


def settings_used(step: str, given: Mapping[str, Any], version: str) -> list[Any]:
    """What the name of the step's stamp is a digest of."""
    uses = STEPS[step].uses
    if step not in LASTING_STEPS:
        return [version, *(given.get(key) for key in uses if key != "dependence" or key in given)]
    later = [[key, given[key]] for key in uses if key not in _FIRST_SETTINGS and given.get(key)]
    return [FIRST_VERSION, *(given.get(key) for key in _FIRST_SETTINGS if key in uses), *later]
