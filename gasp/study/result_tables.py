"""One CSV table for each kind of result, over all the outputs. Values for each cell stay in netCDF."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from gasp.io.netcdf import open_dataset
from gasp.io.tables import write_table
from gasp.study.fitted import Fitted, result_file
from gasp.study.layout import Results

SCORES = ("rmse", "nrmse", "max_error", "coverage", "interval_length")
INDICES = [f"{kind}{end}" for kind in ("first", "total") for end in ("", "_lower", "_upper")]

Rows = Callable[[xr.Dataset], pd.DataFrame | None]


def write_validation(results: Results) -> None:
    def rows(result: xr.Dataset) -> pd.DataFrame:
        kind = {"held_out": bool(result.attrs["held_out"]), "runs": result.sizes["run"]}
        return pd.DataFrame([kind | {name: result[name].item() for name in SCORES}])

    _write(results, results.validation, "validation", rows, (".held_out", ".cross_validation"))


def write_indices(results: Results) -> None:
    def pairs(result: xr.Dataset) -> pd.DataFrame:
        count, table = result.sizes["input"], _table(result, ["second"])
        return table[table.index // count < table.index % count]

    def groups(result: xr.Dataset) -> pd.DataFrame | None:
        return _table(result, [f"group_{name}" for name in INDICES]) if "group" in result.dims else None

    _write(results, results.indices, "indices", lambda result: _table(result, INDICES))
    _write(results, results.indices, "interactions", pairs)
    _write(results, results.indices, "groups", groups)


def write_screening(results: Results) -> None:
    _write(results, results.screening, "screening", lambda result: _table(result, ["score", "inert"]))


def write_effects(results: Results) -> None:
    def rows(result: xr.Dataset) -> pd.DataFrame | None:
        if result["main"].ndim > 2:
            return None
        table = _table(
            result.reset_coords(["value", "label"]),
            ["value", "label", "main", "main_sd", "main_lower", "main_upper"],
        )
        table["value"] = table["value"].astype(object).where(table["label"] == "", table["label"])
        return table.dropna(subset="main").drop(columns=["label", "point"])

    _write(results, results.effects, "main_effects", rows)


def write_distribution(results: Results) -> None:
    def rows(result: xr.Dataset) -> pd.DataFrame | None:
        if result["mean"].ndim:
            return None
        quantiles = {f"quantile_{p:g}": q for p, q in result["quantiles"].to_series().items()}
        return pd.DataFrame([{"mean": result["mean"].item(), "sd": result["sd"].item(), **quantiles}])

    def exceedance(result: xr.Dataset) -> pd.DataFrame | None:
        if result["mean"].ndim or "exceedance" not in result:
            return None
        return _table(result, ["exceedance", "exceedance_lower", "exceedance_upper"])

    _write(results, results.distribution, "distribution", rows)
    _write(results, results.distribution, "exceedance", exceedance)


def _table(result: xr.Dataset, names: list[str]) -> pd.DataFrame:
    return result[names].reset_coords(drop=True).to_dataframe(list(result[names[0]].dims)).reset_index()


def _write(results: Results, folder: Path, title: str, rows: Rows, suffixes: tuple[str, ...] = ("",)) -> None:
    def tables() -> Iterator[pd.DataFrame]:
        for name in Fitted.load(results).inputs:
            for path in filter(Path.exists, (result_file(folder, name, suffix) for suffix in suffixes)):
                with open_dataset(path) as result:
                    if (table := rows(result)) is not None:
                        yield table.assign(output=name).set_index("output")

    if found := list(tables()):
        write_table(pd.concat(found), folder / f"{title}.csv")
