"""Unwritten, invalid and cut netCDF values, judged by what was written and by the netCDF library."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from both_ways import RUNS
from existing_runs import imported
from numpy.testing import assert_allclose, assert_array_equal

from gasp.errors import GaspError
from gasp.io.formats.netcdf3 import check_length
from gasp.io.outputs.contents import open_contents
from gasp.io.outputs.settings import Shaping
from gasp.io.tables.options import TableOptions

LAST = [int(RUNS.a.idxmax())]


def read(path, name="h"):
    with open_contents(path, TableOptions()) as contents:
        return contents.output(name, Shaping()).values


def write_raw(path, kind, values, count=None, **attrs):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("step", count or len(values))
        variable = file.createVariable("h", kind, "step", fill_value=attrs.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[: len(values)] = np.array(values, kind)


@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_the_default_fill_of_every_type_is_no_value(tmp_path, kind):
    write_raw(tmp_path / "o.nc", kind, [0, 100], count=3)
    assert_array_equal(read(tmp_path / "o.nc"), [0, 100, np.nan])


@pytest.mark.parametrize(
    ("kind", "stored", "attrs", "expected"),
    [
        ("f8", [-1, 0, 5, 6], {"valid_range": [0.0, 5.0]}, [np.nan, 0, 5, np.nan]),
        ("f4", [0.1, 0.2], {"valid_max": 0.1}, [0.1, np.nan]),
        ("f4", [1, -9.9], {"missing_value": "-9.9"}, [1, np.nan]),
        (
            "i1",
            [1, -127, -6, -5],
            {"_Unsigned": "true", "valid_range": np.int8([0, -6])},
            [1, 129, 250, np.nan],
        ),
        ("i1", [1, -1], {"_Unsigned": "true", "_FillValue": np.int8(-1), "scale_factor": 0.5}, [0.5, np.nan]),
        ("i1", [-2, -1], {"_Unsigned": "true", "valid_range": np.int16([0, 254])}, [254, np.nan]),
        ("u1", [0, 255], {"valid_range": np.uint8([0, 255])}, [0, 255]),
        ("i2", [10, 11], {"scale_factor": -2.0, "valid_max": np.int16(10)}, [-20, np.nan]),
        (
            "i2",
            [10, 30],
            {"scale_factor": 0.1, "add_offset": 270.0, "valid_range": [270.0, 272.0]},
            [271, np.nan],
        ),
    ],
)
def test_packing_and_valid_ranges(tmp_path, kind, stored, attrs, expected):
    write_raw(tmp_path / "o.nc", kind, stored, **attrs)
    assert_allclose(read(tmp_path / "o.nc"), expected, rtol=1e-7)


@pytest.mark.parametrize("fault", ["unwritten", "invalid", "cut", "no time"])
def test_a_spoilt_file_fails_its_run(gathered, fault):
    def write(path, a, b):
        is_spoilt = a == RUNS.a.max()
        with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
            file.createDimension("time", 5)
            steps = 4 if is_spoilt and fault in ("unwritten", "no time") else 5
            file.createVariable("time", "f8", "time")[: steps if fault == "no time" else 5] = 1
            file["time"][: steps if fault == "no time" else 5] = np.arange(steps if fault == "no time" else 5)
            file["time"].units = "days since 2000-01-01"
            file.createVariable("h", "f8", "time")[:steps] = a + b * np.arange(steps)
            file["h"].valid_range = [0.0, 9.0]
            if is_spoilt and fault == "invalid":
                file["h"][4] = 50
        if is_spoilt and fault == "cut":
            path.write_bytes(path.read_bytes()[:-3])

    found = gathered("out.nc", write, h={}, end={"variable": "h", "reduce": "last"})
    assert found.failed == LAST
    assert_allclose(found.out["end"].drop_isel(run=LAST), (RUNS.a + 4 * RUNS.b).drop(LAST))


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
def test_a_netcdf3_file_is_refused_just_when_a_value_is_cut(tmp_path, form):
    rng, path = np.random.default_rng(0), tmp_path / "o.nc"
    for _ in range(12):
        with netCDF4.Dataset(path, "w", format=form) as file:
            file.history = "x" * rng.integers(1, 300)
            file.createDimension("t", None), file.createDimension("x", rng.integers(1, 6))
            for name in "abc"[: rng.integers(1, 4)]:
                dims = [("t", "x"), ("x",), ("t",), ()][rng.integers(4)]
                variable = file.createVariable(name, rng.choice(["i1", "i2", "f8"]), dims)
                shape = [3 if dim == "t" else len(file.dimensions[dim]) for dim in dims]
                variable[...] = np.frombuffer(
                    b"\x11" * 999, variable.dtype, np.prod(shape, dtype=int)
                ).reshape(shape)
        content = path.read_bytes()
        end = content.rindex(b"\x11") + 1
        path.write_bytes(content[:end])
        check_length(path)
        for length in (end - 1, rng.integers(4, end)):
            path.write_bytes(content[:length])
            with pytest.raises(GaspError, match="cut short"):
                check_length(path)


@pytest.mark.parametrize(
    ("calendar", "points"),
    [
        ("standard", [5, 31]),
        ("360_day", [5, 31]),
        ("noleap", {"start": "2000-01-06", "stop": "2000-02-01", "count": 2}),
    ],
)
def test_a_grid_on_cf_time(gathered, calendar, points):
    def write(path, a, b):
        days = np.array([0, 10 + 9 * a, 40])
        time = ("time", days, {"units": "days since 2000-01-01", "calendar": calendar})
        xr.Dataset({"h": ("time", b * days)}, {"time": time}).to_netcdf(path)

    found = gathered("out.nc", write, h={"grid": {"time": points}})
    assert_allclose(found.out["h"], np.outer(RUNS.b, [5, 31]))
    assert found.out["h"].time.dt.day.values.tolist() == [6, 2 if calendar == "360_day" else 1]


@pytest.mark.parametrize("kind", ["declared", "beside", "table"])
def test_a_mesh_in_another_order_is_put_in_one(gathered, kind):
    x, y = np.random.default_rng(0).integers(0, 4, 9) / 7, np.arange(9) / 3

    def write(path, a, b):
        order = np.random.default_rng(int(1e6 * a)).permutation(9)
        mesh = xr.Dataset(
            {"x": ("node", x[order]), "y": ("node", y[order].astype("f4" if a > 0.5 else "f8"))}
        )
        mesh = mesh.assign(h=a * mesh.x + b * mesh.y).assign_coords(node=np.arange(9))
        if kind == "table":
            mesh.to_dataframe().to_csv(path)
        else:
            mesh.set_coords(["x", "y"] if kind == "declared" else []).to_netcdf(path)

    found = gathered("out", write, h={})
    h = found.out["h"]
    assert (found.failed, found.doubts) == ([], [])
    assert_allclose(h, np.outer(RUNS.a, h.x) + np.outer(RUNS.b, h.y), rtol=1e-6)


@pytest.mark.parametrize("dims", [("cell",), ("j", "i")])
def test_meshes_that_differ_are_refused(gathered, dims):
    def write(path, a, b):
        cells = np.arange(4.0).reshape([4] if len(dims) == 1 else [2, 2])
        xr.Dataset({"h": (dims, b + cells)}, {"lon": (dims, a * cells)}).to_netcdf(path)

    with pytest.raises(GaspError, match="different values of lon"):
        gathered("out.nc", write, h={})


def test_each_runs_own_times_in_one_file(tmp_path):
    times = np.where(
        np.arange(6) < 4 + np.arange(12)[:, None] % 3, np.arange(6) * (1 + RUNS.a.values[:, None]), np.nan
    )
    runs = xr.Dataset(
        {"h": (("run", "step"), times * RUNS.b.values[:, None])}, {"time": (("run", "step"), times)}
    )
    runs.to_netcdf(tmp_path / "o.nc")
    with pytest.raises(GaspError, match="one grid"):
        imported(tmp_path, RUNS, outputs="h", output_file="o.nc")
    outputs = {"h": {"grid": {"time": [1, 2.5]}}, "end": {"variable": "h", "reduce": "last"}}
    found = imported(tmp_path, RUNS, {"outputs": outputs}, outputs="h", output_file="o.nc")
    assert_allclose(found.out["h"], np.outer(RUNS.b, [1, 2.5]))
    assert_allclose(found.out["end"], np.nanmax(times, 1) * RUNS.b)
