import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from existing_runs import design, imported
from numpy.testing import assert_array_equal

from gasp.errors import GaspError
from gasp.ingest import outputs as existing_outputs

RUNS = design()
CURVES = np.random.default_rng(3).random((12, 3))


def maps(n=12, seed=4):
    time = xr.date_range("2001-02-29", periods=2, calendar="360_day", use_cftime=True)
    coords = {"time": time, "lat": ("lat", [60.0, 0.0, -60.0], {"units": "degrees_north"})}
    values = np.random.default_rng(seed).random((n, 2, 3))
    return xr.DataArray(values, coords, ["member", "time", "lat"], name="t", attrs={"units": "K"})


def from_netcdf(folder, field, table=RUNS, **data):
    field.to_netcdf(folder / "out.nc")
    return imported(folder, table, outputs="t", output_file="out.nc", **data)


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("order", [("draw", "time", "lat"), ("time", "draw", "lat"), ("time", "lat", "draw")])
def test_any_run_dimension_in_blocks(tmp_path, monkeypatch, file_format, order):
    monkeypatch.setattr(existing_outputs, "BLOCK_VALUES", 30)
    truth = maps().rename(member="draw")
    truth[:, 0, 1] = truth[7] = np.nan
    truth.transpose(*order).to_netcdf(
        tmp_path / "out.nc", format=file_format, encoding={"t": {"_FillValue": 1e36}}
    )
    found = imported(tmp_path, RUNS, outputs="t", output_file="out.nc")
    xr.testing.assert_identical(found.out["t"].drop_vars("run"), truth.rename(draw="run"))
    assert found.failed == [7]


def test_two_dimensions_that_could_count_the_runs(tmp_path):
    field = xr.DataArray(np.random.default_rng(0).random((12, 12)), dims=["i", "j"], name="t")
    with pytest.raises(GaspError, match="--run-dimension"):
        from_netcdf(tmp_path, field)
    assert_array_equal(from_netcdf(tmp_path, field, run_dimension="j").out["t"], field.T)


def test_runs_are_matched_by_their_coordinate(tmp_path):
    truth = maps().assign_coords(member=np.arange(101, 113))
    found = from_netcdf(tmp_path, truth[[5, 3, 11, 0, 1, 2, 4, 6, 7, 8, 9]], RUNS.assign(id=truth.member))
    assert found.failed == [10]
    assert_array_equal(found.out["t"][:10], truth[:10])


def test_a_mask_and_values_that_netcdf_calls_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "out.nc", "w") as file:
        file.createDimension("ens", 12), file.createDimension("x", 3)
        file.createVariable("land", "i1", "x")[:] = [1, 0, 1]
        packed = file.createVariable("t", "i2", ("ens", "x"))
        packed.setncatts({"scale_factor": 0.001, "add_offset": 5.0, "valid_range": np.int16([0, 1000])})
        packed[:10], packed[10] = CURVES[:10] + 5, 7  # the last run is never written
        file.createVariable("u", "f4", ("ens", "x"))[:11] = CURVES[:11]
    found = imported(tmp_path, RUNS, outputs=["t", "u"], output_file="out.nc", mask="land")
    assert found.failed == [10, 11]
    np.testing.assert_allclose(found.out["t"][:10], (CURVES[:10] + 5) * [1, np.nan, 1], atol=1e-3)
    assert found.out["u"].isnull().all("x").values.tolist() == [False] * 11 + [True]
    assert "--mask" not in found.told
    assert "--mask" not in imported(tmp_path, RUNS, outputs="u", output_file="out.nc").told


def test_a_mask_that_was_not_chosen_is_pointed_out(tmp_path):
    dataset = maps().to_dataset().assign(landmask=("lat", [1, 0, 1]))
    assert "landmask" in from_netcdf(tmp_path, dataset).told


def test_gaps_in_a_few_runs_fail_them_and_gaps_in_many_hide_the_cells(tmp_path):
    field = maps()
    field[3, 1] = np.nan
    found = from_netcdf(tmp_path, field)
    assert found.failed == [3]
    assert found.out["t"].count() == 11 * 6
    field[:6, 1] = np.nan
    found = from_netcdf(tmp_path, field)
    assert found.failed == []
    assert found.out["t"].count() == 12 * 3
    assert "3 of the 6 cells" in found.told


def test_test_runs_are_put_on_the_training_grid(tmp_path):
    design(5, seed=1).to_csv(tmp_path / "test.csv", index=False)
    truth, files = maps(5, seed=5), {"test_table": "test.csv", "test_output_file": "test.nc"}
    truth.sortby("lat").transpose().to_netcdf(tmp_path / "test.nc")
    assert_array_equal(from_netcdf(tmp_path, maps(), **files).out["t"][12:], truth)
    for other in [truth.assign_coords(lat=[61.0, 0, -60]), truth.assign_attrs(units="degC"), truth[:, 0]]:
        other.to_netcdf(tmp_path / "test.nc")
        with pytest.raises(GaspError, match="does not fit"):
            from_netcdf(tmp_path, maps(), **files)
    with pytest.raises(GaspError, match="--test-data"):
        from_netcdf(tmp_path, maps(), test_table="test.csv")


def test_columns_as_one_field_in_the_order_of_their_numbers(tmp_path):
    table = RUNS.assign(day10=CURVES[:, 2], day2=CURVES[:, 0], day3=CURVES[:, 1])
    found = imported(tmp_path, table, fields={"deaths": "day*"}, outputs="day3")
    assert (found.output_names, list(found.inputs)) == (["day3", "deaths"], ["a", "b"])
    assert found.out["deaths"]["day"].values.tolist() == [2, 3, 10]
    assert_array_equal(found.out["deaths"], CURVES)


@pytest.mark.parametrize(
    "layout", ["bare header", "pandas", "ids", "beside the inputs", "turned", "european"]
)
def test_a_wide_table(tmp_path, layout):
    wide, path, table = pd.DataFrame(CURVES, columns=[-0.5, 1.25, 2.0]), tmp_path / "wide.csv", RUNS
    data = {"output_file": "wide.csv"}
    match layout:
        case "bare header":
            wide.to_csv(path, index=False)
        case "pandas":
            wide.to_csv(path)
        case "ids":
            wide.rename(index="r{}".format).rename_axis("run")[::-1].to_csv(path)
        case "beside the inputs":
            table, data = pd.concat([RUNS, wide], axis=1), {}
        case "turned":
            wide.T.rename_axis("depth").add_prefix("run_").iloc[:, ::-1].to_csv(path)
        case "european":
            wide.rename(columns=lambda x: str(x).replace(".", ",")).to_csv(
                path, sep=";", decimal=",", index=False
            )
    found = imported(tmp_path, table, outputs="c", coordinate="depth", **data)
    assert_array_equal(found.out["c"], CURVES)
    assert found.out["c"]["depth"].values.tolist() == [-0.5, 1.25, 2.0]
    assert list(found.inputs) == ["a", "b"]


def test_an_array_of_all_runs(tmp_path):
    np.save(tmp_path / "c.npy", CURVES.T)
    assert_array_equal(imported(tmp_path, RUNS, outputs="c", output_file="c.npy").out["c"], CURVES)


WRITERS = {
    "nc": lambda path, c: xr.DataArray(c, {"time": [0, 1, 5][: len(c)]}, name="c").to_netcdf(path),
    "csv": lambda path, c: pd.DataFrame({"time (s)": [0, 1, 5][: len(c)], "c": c}).to_csv(path, index=False),
    "npy": np.save,
    "txt": np.savetxt,
    "json": lambda path, c: path.write_text(json.dumps({"c": c.tolist(), "solver": "rk4"})),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_one_file_a_run_in_numerical_order(tmp_path, ending):
    for row, curve in enumerate(CURVES):
        (folder := tmp_path / f"out [x]/run_{row + 1}").mkdir(parents=True)
        if row == 6:
            (folder / f"c.{ending}").write_bytes(b"")
        elif row != 2:
            WRITERS[ending](folder / f"c.{ending}", curve[:2] if row == 0 else curve)
    found = imported(tmp_path, RUNS, outputs="c", output_file=f"out [x]/run_{{run}}/c.{ending}")
    assert found.failed == [0, 2, 6]
    assert "not on the grid" in found.reasons[0]
    assert_array_equal(found.out["c"][found.ok], CURVES[found.ok])


def test_files_of_single_results_by_run_id(tmp_path):
    ids = [f"{letter}x" for letter in "lkjihgfedcba"]
    for name, curve in zip(ids, CURVES, strict=True):
        (tmp_path / f"{name}.out").write_text(f"peak,mean\n{curve[0]},{curve[1]}\n")
    found = imported(tmp_path, RUNS.assign(key=ids), id="key", outputs="*", output_file="*.out")
    assert list(found.inputs) == ["a", "b"]
    assert_array_equal(np.transpose([found.out["peak"], found.out["mean"]]), CURVES[:, :2])
    with pytest.raises(GaspError, match="--id"):
        imported(tmp_path, RUNS, outputs="peak", output_file="*.out")


def test_files_on_many_grids_are_refused(tmp_path):
    for row, curve in enumerate(CURVES):
        pd.DataFrame({"time": [0, 1, 2 + row], "c": curve}).to_csv(tmp_path / f"c{row}.csv", index=False)
    with pytest.raises(GaspError, match="one grid"):
        imported(tmp_path, RUNS, outputs="c", output_file="c{run}.csv")


def test_real_fields(tmp_path, shared_data):
    clm = {
        key: str(shared_data / "clm5" / name)
        for key, name in [
            ("output_file", "train.nc"),
            ("test_table", "test_design.csv"),
            ("test_output_file", "test.nc"),
        ]
    }
    found = imported(tmp_path, shared_data / "clm5/train_design.csv", outputs="O", **clm)
    assert found.out["O"].count(["lat", "lon"]).values.tolist() == [721] * 200
    with netCDF4.Dataset(clm["test_output_file"]) as file:
        assert_array_equal(found.out["O"][100:], file["O"][:].filled(np.nan))
    ice = shared_data / "sicopolis"
    found = imported(tmp_path, ice / "design.csv", outputs="mass_anomaly", output_file=str(ice / "mass.nc"))
    assert (found.out["mass_anomaly"].sizes, found.notices) == ({"run": 100, "year": 661}, [])


def test_a_long_table(tmp_path):
    field = xr.DataArray(CURVES, {"run": np.arange(1, 13), "t (s)": [0, 2, 10]}, name="c")
    field.to_dataframe().sample(frac=1, random_state=0).drop((4, 10)).to_csv(tmp_path / "long.csv")
    with pytest.raises(GaspError, match="--coordinate"):
        imported(tmp_path, RUNS, outputs="c", output_file="long.csv")
    found = imported(tmp_path, RUNS, outputs="c", output_file="long.csv", coordinate="t")
    assert (found.failed, found.out["c"]["t"].units) == ([3], "s")
    assert_array_equal(found.out["c"][found.ok], CURVES[found.ok])


def test_a_pattern_that_also_fits_the_table(tmp_path):
    for row, curve in enumerate(CURVES):
        WRITERS["csv"](tmp_path / f"run{row}.csv", curve)
    assert_array_equal(imported(tmp_path, RUNS, outputs="c", output_file="run*.csv").out["c"], CURVES)


def test_a_netcdf3_file_that_is_cut_short_is_not_read_as_zeros(tmp_path):
    path = tmp_path / "out.nc"
    xr.DataArray(np.ones((12, 99)).cumsum(0), name="t").to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(GaspError, match="cut short"):
        imported(tmp_path, RUNS, outputs="t", output_file="out.nc")


def test_our_own_results_can_be_analysed_again(tmp_path):
    RUNS[:3].assign(y=1.0).to_csv(tmp_path / "test.csv", index=False)
    first = imported(tmp_path, RUNS.assign(y=CURVES[:, 0]), outputs="y", test_table="test.csv")
    assert "repeat the inputs" in first.told
    (tmp_path / "results").rename(tmp_path / "old")
    again = imported(tmp_path, "old/design.csv", outputs="y", output_file="old/ensemble.nc")
    pd.testing.assert_frame_equal(again.inputs, first.inputs)
    assert_array_equal(again.out["y"], first.out["y"])
