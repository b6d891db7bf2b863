"""What a file holds is read, or named as left out; and advice on a file works when it is followed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from both_ways import RUNS, need
from existing_runs import design, imported
from numpy.testing import assert_allclose, assert_array_equal
from whole_tables import read_table

import gasp
from gasp.errors import GaspError
from gasp.io.notices import Doubt, listening
from gasp.io.tables.table import TableOptions, write_table

pytestmark = pytest.mark.filterwarnings("ignore")
STORED = Path(__file__).with_name("stored")
A, B = RUNS.a.to_numpy(), RUNS.b.to_numpy()
Y, CURVES = A + 2 * B, np.outer(A, [1, 2, 3]) + B[:, None]
SOIL = np.where(A > B, "sand", "clay")


def cells(items):
    return np.fromiter(items, object)


def matlab73(path, variables):
    """A list is a cell array, a dict a struct, and a tuple a field of a struct array."""
    h5py = need("h5py")

    def put(group, name, item):
        if isinstance(item, dict):
            stored, kind = group.create_group(name), "struct"
            for key, part in item.items():
                put(stored, key, part)
        elif isinstance(item, list | tuple):
            kept = file.require_group("#refs#")
            refs = [put(kept, f"{name}{len(kept)}", cell) for cell in item]
            stored, kind = group.create_dataset(name, data=np.array([refs], h5py.ref_dtype)), "cell"
        elif isinstance(item, str):
            stored, kind = group.create_dataset(name, data=np.array([[ord(c)] for c in item], "u2")), "char"
        else:
            values = np.ascontiguousarray(np.atleast_2d(item).T)
            values = values.view([("real", "f8"), ("imag", "f8")]) if np.iscomplexobj(item) else values
            stored, kind = group.create_dataset(name, data=values), "double"
        if not isinstance(item, tuple):
            stored.attrs["MATLAB_class"] = np.bytes_(kind)
        return stored.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, item in variables.items():
            put(file, name, item)


def matlab7(path, variables):
    def plain(item):
        if isinstance(item, dict) and isinstance(next(iter(item.values())), tuple):
            return np.array(list(zip(*item.values(), strict=True)), [(key, object) for key in item])
        return cells(item) if isinstance(item, list) else item

    scipy.io.savemat(path, {name: plain(item) for name, item in variables.items()})


@pytest.mark.parametrize("save", [matlab7, matlab73])
@pytest.mark.parametrize("form", ["cells", "struct array", "cells of structs"])
def test_matlabs_cells_and_structs(tmp_path, save, form):
    fields = {"a": list(A), "b": list(B), "soil": SOIL.tolist(), "h": list(CURVES)}
    variables = {
        "cells": fields,
        "struct array": {"runs": {key: tuple(values) for key, values in fields.items()}},
        "cells of structs": {"runs": [{key: fields[key][run] for key in fields} for run in range(len(A))]},
    }
    save(tmp_path / "runs.mat", variables[form])
    found = imported(tmp_path, "runs.mat", outputs="h")
    assert found.inputs.to_dict("list") == {key: fields[key] for key in ("a", "b", "soil")}
    assert_array_equal(found.out["h"], CURVES)


@pytest.mark.parametrize("save", [matlab7, matlab73])
def test_histories_of_unequal_lengths_in_cells(tmp_path, save):
    times = [np.linspace(0, 2, 3 + run) for run in range(len(A))]
    pairs = [np.c_[t, t] for t in times]
    save(tmp_path / "o.mat", {"t": times, "h": [a * t for a, t in zip(A, times, strict=True)], "both": pairs})
    given = {"output_file": "o.mat", "outputs": "h"}
    assert_allclose(imported(tmp_path, RUNS, reduce="last", **given).out["h"], 2 * A)
    study = {"outputs": {"h": {"coordinate": "t", "grid": {"t": [0.5, 1]}}}}
    assert_allclose(imported(tmp_path, RUNS, study, **given).out["h"], np.outer(A, [0.5, 1]))
    with pytest.raises(GaspError, match=r"both.*3×2 and 14×2"):
        imported(tmp_path, RUNS, output_file="o.mat", outputs="both")


def test_rs_factors_lists_and_matrices_in_frames(tmp_path):
    """See stored/make.R."""
    need("rdata")
    frame = read_table(STORED / "list.rds")
    assert frame["kind"].fillna("").tolist()[:4] == ["sand", "clay", "", "sand"]
    found = imported(tmp_path, STORED / "list.rds", outputs="series", inputs="a")
    assert_allclose(found.out["series"], np.outer(frame.a, [1, 2, 3]))
    assert "fit" in found.told
    found = imported(tmp_path, STORED / "nested.rds", outputs=["Y", "peak"])
    assert list(found.inputs) == ["a", "b"]
    assert_allclose(found.out["Y"], np.outer(frame.a, [1, 2, 3]))


def test_outputs_beside_the_data_frame_are_paired_by_its_row_names(tmp_path):
    need("rdata")
    found = imported(tmp_path, STORED / "study.RData", sheet="design", outputs="results/peak")
    assert_allclose(found.out["results/peak"], found.inputs.a + 2 * found.inputs.b)


@pytest.mark.parametrize(
    "save",
    [
        matlab7,
        matlab73,
        lambda path, arrays: np.savez(path.open("wb"), **arrays),
        lambda path, arrays: need("rdata").write_rda(path, arrays),
        lambda path, arrays: pd.DataFrame(arrays).to_csv(path, index=False),
    ],
    ids=range(5),
)
def test_complex_values_are_refused_as_such_and_stop_no_other_output(tmp_path, save):
    save(tmp_path / "o.data", {"y": Y, "z": A + 1j * B})
    with pytest.raises(GaspError, match="complex"):
        imported(tmp_path, RUNS, output_file="o.data", outputs="z")
    assert_array_equal(imported(tmp_path, RUNS, output_file="o.data", outputs="y").out["y"], Y)


@pytest.mark.parametrize("form", [np.array, pd.Series, pd.DataFrame, xr.DataArray, lambda z: {"z": z}])
def test_fit_refuses_complex_outputs(form):
    with pytest.raises(GaspError, match="complex"):
        gasp.fit(RUNS, form(A + 1j * B))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {"dtype": "u2", "scale_factor": 0.5, "add_offset": -1.0, "_FillValue": 0},
        {"dtype": "i2", "_FillValue": 0},
        {"dtype": "i2", "_FillValue": -1},
        {"_FillValue": -5.0},
    ],
)
def test_zarrs_fill_value_as_xarray_writes_it(tmp_path, version, encoding):
    need("zarr")
    y = np.where(np.arange(12) == 4, np.nan, np.arange(1.0, 13))
    xr.Dataset({"y": ("run", y)}).to_zarr(tmp_path / "o.zarr", zarr_format=version, encoding={"y": encoding})
    assert_array_equal(imported(tmp_path, RUNS, output_file="o.zarr", outputs="y").out["y"], y)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("fill", [0, 1, -9999])
def test_zarrs_own_fill_value_is_real_unless_it_is_a_marker_or_a_chunk_is_absent(tmp_path, version, fill):
    group = need("zarr").open_group(tmp_path / "o.zarr", mode="w", zarr_format=version)
    values = np.arange(36.0).reshape(12, 3)
    for name, runs in {"whole": 12, "part": 11}.items():
        group.create_array(name, shape=(12, 3), chunks=(1, 3), dtype="f8", fill_value=fill)[:runs] = values[
            :runs
        ]
    found = imported(tmp_path, RUNS, output_file="o.zarr", outputs="whole")
    assert_array_equal(found.out["whole"], values)
    assert not found.doubts
    found = imported(tmp_path, RUNS, output_file="o.zarr", outputs="part")
    assert (11 in found.failed) == bool(fill)
    assert fill == -9999 or any("part" in doubt for doubt in found.doubts)


@pytest.mark.parametrize("dims", [None, ["y", "x"]])
@pytest.mark.parametrize("width", [3, 4])
def test_a_map_keeps_both_its_axes(gathered, dims, width):
    x, y = np.arange(width) * 10.0, np.array([9.0, 5, 1])

    def write(path, a, b):
        np.savez(path, h=a * y[:, None] + x, x=x, y=y)

    found = gathered("o.npz", write, h={"dims": dims}).out["h"]
    assert_allclose(found.sel(y=9, x=10), 9 * A + 10)


def test_dims_names_axes_of_any_name_and_order(gathered):
    f, angle = np.array([1.0, 2, 4]), np.array([90.0, 45, 0])

    def write(path, a, b):
        np.savez(path, h=a * f[:, None] + angle, f=f, angle=angle)

    assert_allclose(
        gathered("o.npz", write, h={"dims": ["f", "angle"]}).out["h"].sel(f=4, angle=90), 4 * A + 90
    )


@pytest.mark.parametrize(
    ("name", "attrs", "edges", "weights"),
    [
        ("depth", {"bounds": "edges"}, [[0, 1], [1, 4], [4, 10]], [1, 3, 6]),
        # January to March of the years 2001 to 2003.
        ("k", {"climatology": "edges"}, [[0, 761], [31, 789], [59, 820]], [31, 28, 31]),
    ],
)
def test_bounds_weight_a_mean(gathered, name, attrs, edges, weights):
    def write(path, a, b):
        units = {"units": "days since 2001-01-01"} if name == "k" else {}
        points = {name: ("k", np.array(edges)[:, 0] + 0.5, attrs | units)}
        xr.Dataset({"h": ("k", [a, b, 7]), "edges": (("k", "nv"), edges)}, points).to_netcdf(path)

    found = gathered("o.nc", write, h={"reduce": "mean"})
    assert_allclose(found.out["h"], np.average(np.c_[A, B, np.full(12, 7)], 1, weights))


@pytest.mark.parametrize(("counter", "time"), [("Cycle", "Time"), ("step", "time_s"), ("n", "t")])
def test_time_and_not_a_count_of_steps_is_the_axis(gathered, counter, time):
    def write(path, a, b):
        t = np.linspace(0, 1, 6) ** (1 + b)
        pd.DataFrame({counter: range(6), time: t, "h": a * t}).to_csv(path, index=False)

    found = gathered("o.csv", write, h={})
    assert time in found.out["h"].coords and any(time in doubt for doubt in found.doubts)
    assert_allclose(gathered("o.csv", write, h={"grid": {time: [0.5]}}).out["h"], A[:, None] / 2)


def test_a_notice_is_said_once_and_for_whichever_run_needs_it(tmp_path):
    for run, a in enumerate(A):
        np.savetxt(
            tmp_path / f"h{run}.txt", [[0, a], [1, 2 * a]], header="t h", footer="" if run != 5 else "7 8"
        )
    found = imported(tmp_path, RUNS.rename_axis("run").reset_index(), output_file="h{run}.txt", outputs="h")
    assert sum("h0.txt" in notice for notice in found.notices) == 1
    assert [run for run in range(12) if f"h{run}.txt" in found.told] == [0, 5]


@pytest.mark.parametrize("form", ["one file", "vector", "two files", "table", "names", "labelled", "with y"])
def test_a_design_with_a_column_for_each_run(tmp_path, form):
    scipy.io.savemat(tmp_path / "p.mat", {"p": RUNS.T.to_numpy()})
    scipy.io.savemat(tmp_path / "o.mat", {"y": CURVES.T})
    scipy.io.savemat(
        tmp_path / "all.mat",
        {"p": RUNS.T.to_numpy(), "t": [0, 1, 5], "y": Y if form == "vector" else CURVES.T},
    )
    pd.DataFrame({"y": Y}).to_csv(tmp_path / "y.csv", index=False)
    np.savetxt(tmp_path / "p.txt", RUNS.T)
    (RUNS.assign(y=Y) if form == "with y" else RUNS).T.add_prefix("run").to_csv(tmp_path / "p.csv")
    table, given = {
        "two files": ("p.mat", {"output_file": "o.mat"}),
        "table": ("p.mat", {"output_file": "y.csv"}),
        "names": ("p.txt", {"output_file": "o.mat", "names": ["a", "b"]}),
        "labelled": ("p.csv", {"output_file": "o.mat"}),
        "with y": ("p.csv", {}),
    }.get(form, ("all.mat", {}))
    found = imported(tmp_path, table, outputs="y", **given)
    assert_array_equal(found.inputs, RUNS)
    assert_array_equal(found.out["y"], Y if form in ("vector", "table", "with y") else CURVES)


@pytest.mark.parametrize("made", ["complement", "class", "threshold", "rest"])
def test_a_column_that_was_made_from_the_outputs_is_named(tmp_path, made):
    table = design(90)
    noisy = table.a + 3 * np.random.default_rng(1).normal(size=90)
    y, extra = {
        "complement": (1 * (noisy > 0), 1 * (noisy <= 0)),
        "class": (np.digitize(noisy, [-2, 3]), 1 * noisy.between(-2, 3)),
        "threshold": (noisy, 1 * (noisy > 1.2)),
        "rest": (noisy, 100 - noisy),
    }[made]
    found = imported(tmp_path, pd.DataFrame({"y": y, "extra": extra}).join(table), outputs="y")
    assert any("extra" in doubt for doubt in found.doubts)
    assert made != "complement" or list(found.inputs) == ["a", "b"]


@pytest.mark.parametrize("flaw", ["decimal", "twice", "formula"])
def test_a_flawed_column_stops_only_those_who_ask_for_it(tmp_path, flaw):
    table = RUNS.assign(y=Y, odd=["1,5", "2.5", "1,234"] * 4 if flaw == "decimal" else "=A2*2")
    if flaw == "formula":
        table.to_excel(name := tmp_path / "t.xlsx", index=False)
    else:
        table[[*table, *["odd"] * (flaw == "twice")]].to_csv(name := tmp_path / "t.csv", index=False)
    for given in [{"ignore": "odd*"}, {"inputs": ["a", "b"]}]:
        found = imported(tmp_path, name, outputs="y", **given)
        assert list(found.inputs) == ["a", "b"] and "odd" in found.told
    assert_allclose(imported(tmp_path, RUNS, output_file=name.name, outputs="y").out["y"], Y)
    for given in [{"outputs": "y"}, {"outputs": "odd", "inputs": ["a", "b"]}]:
        with pytest.raises(GaspError, match="odd"):
            imported(tmp_path, name, **given)


def test_advice_on_the_file_of_outputs_works(tmp_path):
    (tmp_path / "o.csv").write_text("y;z\n" + "".join(f"1,{run}23;{run}\n" for run in range(10)))
    given = {"output_file": "o.csv", "outputs": "y"}
    with pytest.raises(GaspError, match="--decimal"):
        imported(tmp_path, RUNS[:10], **given)
    found = imported(tmp_path, RUNS[:10], decimal="comma", **given)
    assert_array_equal(found.inputs, RUNS[:10])
    assert_allclose(found.out["y"], 1.023 + np.arange(10) / 10)
    (tmp_path / "o.csv").write_text("y,z\n1,2\n3,4,5\n" + "6,7\n" * 8)
    with pytest.raises(GaspError, match="line 3") as refusal:
        imported(tmp_path, RUNS[:10], **given)
    assert "--" not in str(refusal.value)  # those flags reach only the table of runs


@pytest.mark.parametrize("slip", ["CLAY", "clay.", "ｃｌａｙ"])
def test_a_slip_in_a_label_makes_no_new_category(tmp_path, slip):
    with pytest.raises(GaspError, match=slip):
        imported(tmp_path, RUNS.assign(soil=[slip, *SOIL[1:]], y=Y), outputs="y", inputs=["a", "soil"])


def test_rs_table_with_tabs_and_an_empty_column(tmp_path):
    text = "a\tnote\ty\n1\t0.5\t\t7\n2\t0.25\t\t8\n"
    (path := tmp_path / "t.txt").write_text(text)
    with listening() as heard:
        read_table(path)
    assert "--separator" in heard.of(Doubt)[0]
    assert read_table(path, TableOptions(separator="tab"))["a"].tolist() == [0.5, 0.25]


@pytest.mark.parametrize(("name", "read"), [("t.xlsx", pd.read_excel), ("t.tsv", pd.read_table)])
def test_a_table_is_written_in_the_format_that_its_name_promises(tmp_path, name, read):
    frame = pd.DataFrame({"=x": ["=1+1", "clay"], "y": [0.25, 3e-40]})
    write_table(frame, tmp_path / name)
    assert read(tmp_path / name)["y"].tolist() == [0.25, 3e-40]
    pd.testing.assert_frame_equal(read_table(tmp_path / name), frame)
