"""The emulators of a study: which runs each was fitted to, and the list of them kept in emulators/."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp.core.arrays import Mask
from gasp.errors import GaspError
from gasp.io.atomic import atomic_path
from gasp.io.ensemble import Ensemble
from gasp.io.names import file_stem
from gasp.study.layout import Results

FORMAT = 1


@dataclass(frozen=True)
class Fitted:
    """For each output with an emulator, its inputs as in a study file; for each without, the reason."""

    inputs: dict[str, dict[str, Any]]
    skipped: dict[str, str]
    warnings: list[str]

    def save(self, results: Results) -> None:
        write_json({"format": FORMAT, **asdict(self)}, results.emulators / "outputs.json")

    @classmethod
    def load(cls, results: Results) -> "Fitted":
        try:
            stored = json.loads((results.emulators / "outputs.json").read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise GaspError(
                f"{results.root} holds no fitted emulators. Give the results folder of a finished `gasp "
                "run` or `gasp analyze`."
            ) from error
        if stored.pop("format") > FORMAT:
            raise GaspError(f"{results.root} was written in a newer format. Upgrade gaspflow.")
        return cls(**stored)


def skipped_outputs(results: Results) -> set[str]:
    """Those that the last fit in this folder, if there was one, had to leave out."""
    try:
        return set(Fitted.load(results).skipped)
    except GaspError:
        return set()


def result_file(folder: Path, output: str, suffix: str = "") -> Path:
    return folder / f"{file_stem(output)}{suffix}.nc"


def write_json(content: Any, path: Path) -> None:
    with atomic_path(path) as draft:
        draft.write_text(
            json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8"
        )


def predictable_runs(
    ensemble: Ensemble, output: xr.DataArray, categories: Mapping[str, Sequence[str]]
) -> Mask:
    """The usable runs that can test an emulator that knows only these categories."""
    rows = usable_runs(ensemble, output)
    for column, labels in categories.items():
        rows &= ensemble.inputs[column].isin(labels).to_numpy()
    return rows


def usable_runs(ensemble: Ensemble, output: xr.DataArray) -> Mask:
    """The runs that succeeded, and the failed ones that gave all of this output even so."""
    usable = np.array(ensemble.ok)
    if output.ndim == 1:
        return np.isfinite(output.values)
    if not usable.all():
        expected = np.isfinite(output[int(usable.argmax())].values) if usable.any() else True
        for run in np.flatnonzero(~usable):
            finite = np.isfinite(output[run].values)
            usable[run] = finite.any() and (finite | np.logical_not(expected)).all()
    return usable
