"""What a study's first runs already show of the settings that are used only after its last."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

from gasp.errors import GaspError
from gasp.study.planning.plan import Plan


class FirstRuns:
    """Neither a transform nor a weight applies to what is the same in every run, such as a boundary held
    at 0 or a constant output, which is skipped. So it takes two runs to tell that a value is at fault.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._study = plan, plan.study
        self._earlier: Mapping[str, Any] | None = None
        self._names: dict[str, None] = {}
        self._count = 0
        # What will be an error unless the cells at fault never vary.
        self.doubts: list[str] = []

    def check(self, values: Mapping[str, Any]) -> bool:
        """Raise if the analysis is bound to fail. Returns whether there is no need to see another run."""
        study, earlier = self._study, self._earlier
        self._earlier, self._count = values, self._count + 1
        self._names |= dict.fromkeys(values)
        # A function may leave an output out of some runs. Those fail, and `stop_after` says how many may.
        patience = 1 if study.outputs else self._plan.simulator.stop_after
        if self._count == patience:
            study.analysis.check_outputs(self._names)
        for name, value in values.items():
            if name in study.analysis.cell_weights or study.emulator_for(name).transform not in (
                None,
                "none",
            ):
                self._check_output(name, value, earlier and earlier.get(name), is_alone=len(values) == 1)
        if self._count < patience and study.analysis.unknown_outputs(self._names):
            return False
        return earlier is not None or not self.doubts

    def _check_output(self, name: str, value: Any, earlier: Any, is_alone: bool) -> None:
        # Only here, so that most simulation jobs never load them.
        import numpy as np
        import xarray as xr

        from gasp.emulator.data.outputs import Outputs
        from gasp.emulator.data.transform import NAMED
        from gasp.io.outputs.weights import cell_weights
        from gasp.study.fitted import skipped_outputs

        if name in skipped_outputs(self._plan.results):
            return
        output = xr.DataArray(value, name=name)
        cells = output.values.ravel()
        present, varies = np.isfinite(cells), np.zeros(len(cells), bool)
        # Cells in another order cannot be compared, and a run with further gaps will count as failed.
        if earlier is not None and xr.DataArray(earlier).notnull().equals(output.notnull()):
            varies[Outputs(xr.DataArray(np.stack([np.ravel(earlier), cells]))).active] = True
            cells = np.minimum(cells, np.ravel(earlier))

        def judge(faulty: Any, message: str) -> None:
            # A study whose only output is constant has no report either.
            if (faulty & varies).any() or (is_alone and (faulty & present).all()):
                raise GaspError(f"{message} No finished run is repeated for that.")
            if faulty[present].any():
                self.doubts.append(message)

        if transform := NAMED.get(kind := self._study.emulator_for(name).transform or ""):
            rising = np.append(np.sort(cells[present]), np.inf)
            least = rising[bisect_left(rising, True, key=lambda y: transform.admits(np.array([y])))]
            judge(
                cells < least,
                f"The {kind} transform cannot take {np.nanmin(cells):g}, which a run gave for {name!r}. "
                "Change `transform` or leave it out.",
            )
        setting = self._study.analysis.cell_weights.get(name)
        if setting and not self._study.is_reduced(name):
            flat = cell_weights(output, setting).on(output).ravel()
            judge(
                ~(np.isfinite(flat) & (flat >= 0) & flat.any()),
                f"The cell weights of {name!r} must be numbers, finite, not negative and not all zero. "
                "Change `analysis.cell_weights`.",
            )
