"""What a study's first runs already show of the settings that are used only after its last."""

from bisect import bisect_left
from collections.abc import Mapping
from typing import Any

from gasp.errors import GaspError
from gasp.study.config.schema import Study


class FirstRuns:
    """One run settles most things. But a field may have cells that are the same in every run, such as a
    boundary held at 0, which neither a transform nor a weight applies to. That takes a second run to tell.
    """

    def __init__(self, study: Study) -> None:
        self._study = study
        self._first: Mapping[str, Any] | None = None
        # What will be an error unless the cells at fault never vary.
        self.doubts: list[str] = []

    def check(self, values: Mapping[str, Any]) -> bool:
        """Raise if the analysis is bound to fail. Returns whether there is no need to see another run."""
        study, earlier = self._study, self._first
        study.analysis.check_outputs(values)
        for name, value in values.items():
            if name in study.analysis.cell_weights or study.emulator_for(name).transform not in (
                None,
                "none",
            ):
                self._check_output(name, value, earlier and earlier.get(name))
        self._first = values
        return earlier is not None or not self.doubts

    def _check_output(self, name: str, value: Any, earlier: Any) -> None:
        # Only here, so that most simulation jobs never load them.
        import numpy as np
        import xarray as xr

        from gasp.emulator.data.outputs import Outputs
        from gasp.emulator.data.transform import NAMED
        from gasp.io.outputs.weights import cell_weights

        output = xr.DataArray(value, name=name)
        cells = output.values.ravel()
        present, varies = np.isfinite(cells), np.zeros(len(cells), bool)
        if earlier is not None and np.shape(earlier) == output.shape:
            varies[Outputs(xr.DataArray(np.stack([np.ravel(earlier), cells]))).active] = True

        def judge(faulty: Any, message: str) -> None:
            if (faulty & varies).any() or faulty[present].all():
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
