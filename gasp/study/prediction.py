"""Predicting every output of a finished study at new inputs."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gasp
from gasp.design.given import label_of
from gasp.emulator.emulator import fitted_model
from gasp.errors import GaspError
from gasp.ingest.pairing import RunLabels
from gasp.io.ensemble import open_ensemble
from gasp.io.names import variable_name
from gasp.io.netcdf import write_dataset
from gasp.io.notices import notice
from gasp.io.tables.columns import Table, find
from gasp.io.tables.table import write_table
from gasp.study.fitted import Fitted, result_file
from gasp.study.layout import Results

MAX_TABLE_CELLS = 1000  # of one output; each takes four columns


def predict(results_dir: Path, points: Table, target: Path, level: float = 0.95) -> None:
    """Write the inputs, then OUTPUT_mean, _sd, _lower and _upper, and `extrapolated`, to `target`."""
    results, as_netcdf = Results(Path(results_dir)), target.suffix.lower() == ".nc"
    table = points.frame
    emulators = {
        name: gasp.load(result_file(results.emulators, name)) for name in Fitted.load(results).inputs
    }
    if large := [
        name
        for name, emulator in emulators.items()
        if fitted_model(emulator).outputs.size > MAX_TABLE_CELLS and not as_netcdf
    ]:
        problem = f"{', '.join(large)} has too many cells for a table. Write to a .nc file to get it."
        emulators = {name: emulator for name, emulator in emulators.items() if name not in large}
        if not emulators:
            raise GaspError(problem)
        notice(problem)
    inputs = {name for one in emulators.values() for name in fitted_model(one).coding.names}
    points.require(find(name, list(table)) for name in inputs)
    predictions = {
        name: emulator.predict(_with_labels(points, emulator), level) for name, emulator in emulators.items()
    }
    outside = np.any([prediction["extrapolated"].values for prediction in predictions.values()], axis=0)
    if outside.any():
        notice(
            f"{outside.sum()} of the {len(table)} rows lie outside the range of the training runs, where the "
            "emulator is unreliable. They are marked `extrapolated`."
        )
    table = (
        table.reset_index(drop=True)
        .drop(columns="extrapolated", errors="ignore")
        .assign(extrapolated=outside | _moves_a_fixed_input(results, table))
    )
    labels = {name for one in emulators.values() for name in fitted_model(one).coding.categories}
    for name in points.codes.keys() & set(table) - (inputs - labels):
        table[name] = points.codes[name]
    if points.row_names and RunLabels.of(points, None).ids:
        table.insert(0, variable_name("id", set(table)), points.row_names)
    table.attrs["units"] = points.units
    if as_netcdf:
        settings = {name: fitted_model(emulator).options.given() for name, emulator in emulators.items()}
        seed = next(iter(settings.values())).get("seed")
        write_dataset(
            _dataset(table, predictions).assign_attrs(level=level, seed=seed, settings=settings), target
        )
        return
    columns = {}
    for name, prediction in predictions.items():
        outputs = fitted_model(emulators[name]).outputs
        for cell in range(outputs.size):
            label = f"{name}[{outputs.describe_cell(cell)}]" if outputs.shape else name
            for kind, values in prediction.items():
                columns[f"{label}_{kind}"] = values.values.reshape(len(table), -1)[:, cell]
    kept = table.drop(columns=["extrapolated", *columns], errors="ignore")
    write_table(pd.concat([kept, pd.DataFrame(columns), table["extrapolated"]], axis=1), target)


def _with_labels(points: Table, emulator: gasp.Emulator) -> pd.DataFrame:
    """A table's reader takes the category "1" for a number, and "01" for the same number."""
    table = points.frame.copy()
    for name, labels in fitted_model(emulator).coding.categories.items():
        if name in table and pd.api.types.is_numeric_dtype(table[name]):
            known = {cell: label_of(cell, labels) for cell in set(points.as_written(name))}
            cells = zip(points.as_written(name), table[name], strict=True)
            table[name] = [known[cell] or value for cell, value in cells]
    return table


def _moves_a_fixed_input(results: Results, table: pd.DataFrame) -> np.ndarray:
    moved = np.zeros(len(table), bool)
    if results.ensemble.exists():
        with open_ensemble(results.ensemble) as ensemble:
            for name, spec in ensemble.specs.items():
                if "value" in spec and name in table and (differs := table[name] != spec["value"]).any():
                    moved |= differs.to_numpy()
                    notice(
                        f"Every run had {name} = {spec['value']}, so the predictions are for that value. "
                        "Rows with another are marked `extrapolated`."
                    )
    return moved


def _taken(dataset: xr.Dataset) -> set[str]:
    return {"run", *map(str, dataset.variables), *map(str, dataset.dims)}


def _dataset(table: pd.DataFrame, predictions: dict[str, xr.Dataset]) -> xr.Dataset:
    dataset, units = xr.Dataset(), table.attrs.get("units", {})
    for name, prediction in predictions.items():
        prediction = prediction.drop_vars("extrapolated")
        # Two outputs may give one name to different grids.
        clashing = [
            key
            for key in {*prediction.dims, *prediction.coords} & {*dataset.dims, *dataset.variables} - {"run"}
            if not prediction[key].variable.equals(dataset[key].variable)
        ]
        prediction = prediction.rename(
            {key: variable_name(f"{name}_{key}", _taken(dataset)) for key in clashing}
        )
        for kind, values in prediction.items():
            dataset[variable_name(f"{name}_{kind}", _taken(dataset))] = values
    for column, values in table.items():
        attrs = {"units": units[column]} if column in units else {}
        data = values.to_numpy() if pd.api.types.is_numeric_dtype(values) else values.to_numpy(str)
        dataset[variable_name(str(column), _taken(dataset))] = ("run", data, attrs)
    return dataset
