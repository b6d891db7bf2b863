"""Every format as a table of runs, as all the runs' outputs and as one run's output."""

import gzip
import os
import pickle
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from both_ways import RUNS, need
from existing_runs import imported
from numpy.testing import assert_allclose, assert_array_equal
from whole_tables import read_table

from gasp.errors import GaspError
from gasp.io import limits
from gasp.io.tables.table import TableOptions

pytestmark = pytest.mark.filterwarnings("ignore")
STORED = Path(__file__).with_name("stored")
TABLE = RUNS.assign(y=RUNS.a + 2 * RUNS.b)
TIME = np.array([0.0, 1, 5])
CURVES = np.outer(RUNS.a, TIME) + RUNS.b.to_numpy()[:, None]


def npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def hdf5(path, arrays):
    with need("h5py").File(path, "w") as file:
        for name, values in arrays.items():
            file.create_dataset(f"results/{name}", data=values, compression="lzf")


def matlab73(path, arrays):
    with need("h5py").File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file.create_dataset(name, data=np.atleast_2d(values).T).attrs["MATLAB_class"] = np.bytes_(
                "double"
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def labelled(arrays):
    return xr.Dataset({name: ([f"n{size}" for size in np.shape(one)], one) for name, one in arrays.items()})


def zarr(version):
    return lambda path, arrays: need("zarr") and labelled(arrays).to_zarr(path, zarr_format=version, mode="w")


def ods(path, arrays, repeat=1):
    def row(cells, repeat=1):
        text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        number = '<table:table-cell office:value-type="float" office:value="{}"/>'
        cells = "".join((text if isinstance(cell, str) else number).format(cell) for cell in cells)
        return f'<table:table-row table:number-rows-repeated="{repeat}">{cells}</table:table-row>'

    need("python_calamine")
    rows = row(arrays) + "".join(row(cells, repeat) for cells in zip(*arrays.values(), strict=True))
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    sheet = f'<office:spreadsheet><table:table table:name="runs">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{sheet}</office:body></office:document-content>",
        )


ARRAYS = {
    "npz": npz,
    "mat": lambda path, arrays: scipy.io.savemat(path, arrays, appendmat=False, do_compression=True),
    "struct": lambda path, arrays: scipy.io.savemat(path, {"out": arrays}, appendmat=False),
    "mat73": matlab73,
    "hdf5": hdf5,
    "groups": lambda path, arrays: labelled(arrays).to_netcdf(path, group="model/results"),
    "zarr2": zarr(2),
    "zarr3": zarr(3),
    "rdata": lambda path, arrays: need("rdata").write_rda(path, arrays),
    "rds": lambda path, arrays: need("rdata").write_rds(path, arrays),
}
TABLES = {
    "parquet": lambda path, arrays: need("pyarrow") and pd.DataFrame(arrays).to_parquet(path),
    "ods": ods,
}
WRITERS = ARRAYS | TABLES


def columns(frame):
    return {name: column.to_numpy(copy=True) for name, column in frame.items()}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_table_of_runs(tmp_path, kind):
    WRITERS[kind](tmp_path / "runs.data", columns(TABLE))
    found = imported(tmp_path, "runs.data", outputs="y")
    pd.testing.assert_frame_equal(found.inputs, RUNS, check_like=True)
    assert_array_equal(found.out["y"], TABLE.y)


@pytest.mark.parametrize("kind", ARRAYS)
def test_all_runs_outputs(tmp_path, kind):
    ARRAYS[kind](tmp_path / "out.data", {"h": CURVES, "t": TIME})
    found = imported(tmp_path, RUNS, outputs="h", output_file="out.data", coordinate="t")
    xr.testing.assert_equal(found.out["h"].drop_vars("run"), xr.DataArray(CURVES, {"t": TIME}, ["run", "t"]))


@pytest.mark.parametrize("kind", ["npz", "struct", "mat73", "groups", "zarr2", "rds", "parquet"])
def test_one_runs_output(gathered, kind):
    def write(path, a, b):
        WRITERS[kind](path, {"t": TIME, "h": a * TIME + b})

    found = gathered("out.data", write, h={"coordinate": "t", "grid": {"t": [0.5, 3]}})
    assert_allclose(found.out["h"], np.outer(RUNS.a, [0.5, 3]) + RUNS.b.to_numpy()[:, None])


def test_matrices_of_inputs_and_outputs_in_one_file(tmp_path):
    scipy.io.savemat(tmp_path / "runs.mat", {"X": RUNS.to_numpy(), "Y": CURVES, "note": "first try"})
    found = imported(tmp_path, "runs.mat", outputs="Y", names=["a", "b"])
    pd.testing.assert_frame_equal(found.inputs, RUNS)
    assert_array_equal(found.out["Y"], CURVES)


def test_a_pattern_passes_over_arrays_that_are_not_of_runs(tmp_path):
    np.savez(tmp_path / "o.npz", h=CURVES, t=TIME)
    assert imported(tmp_path, RUNS, outputs="*", output_file="o.npz").output_names == ["h"]


def test_a_group_inherits_its_coordinates(tmp_path):
    groups = {"/": xr.Dataset(coords={"t": TIME}), "/sea": xr.Dataset({"h": (("run", "t"), CURVES)})}
    xr.DataTree.from_dict(groups | {"/land": -groups["/sea"]}).to_netcdf(tmp_path / "o.nc")
    found = imported(tmp_path, RUNS, outputs="land/h", output_file="o.nc").out["land/h"]
    assert_array_equal(found, -CURVES)
    assert_array_equal(found.t, TIME)
    with pytest.raises(GaspError, match="sea/h"):
        imported(tmp_path, RUNS, outputs="h", output_file="o.nc")


def test_parquet_keeps_its_index_gaps_and_series(tmp_path):
    need("pyarrow")
    results = pd.DataFrame({"y": TABLE.y.astype("Float64").mask(RUNS.index == 3), "h": list(CURVES)})
    results.sample(frac=1, random_state=0).to_parquet(tmp_path / "out.parquet")
    RUNS.to_csv(tmp_path / "x.csv")
    found = imported(tmp_path, "x.csv", outputs=["y", "h"], output_file="out.parquet")
    assert found.failed == [3]
    assert_array_equal(found.out["h"], CURVES)


def test_files_that_r_wrote(tmp_path):
    """See stored/make.R."""
    need("rdata")
    frame = read_table(STORED / "frame.rds")
    assert frame["n"].tolist() == [1, 2, 3, 4, 5, 6] and frame["soil"].tolist()[:2] == ["sand", "clay"]
    assert_array_equal(frame["count"], [5, np.nan, 7, 1, 2, 9])
    with pytest.raises(GaspError, match="--sheet"):
        read_table(STORED / "study.RData")
    options = {"sheet": "design", "output_file": str(STORED / "study.RData"), "outputs": ["peak"]}
    for sheet in ("results", "labelled"):
        found = imported(tmp_path, STORED / "study.RData", output_sheet=sheet, **options)
        assert_allclose(found.out["peak"], found.inputs.a + 2 * found.inputs.b)


def test_an_xls_workbook():
    need("python_calamine")
    frame = read_table(STORED / "book.xls", TableOptions(sheet="runs"))
    assert frame.to_dict("list") == {
        "run": [1, 2, 3],
        "a (m)": [0.1, 0.25, 1e-9],
        "soil": ["sand", "clay", "lœss"],
    }


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


@pytest.mark.parametrize("kind", ["npy", "npz", "pickle", "zarr"])
def test_nothing_is_unpickled(tmp_path, kind):
    path, trap = tmp_path / f"out.{kind}", np.array([Trap(tmp_path / "sprung")] * 12)
    if kind == "zarr":
        need("zarr")
        (path / "h").mkdir(parents=True)
        (path / ".zgroup").write_text('{"zarr_format": 2}')
        (path / "h/.zattrs").write_text('{"_ARRAY_DIMENSIONS": ["h"]}')
        (path / "h/.zarray").write_text(
            '{"zarr_format": 2, "shape": [12], "chunks": [12], "dtype": "<f8", "order": "C", '
            '"fill_value": 0, "compressor": {"id": "pickle"}, "filters": null}'
        )
    match kind:
        case "npy":
            np.save(path, trap)
        case "npz":
            np.savez(path, h=trap)
        case _:
            (path / "h/0" if kind == "zarr" else path).write_bytes(pickle.dumps(trap))
    with pytest.raises(GaspError, match=r"run(ning)? code"):
        imported(tmp_path, RUNS, outputs="h", output_file=path.name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("kind", WRITERS)
def test_the_limits_hold(tmp_path, monkeypatch, kind):
    WRITERS[kind](path := tmp_path / "t.data", {"a": np.zeros(3000), "b": np.ones(3000)})
    with monkeypatch.context() as patch, pytest.raises(GaspError, match="limit of 5,999 cells"):
        patch.setattr(limits, "MAX_CELLS", 5999)
        read_table(path)
    if kind in ("npz", "mat", "rdata", "rds", "ods"):  # which are unpacked whole
        monkeypatch.setattr(limits, "MAX_BYTES", 40_000)
        with pytest.raises(GaspError, match=r"limit of \d+ MB"):
            read_table(path)


def test_small_files_that_declare_vast_arrays_are_refused(tmp_path):
    ods(tmp_path / "t.ods", {"a": [1.0], "b": [2.0]}, repeat=10**9)
    need("rdata")
    for path in (tmp_path / "t.ods", STORED / "long_sequence.rds"):
        with pytest.raises(GaspError, match="limit"):
            read_table(path)
    with need("h5py").File(tmp_path / "o.h5", "w") as file:
        file.create_dataset("h", (12, 10**6, 10**6), "f8", chunks=(1, 10, 10))
    with pytest.raises(GaspError, match="memory"):
        imported(tmp_path, RUNS, outputs="h", output_file="o.h5")


@pytest.mark.parametrize("kind", [kind for kind in WRITERS if "zarr" not in kind])
def test_a_file_that_is_cut_short_is_named_so(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "t.data", columns(TABLE))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(GaspError, match="cut short"):
        read_table(path)


@pytest.mark.parametrize(
    ("kind", "module", "extra"),
    [
        ("parquet", "pyarrow.parquet", "parquet"),
        ("rds", "rdata", "r"),
        ("zarr3", "zarr", "zarr"),
        ("ods", "python_calamine", "spreadsheets"),
    ],
)
def test_a_missing_library_names_its_extra(tmp_path, monkeypatch, kind, module, extra):
    WRITERS[kind](tmp_path / "t.data", columns(TABLE))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(GaspError, match=rf"gaspflow\[{extra}\]"):
        read_table(tmp_path / "t.data")


def test_archives_are_called_archives(tmp_path):
    TABLE.to_csv(table := tmp_path / "runs.csv")
    with (
        tarfile.open(tmp_path / "a.tar.gz", "w:gz") as tar,
        zipfile.ZipFile(tmp_path / "a.zip", "w") as zipped,
    ):
        tar.add(table), zipped.write(table)
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(b"CDF\x01" + bytes(28)))
    for name, message in [
        ("a.tar.gz", "tar archive"),
        ("a.zip", "zip archive"),
        ("a.nc.gz", "packed netcdf"),
    ]:
        with pytest.raises(GaspError, match=message):
            read_table(tmp_path / name)
