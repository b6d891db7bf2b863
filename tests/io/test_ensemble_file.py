import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasp
from gasp.errors import GaspError
from gasp.io import names
from gasp.io.atomic import atomic_path
from gasp.io.ensemble import open_ensemble, write_ensemble
from gasp.io.names import file_stem
from gasp.io.netcdf import open_dataset, write_dataset

INPUTS = pd.DataFrame({"x": [0.1, 0.2, 0.3], "run": ["a", "é", "a"], "m/s": [1, 2, 3]})


def writing(path):
    specs = {"x": {"range": [0, 1], "units": "m"}}
    return write_ensemble(
        path, INPUTS, specs=specs, seed=0, settings={"name": "s"}, designed=True, is_test=[0, 0, 1]
    )


def test_outputs_come_back_under_their_own_names_and_grids(tmp_path):
    days = xr.date_range("2000-02-29", periods=3, calendar="360_day", use_cftime=True)
    values = np.arange(6.0).reshape(2, 3)
    outputs = {
        "T [°C]": xr.DataArray(
            values, {"x": ("x", [5, 4], {"units": "km"}), "t": days}, attrs={"units": "°C"}
        ),
        "x": xr.DataArray(values, {"lat": (("j", "t"), values), "t": [1, 2, 3]}, ["j", "t"]),
        "a/b": xr.DataArray(values[0], {"site": ["u", "v", "w"]}),
        "a_b": xr.DataArray(values[0], dims=["j"]),
        "run_ok": xr.DataArray(1.5),
    }
    with writing(tmp_path / "e.nc") as writer:
        for name, value in outputs.items():
            writer.put(name, 2, value)
            writer.put_block(name, 0, value.expand_dims("any"))
        writer.fail(1, "exit 3")
        writer.notices += ["told", "told"]
    with open_ensemble(tmp_path / "e.nc") as ensemble:
        pd.testing.assert_frame_equal(ensemble.inputs, INPUTS)
        assert (ensemble.ok.tolist(), ensemble.is_test.tolist()) == ([1, 0, 1], [0, 0, 1])
        assert (ensemble.reasons, ensemble.notices) == (["", "exit 3", ""], ["told"])
        assert ensemble.output_names == list(outputs)
        for name, value in outputs.items():
            found = ensemble.output(name)
            assert found[1].isnull().all()
            for run in (0, 2):
                xr.testing.assert_identical(found.isel(run=run, drop=True), value.rename(name))
    with xr.open_dataset(tmp_path / "e.nc") as plain:
        assert (plain["x"].units, plain["T [°C]"].units) == ("m", "°C")
        assert (plain.gasp_version, plain.seed, plain.settings) == (gasp.__version__, 0, '{"name": "s"}')


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "e.nc").write_text("old")
    with pytest.raises(GaspError, match="one grid"), writing(path) as writer:
        writer.put("y", 0, xr.DataArray([1.0, 2.0]))
        writer.put("y", 1, 1.0)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    with pytest.raises(GaspError, match="Could not write"), atomic_path(path / "below"):
        pass


def test_foreign_newer_and_damaged_files_are_refused(tmp_path):
    with writing(path := tmp_path / "e.nc"):
        pass
    with netCDF4.Dataset(path, "a") as file:
        file.gasp_format_version = 99
    with pytest.raises(GaspError, match="newer format"), open_ensemble(path):
        pass
    write_dataset(xr.Dataset(), path)
    with pytest.raises(GaspError, match="not an ensemble"), open_ensemble(path):
        pass
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(GaspError, match="damaged"), open_ensemble(path):
        pass


def test_results_do_not_inherit_the_packing_of_their_source(tmp_path):
    dataset = xr.Dataset({"y": ("t", [0.123456789])}, attrs={"exact": True, "settings": {"a": 1}, "no": None})
    dataset["y"].encoding = {"dtype": "int16", "scale_factor": 0.1}
    write_dataset(dataset, tmp_path / "r.nc")
    with open_dataset(tmp_path / "r.nc") as found:
        assert found["y"].item() == 0.123456789
        assert found.attrs == {"exact": 1, "settings": '{"a": 1}', "gasp_version": gasp.__version__}


def test_times_that_name_no_dates_survive_a_round_trip_to_plain_xarray(tmp_path):
    xr.Dataset(coords={"t": ("t", [0, 1], {"units": "months since 2000-01"})}).to_netcdf(tmp_path / "a.nc")
    with open_dataset(tmp_path / "a.nc") as dataset:
        write_dataset(dataset, tmp_path / "b.nc")
    with xr.open_dataset(tmp_path / "b.nc") as plain:
        assert (plain["t"].values.tolist(), plain["t"].units) == ([0, 1], "months after 2000-01")


def test_file_stems_are_distinct_and_stay_in_their_folder(tmp_path):
    names = [
        "t",
        "T",
        "../t",
        "/t",
        "..",
        "",
        "a/b",
        "a_b",
        "a b",
        "温度",
        "圧力",
        "con",
        "x" * 400,
        "x" * 401,
        "-t",
    ]
    stems = [file_stem(name) for name in names]
    assert len(set(stems)) == len(names)
    for stem in stems:
        (tmp_path / stem).touch()
    assert len(list(tmp_path.iterdir())) == len(names)
    assert file_stem("Peak_flow") == "Peak_flow"


def test_names_that_differ_in_case_are_refused_only_on_a_disk_that_ignores_case(tmp_path, monkeypatch):
    (tmp_path / "a").touch()
    assert names._ignores_case(tmp_path) == (tmp_path / "A").exists()
    monkeypatch.setattr(names, "_ignores_case", lambda _: False)
    names.check_distinct_files(["Q", "q"], tmp_path)
    monkeypatch.setattr(names, "_ignores_case", lambda _: True)
    with pytest.raises(GaspError, match="'Q' and 'q'"):
        names.check_distinct_files(["Q", "r", "q"], tmp_path)
