"""ensemble.nc: every run's inputs and outputs, whether we made the runs or were given them.

Each input and output is a variable along `run`. Outputs are stored contiguously and uncompressed, so a run
is one write, and a block of cells is one read for each run. A name that netCDF forbids, or that two things
share, is stored under a nearby one; the attribute `layout` leads back to the user's.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from gasp import __version__
from gasp.errors import GaspError, GaspWarning, suggestion
from gasp.io.atomic import atomic_path
from gasp.io.names import variable_name
from gasp.io.netcdf import create_file, open_dataset, storable
from gasp.io.notices import Doubt, Heard

FORMAT_VERSION = 1

_OWN_NAMES = ("run", "run_is_test", "run_ok", "run_failure", "run_id", "run_killed", "run_last_words")
# Others, such as valid_range or bounds, describe the source file and would be wrong here.
_KEPT_ATTRS = (
    "units",
    "long_name",
    "standard_name",
    "description",
    "axis",
    "positive",
    "calendar",
    "cell_role",
    "averaged_with",
)


class EnsembleWriter:
    """Takes outputs a run or a block of runs at a time. Whatever is never put stays NaN."""

    def __init__(self, file: Any, inputs: pd.DataFrame, specs: Mapping[str, Mapping[str, Any]]) -> None:
        self.notices: list[str] = []
        self.doubts: list[str] = []
        self._file = file
        self._reasons = [""] * len(inputs)
        self._killed, self._last_words = [False] * len(inputs), [""] * len(inputs)
        self._taken = set(_OWN_NAMES)
        self._outputs: dict[str, dict[str, Any]] = {}
        self._coordinates: dict[tuple[object, ...], dict[str, xr.Variable]] = {}
        self._inputs = {str(name): self._claim(str(name)) for name in inputs}
        file.createDimension("run", len(inputs))
        self._store("run", xr.Variable("run", np.arange(len(inputs))))
        for name, stored in self._inputs.items():
            self._store(stored, xr.Variable("run", inputs[name].to_numpy(), specs.get(name)))

    def put(self, name: str, run: int, value: xr.DataArray | float) -> None:
        """Store one run's value of an output. The first value sets the output's grid and units."""
        self._write(name, run, np.asarray(value)[np.newaxis], value)

    def put_block(self, name: str, start: int, values: xr.DataArray) -> None:
        """Store consecutive runs, which lie along the first dimension of `values`."""
        self._write(name, start, values.to_numpy(), values.isel({values.dims[0]: 0}, drop=True))

    def fail(self, run: int, reason: str, *, killed: bool = False, last_words: str = "") -> None:
        """Count a run as failed, or as `killed` from outside. Outputs that were put for it are kept."""
        self._killed[run], self._last_words[run] = killed, last_words
        self._reasons[run] = self._reasons[run] or reason or "failed"

    def tell(self, heard: Heard) -> None:
        self.notices += heard.of(GaspWarning)
        self.doubts += heard.of(Doubt)

    def _write(self, name: str, start: int, values: NDArray[Any], example: xr.DataArray | float) -> None:
        if name not in self._outputs:
            self._define(name, xr.DataArray(example))
        variable = self._file[self._outputs[name]["variable"]]
        if values.shape[1:] != variable.shape[1:]:
            raise GaspError(
                f"The output {name!r} has the shape {values.shape[1:]} in run {start}, but "
                f"{variable.shape[1:]} in earlier runs. All runs must share one grid."
            )
        variable[start : start + len(values)] = values

    def _claim(self, name: str) -> str:
        stored = variable_name(name, self._taken)
        self._taken.add(stored)
        return stored

    def _define(self, name: str, example: xr.DataArray) -> None:
        if "run" in example.dims:
            raise GaspError(f"The output {name!r} has a dimension called 'run' within one run. Rename it.")
        stored = self._claim(name)
        example = example.drop_vars([key for key, item in example.coords.items() if not item.dims])
        names = self._store_grid(example)
        variable = self._file.createVariable(
            stored,
            "f4" if example.dtype == np.float32 else "f8",
            ("run", *(names[str(dim)] for dim in example.dims)),
            fill_value=np.nan,
            contiguous=True,
        )
        variable.setncatts(_descriptive(example.attrs))
        if weights := example.attrs.get("averaged_with"):
            self.notices.append(f"In each run, the cells of {name} were weighted by {weights}.")
        others = [names[str(key)] for key in example.coords if key not in example.dims]
        if listable := [other for other in others if " " not in other]:
            variable.setncattr("coordinates", " ".join(listable))
        self._outputs[name] = {"variable": stored, "grid": names}

    def _store_grid(self, example: xr.DataArray) -> dict[str, str]:
        """Store the dimensions and coordinates that no earlier output shares; return all their names."""
        stacked = [key for key, item in example.indexes.items() if isinstance(item, pd.MultiIndex)]
        grid = example.reset_index(stacked)
        names: dict[str, str] = {}
        for key in dict.fromkeys(map(str, [*grid.dims, *grid.coords])):
            points = grid[key].variable  # a count of the cells, if the dimension has no coordinate
            over = [] if key in grid.dims else [names[str(dim)] for dim in points.dims]
            earlier = self._coordinates.setdefault((key, key in grid.coords, *over), {})
            shared = next((name for name, other in earlier.items() if points.identical(other)), None)
            names[key] = stored = shared or self._claim(key)
            earlier[stored] = points
            if not shared and key in grid.dims:
                self._file.createDimension(stored, len(points))
            if not shared and key in grid.coords:
                self._store(stored, xr.Variable(over or stored, points.data, points.attrs))
        return names

    def _store(self, name: str, variable: xr.Variable) -> None:
        encoded = xr.conventions.encode_cf_variable(variable.to_base_variable(), name=name)
        values = encoded.to_numpy()
        is_text = values.dtype.kind in "OSUT"
        stored = self._file.createVariable(name, str if is_text else values.dtype, encoded.dims)
        stored[...] = values.astype(str).astype(object) if is_text else values
        stored.setncatts(_descriptive(encoded.attrs) | ({"dtype": "bool"} if variable.dtype == bool else {}))

    def _finish(self, per_run: Mapping[str, Any], attrs: Mapping[str, Any]) -> None:
        ok = [not reason for reason in self._reasons]
        if not all(ok):
            per_run = {**per_run, "run_killed": self._killed, "run_last_words": self._last_words}
        for name, values in {**per_run, "run_ok": ok, "run_failure": self._reasons}.items():
            self._store(name, xr.Variable("run", np.asarray(values)))
        layout = {"inputs": self._inputs, "outputs": self._outputs}
        notices, doubts = (json.dumps(list(dict.fromkeys(told))) for told in (self.notices, self.doubts))
        self._file.setncatts(storable({**attrs, "layout": layout, "notices": notices, "doubts": doubts}))


def _descriptive(attrs: Mapping[Any, Any]) -> dict[str, str]:
    return {key: str(attrs[key]) for key in _KEPT_ATTRS if attrs.get(key) is not None}


@contextmanager
def write_ensemble(
    path: str | Path,
    inputs: pd.DataFrame,
    *,
    specs: Mapping[str, Mapping[str, Any]],
    seed: int,
    settings: Mapping[str, Any],
    designed: bool,
    is_test: ArrayLike,
    ranges_from_data: Sequence[str] = (),
    run_ids: Sequence[str] | None = None,
    adaptation: Mapping[str, Any] | None = None,
) -> Iterator[EnsembleWriter]:
    """Write ensemble.nc for the runs in `inputs`, counted from 0. It appears only if the block succeeds."""
    per_run = {"run_is_test": np.asarray(is_test, bool), **({"run_id": run_ids} if run_ids else {})}
    attrs = {
        "gasp_format": "ensemble",
        "gasp_format_version": FORMAT_VERSION,
        "gasp_version": __version__,
        "seed": seed,
        "settings": settings,
        "input_specs": specs,
        "designed": designed,
        "ranges_from_data": json.dumps(list(ranges_from_data)),
        "adaptation": adaptation or None,
    }
    with atomic_path(path) as draft, create_file(draft, "w") as file:
        writer = EnsembleWriter(file, inputs, specs)
        yield writer
        writer._finish(per_run, attrs)


class Ensemble:
    """An open ensemble.nc. Outputs are read when, and as far as, they are indexed."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset, attrs = dataset, dataset.attrs
        layout = json.loads(attrs["layout"])
        self._outputs = layout["outputs"]
        self.inputs = pd.DataFrame({name: dataset[key].to_numpy() for name, key in layout["inputs"].items()})
        self.output_names: list[str] = list(self._outputs)
        self.specs: dict[str, dict[str, Any]] = json.loads(attrs["input_specs"])
        self.ranges_from_data: list[str] = json.loads(attrs["ranges_from_data"])
        self.notices: list[str] = json.loads(attrs["notices"])
        self.doubts: list[str] = json.loads(attrs.get("doubts", "[]"))
        # How an adaptive study chose its runs, which are the last ones.
        self.adaptation: dict[str, Any] | None = json.loads(attrs.get("adaptation", "null"))
        self.designed = bool(attrs["designed"])
        self.is_test: NDArray[np.bool_] = dataset["run_is_test"].to_numpy()
        self.ok: NDArray[np.bool_] = dataset["run_ok"].to_numpy()
        self.reasons: list[str] = dataset["run_failure"].to_numpy().tolist()
        # Stored only if a run failed, and never by the first release.
        has_details = "run_killed" in dataset and "run_last_words" in dataset
        self.killed: NDArray[np.bool_] | None = dataset["run_killed"].to_numpy() if has_details else None
        self.last_words: list[str] = dataset["run_last_words"].to_numpy().tolist() if has_details else []

    def output(self, name: str) -> xr.DataArray:
        """An output over (run, *its own dimensions), NaN where a run gave none."""
        if name not in self._outputs:
            raise GaspError(f"The ensemble has no output {name!r}.{suggestion(name, self._outputs)}")
        variables, stored = self._dataset.variables, self._outputs[name]
        original = {key: own for own, key in stored["grid"].items()} | {"run": "run"}

        def restored(key: str) -> xr.Variable:
            variable = variables[key].to_base_variable().copy(deep=False)
            variable.dims = tuple(original[str(dim)] for dim in variable.dims)
            variable.encoding = {}
            return variable

        coords = {own: restored(key) for key, own in original.items() if key in variables}
        return xr.Dataset({"": restored(stored["variable"])}, coords)[""].rename(name)


@contextmanager
def open_ensemble(path: str | Path) -> Iterator[Ensemble]:
    with open_dataset(path) as dataset:
        if dataset.attrs.get("gasp_format") != "ensemble":
            raise GaspError(
                f"{path} is not an ensemble.nc written by gasp. To analyse it, use `gasp analyze --data`."
            )
        if dataset.attrs["gasp_format_version"] > FORMAT_VERSION:
            version = dataset.attrs["gasp_version"]
            raise GaspError(f"{path} was written by gasp {version} in a newer format. Upgrade gaspflow.")
        yield Ensemble(dataset)
