"""Outputs that move in steps, as counts do. A smooth draw of 0.3 is no count above zero."""

from dataclasses import dataclass

import numpy as np

from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.geometry import is_gridded
from gasp.emulator.fitted_model import FittedModel

_SAMPLED_CELLS = 256
_MOST_STEPS = 1000  # with more between the least and the greatest value, rounding changes nothing


@dataclass(frozen=True)
class Lattice:
    origin: float
    step: float

    def nearest(self, values: Array) -> Array:
        # The last digits are rounded off, so that a threshold such as 0.3 is met exactly.
        digits = 9 - int(np.floor(np.log10(self.step)))
        return np.round(self.origin + self.step * np.rint((values - self.origin) / self.step), digits)


def lattice_of(model: FittedModel, space: Space) -> Lattice | None:
    inputs = zip(space.specs, model.points.values.T, strict=True)
    if any(spec.kind == "continuous" and is_gridded(column) for spec, column in inputs):
        return None  # the steps may be those of the design
    y = model.outputs.block(model.outputs.spread(_SAMPLED_CELLS)).values
    values = np.unique(y)
    step = float(np.diff(values).min())
    steps = (values - values[0]) / step
    if steps[-1] > _MOST_STEPS or not np.allclose(steps, np.rint(steps), rtol=0, atol=1e-4):
        return None
    # An output that is linear in one input of a Latin hypercube has even steps too, but meets none twice.
    inner = y[(values[0] < y[:, 0]) & (y[:, 0] < values[-1]), 0]
    if len(inner) and len(np.unique(inner)) == len(inner) and (values % 1).any():
        return None
    return Lattice(float(values[0]), float(np.ptp(values) / np.rint(steps[-1])))
