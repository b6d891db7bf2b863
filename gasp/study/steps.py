"""The steps of a study: what each is called, what it depends on and the results it writes."""

from typing import NamedTuple


class Step(NamedTuple):
    label: str
    # The function of the step's name in this module of gasp.study.
    module: str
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
    "design": Step("Writing the design", "simulation_steps", (), _DESIGN, ("design",)),
    "simulate": Step("Simulating", "simulation_steps", ("design",), (), ()),
    "gather": Step(
        "Gathering outputs", "simulation_steps", ("design", "simulate"), _DESIGN + _READING, ("ensemble",)
    ),
    "import_runs": Step("Reading the runs", "existing", (), (*_INPUTS, "data"), ("design", "ensemble")),
    "fit": Step("Fitting emulators", "analysis_steps", ("gather", "import_runs"), _EMULATOR, ("emulators",)),
    "validate": Step("Validating", "analysis_steps", ("fit",), _ANALYSIS, ("validation",)),
    "indices": Step("Sensitivity indices", "analysis_steps", ("fit",), _ANALYSIS, ("indices",)),
    "screen": Step("Screening inputs", "analysis_steps", ("fit", "indices"), _ANALYSIS, ("screening",)),
    "effects": Step("Main and joint effects", "analysis_steps", ("fit", "indices"), _ANALYSIS, ("effects",)),
    "distribution": Step("Output distributions", "analysis_steps", ("fit",), _ANALYSIS, ("distribution",)),
    "summarise": Step("Summarising", "summary", _RESULTS, ("name", *_ANALYSIS), ("summary",)),
    "figures": Step("Drawing figures", "report_steps", ("summarise",), ("name", "report"), ("figures",)),
    "report": Step("Writing the report", "report_steps", ("figures",), ("name", "report"), ("report",)),
}
