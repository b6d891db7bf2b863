"""The `auto` emulator."""

from gasp.emulator.coding import Coding, Points
from gasp.emulator.folds import Selection
from gasp.emulator.options import Options
from gasp.emulator.outputs import Outputs
from gasp.emulator.parts import Part
from gasp.emulator.published import fit_layout


def fit_auto(
    coding: Coding, points: Points, outputs: Outputs, options: Options, notes: list[str]
) -> tuple[Part, Selection | None]:
    return fit_layout(coding, points, outputs, options, notes), None
