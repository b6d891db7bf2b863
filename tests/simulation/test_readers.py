import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gasp import GaspError
from gasp.simulation.outputs.readers import read_outputs
from gasp.simulation.outputs.returned import save_returned
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.store import Record

FILES = {
    "r.json": json.dumps(
        {"y": 1.5, "a": {"b": [4, 5]}, "a.c": 7, "t": [0, 2], "bad": None, "steps": [{"e": 1}, {"e": 2}]}
    ),
    "one.txt": " 1.25D+02\n",
    "row.csv": "x,y\n1,2.5\n",
    "series.dat": "# made by a solver\ntime y\n0 0\n1 10\n4 40\n",
    "gap.csv": "time,y\n0,1\n1,NaN\n2,3\n",
    "bare.dat": "0 1\n1 3\n",
    "log.dat": "f y\n1 0\n100 2\n",
    "out_0.5.txt": "8\n",
    "stdout.log": "t=0 energy = 3.0\nt=1 energy = 1.0-100\npeak = 9\nlost = *****\nblown = inf\n",
    "cut.json": '{"y": 1.',
    "reader.py": "def size(path):\n    return path.stat().st_size\ndef broken(folder):\n    return 1 / 0\n",
}


@pytest.fixture
def read(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    np.save(tmp_path / "m.npy", np.arange(6).reshape(2, 3))
    np.save(tmp_path / "complex.npy", np.array([1j, 2]))
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    field = xr.DataArray([[1, np.nan], [3, 4]], {"x": ("x", [5, 0], {"units": "m"}), "t": [0, 1]}, ["x", "t"])
    field.assign_attrs(units="kg").to_dataset(name="c").to_netcdf(tmp_path / "f.nc")
    record = Record({"a": 0.5}, None, "ok", "", "", 0, 1, 0, "", tmp_path)
    return lambda **reading: read_outputs({"y": Reading(**reading)}, record, tmp_path)["y"]


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ({"file": "r.json"}, 1.5),
        ({"file": "r.json", "key": "a.b.1"}, 5),
        ({"file": "r.json", "key": "a.c"}, 7),
        ({"file": "r.json", "key": "steps.e"}, [1, 2]),
        ({"file": "r.json", "key": "bad", "fill": 0}, 0),
        ({"file": "one.txt"}, 125),
        ({"file": "out_{a}.txt"}, 8),
        ({"file": "out_*.txt"}, 8),
        ({"file": "row.csv"}, 2.5),
        ({"file": "series.dat", "reduce": "last"}, 40),
        ({"file": "series.dat", "coordinate": "time", "grid": {"time": [4, 0.5, 2]}}, [40, 5, 20]),
        ({"file": "bare.dat", "column": 2, "table": {"header": 0}}, [1, 3]),
        (
            {
                "file": "log.dat",
                "coordinate": 1,
                "grid": {"f": {"start": 1, "stop": 100, "count": 3, "log": True}},
            },
            [0, 1, 2],
        ),
        ({"file": "m.npy", "reduce": "sum"}, 15),
        ({"file": "f.nc", "variable": "c", "fill": 0, "grid": {"x": [1]}}, [[2.6, 3.2]]),
        ({"file": "f.nc", "reduce": "max"}, 4),
        ({"pattern": r"peak = (\S+)"}, 9),
        ({"pattern": r"energy = (\S+)"}, [3, 1e-100]),
        ({"pattern": r"energy = (\S+)", "reduce": "first"}, 3),
        ({"python": "reader.py:size", "file": "one.txt"}, 10),
    ],
)
def test_reads(read, reading, expected):
    value = read(**reading)
    assert np.shape(value) == np.shape(expected)
    np.testing.assert_allclose(value, expected, rtol=1e-12)


def test_coordinates_and_units_are_kept(read):
    field = read(file="f.nc", variable="c", grid={"x": [0, 5]})
    assert (field.units, field.x.units, field.dims) == ("kg", "m", ("x", "t"))
    assert read(file="r.json", key="a.b", coordinate="t", coordinate_units={"t": "s"}).t.units == "s"
    assert list(read(pattern=r"t=(\d+) energy = (\S+)", coordinate="step").step) == [0, 1]
    assert read(file="m.npy", dims=["row", "column"]).sizes == {"row": 2, "column": 3}


@pytest.mark.parametrize(
    ("reading", "message"),
    [
        ({"file": "r.jsn", "key": "y"}, "the run wrote no r.jsn. Did you mean 'r.json'"),
        ({"file": "*.csv"}, "both gap.csv and row.csv fit"),
        ({"file": "r.json", "key": "step"}, "Did you mean 'steps'"),
        ({"file": "r.json", "key": "a"}, "leads to a group"),
        ({"file": "r.json", "key": "bad"}, "not finite"),
        ({"file": "cut.json"}, "cannot be read"),
        ({"file": "row.csv", "column": 3}, "columns 1 to 2"),
        ({"file": "gap.csv", "reduce": "max"}, "not finite"),
        (
            {"file": "series.dat", "coordinate": "time", "grid": {"time": [0, 5]}},
            "from 0 to 4, which does not cover",
        ),
        ({"file": "series.dat", "grid": {"depth": [0, 1]}}, "needs a numeric coordinate 'depth'"),
        ({"file": "f.nc", "variable": "cc"}, "Did you mean 'c'"),
        ({"file": "complex.npy"}, "complex"),
        ({"file": "objects.npy"}, "Python objects"),
        ({"pattern": r"lost = (\S+)"}, "is not a number"),
        ({"pattern": r"blown = (\S+)"}, "not finite"),
        ({"pattern": r"absent (\S+)"}, "nothing in stdout.log matches"),
        ({"python": "reader.py:broken"}, "ZeroDivisionError"),
    ],
)
def test_says_why_an_output_is_missing(read, reading, message):
    with pytest.raises(GaspError, match=f"^output y: .*{message}"):
        read(**reading)


def test_whatever_a_function_returns_comes_back(read, tmp_path):
    curve = xr.DataArray([1.0, 2.0], {"t": [0, 1]}, attrs={"units": "m", "solver": {"not": "storable"}})
    result = {
        "number": np.float32(0.5),
        "curve": curve,
        "other": xr.DataArray([3.0], {"t": [9]}),
        "masked": np.ma.masked_equal([1, -999], -999),
        "series": pd.Series([4.0, 5.0], pd.Index([1, 2], name="day")),
        "nested": {"inner": 2},
        "layers": [np.ma.masked_equal([1, 77], 77), np.ma.array([2, 3])],
        "wave": np.ma.array([1 + 2j]),
        "exact": Decimal("0.25"),
        "took": np.timedelta64(5, "ms"),
        "handle": object(),
    }
    save_returned(result, tmp_path)
    assert (read(key="number"), read(key="nested.inner")) == (0.5, 2)
    assert read(key="curve").equals(curve) and read(key="curve").units == "m"
    assert list(read(key="other").t) == [9] and list(read(key="series").day) == [1, 2]
    np.testing.assert_array_equal(read(key="masked"), [1, np.nan])
    np.testing.assert_array_equal(read(key="layers"), [[1, np.nan], [2, 3]])
    assert read(key="exact") == 0.25
    with pytest.raises(GaspError, match="complex"):
        read(key="wave")
    save_returned(0.1 + 0.2, tmp_path)
    assert read() == 0.1 + 0.2
