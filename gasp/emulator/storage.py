"""The emulator file: the runs as netCDF variables, and the fitted parts as JSON. Loading runs no code."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gasp import __version__
from gasp.core import model, priors, search
from gasp.core.arrays import slices
from gasp.core.kernels import polynomial, product, radial, regimes
from gasp.emulator.data import coding, features, training, transform
from gasp.emulator.data.outputs import BLOCK_VALUES, Outputs
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.options import Options
from gasp.emulator.summary import summary
from gasp.emulator.tree import folds, parts, process
from gasp.errors import GaspError
from gasp.io.atomic import atomic_path
from gasp.io.netcdf import create_file, open_dataset, storable

FORMAT = 3

# The names on the left and these classes' fields are the format: changing either needs a new FORMAT.
_RECORDS: dict[str, Any] = {
    "average": parts.Average,
    "coding": coding.Coding,
    "components": parts.Components,
    "exponential_prior": priors.Exponential,
    "factor": product.Factor,
    "features": features.Features,
    "folds": folds.Folds,
    "frame": training.TrainingRuns,
    "goal": search.Objective,
    "jointly_robust_prior": priors.JointlyRobust,
    "kernel": product.ProductKernel,
    "model": model.Model,
    "noise_surface": process.NoiseSurface,
    "normal_prior": priors.Normal,
    "points": coding.Points,
    "process": process.Process,
    "polynomial_kernel": polynomial.PolynomialKernel,
    "radial_kernel": radial.RadialKernel,
    "regime_kernel": regimes.RegimeKernel,
    "reference_prior": priors.Reference,
    "selection": folds.Selection,
    "separate": parts.Separate,
    "start": process.Start,
    "stretched": parts.Widened,
    "transform": transform.Transform,
    "transformed": parts.Transformed,
}
# Fields that are stored under another name than they have.
_STORED_AS = {
    "normal_prior": {"block": "row"},
    "process": {
        "training": "frame",
        "objective": "goal",
        "objective_value": "objective",
        "extrapolation_inflation": "edge_doubt",
    },
}
_NAMES = {record: name for name, record in _RECORDS.items()}


def save(fitted: FittedModel, path: Path) -> None:
    outputs, y = fitted.outputs, fitted.outputs.array
    content = [fitted.coding, fitted.points, fitted.tree, fitted.notes, fitted.selection]
    if "folds" in vars(fitted):  # they have been refitted, which whoever loads the file is then spared
        content.append(fitted.folds)
    dims = y.dims[1:]
    dataset = xr.Dataset(
        {
            "gasp_x": (("run", "input"), fitted.points.values),
            "gasp_cell_mean": (dims, outputs.mean.reshape(outputs.shape)),
            "gasp_cell_variance": (dims, outputs.variance.reshape(outputs.shape)),
            "gasp_parts": ("gasp_byte", np.frombuffer(_encode(content).encode(), np.uint8)),
        },
        {**y.coords, "input": list(fitted.coding.names)},
        {
            "gasp_format": "emulator",
            "gasp_format_version": FORMAT,
            "gasp_version": __version__,
            "seed": str(fitted.options.seed or 0),
            "settings": json.dumps(fitted.options.given()),
            "output": json.dumps(None if y.name is None else str(y.name)),
            "summary": summary(fitted),
        },
    ).drop_encoding()
    with atomic_path(path) as draft:
        dataset.to_netcdf(draft, engine="netcdf4", encoding={"gasp_parts": {"zlib": True}})
        with create_file(draft, mode="a") as file:
            kind = "f4" if y.dtype == np.float32 else "f8"
            stored = file.createVariable("gasp_y", kind, y.dims, contiguous=True, fill_value=False)
            kept = {key: y.attrs[key] for key in ("units", "long_name", "standard_name") if key in y.attrs}
            stored.setncatts(storable(kept))
            if not dims:
                stored[:] = y.values
            for rows in slices(y.shape[1], BLOCK_VALUES * y.shape[1] // y.size) if dims else ():
                stored[:, rows] = y.variable[:, rows].values


def load(path: str | Path) -> FittedModel:
    dataset = open_dataset(path)
    attrs = dataset.attrs
    try:
        if attrs.get("gasp_format") != "emulator":
            raise GaspError(f"{path} is not an emulator. Give a file written by `Emulator.save`.")
        if attrs["gasp_format_version"] > FORMAT:
            raise GaspError(
                f"{path} was written by gasp {attrs['gasp_version']}, in a newer format. Upgrade gaspflow."
            )
        input_coding, points, tree, notes, selection, *refitted = _decode(
            dataset["gasp_parts"].values.tobytes().decode(), attrs["gasp_format_version"]
        )
        mean, variance = (dataset[f"gasp_cell_{name}"].values.ravel() for name in ("mean", "variance"))
        y = dataset["gasp_y"]
        for coordinate in y.coords.values():  # or each would open the file again, and keep it open
            coordinate.variable.load()
        y.name = json.loads(attrs["output"])
        outputs = Outputs(y, (mean, variance))
        options = Options(**json.loads(attrs["settings"]))
    except GaspError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, RuntimeError, OSError) as error:
        raise GaspError(f"{path} is damaged ({error!r:.100}). Fit and save the emulator again.") from error
    finally:
        dataset.close()  # xarray opens it again if a block is wanted
    fitted = FittedModel(input_coding, points, outputs, options, tree, notes, selection)
    if refitted:
        vars(fitted)["folds"] = refitted[0]
    return fitted


def _fields(record: str) -> dict[str, str]:
    """A record's fields by their stored names."""
    aliases = _STORED_AS.get(record, {})
    return {aliases.get(field.name, field.name): field.name for field in dataclasses.fields(_RECORDS[record])}


def _encode(content: Any) -> str:
    """Records and arrays are listed once, each before its first use, and referred to by position."""
    table: list[Any] = []
    positions: dict[int, int] = {}

    def plain(item: Any) -> Any:
        if isinstance(item, tuple | list):
            return [plain(member) for member in item]
        if isinstance(item, dict):
            return {"mapping": {key: plain(value) for key, value in item.items()}}
        if not (isinstance(item, np.ndarray) or type(item) in _NAMES):
            return item.item() if isinstance(item, np.generic) else item
        if id(item) not in positions:
            if isinstance(item, np.ndarray):
                table.append({"record": "array", "values": item.tolist(), "whole": item.dtype.kind == "i"})
            else:
                record = _NAMES[type(item)]
                fields = {stored: plain(getattr(item, name)) for stored, name in _fields(record).items()}
                table.append({"record": record, **fields})
            positions[id(item)] = len(table) - 1
        return {"at": positions[id(item)]}

    root = plain(content)
    return json.dumps({"table": table, "root": root}, separators=(",", ":"))


def _decode(text: str, version: int) -> Any:
    stored = json.loads(text)
    table: list[Any] = []

    def built(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(built(member) for member in item)
        if isinstance(item, dict):
            return (
                table[item["at"]]
                if "at" in item
                else {key: built(value) for key, value in item["mapping"].items()}
            )
        return item

    for fields in stored["table"]:
        record = fields.pop("record")
        if version < 3 and record == "average":
            fields.pop("temperature", None)  # by which folds that were refitted changed its weights
        if version < 3 and record == "stretched":
            fields["noise_factor"] = fields["factor"]
        if record == "array":
            table.append(np.array(fields["values"], np.intp if fields["whole"] else float))
        else:
            names = _fields(record)
            table.append(_RECORDS[record](**{names[key]: built(value) for key, value in fields.items()}))
    return built(stored["root"])
