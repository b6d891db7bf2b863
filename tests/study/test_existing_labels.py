"""Labels and statuses of existing runs that go by no usual name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from existing_runs import design, imported
from numpy.testing import assert_allclose

X = design(40)
Y = pd.DataFrame({"y": 3 * X.a + X.b})
ORDER = np.random.default_rng(1).permutation(40)
FILES = [f"out_{run}.nc" for run in range(40)]
BAD = X.index % 8 == 3


@pytest.mark.parametrize(
    ("table", "outputs"),
    [
        (X, Y.assign(A=X.a, B=X.b)),
        (X, Y.assign(x1=X.a.round(5), x2=X.b.round(5))),
        (X, Y.assign(file=FILES)),
        (X.assign(id=range(40)), Y.assign(file=FILES)),
        (X.assign(Versuch=range(101, 141)), Y.assign(Nr=range(101, 141))),
    ],
)
def test_shuffled_outputs_are_joined_on_labels_under_other_names(tmp_path, table, outputs):
    outputs.iloc[ORDER].to_csv(tmp_path / "out.csv", index=False)
    assert_allclose(imported(tmp_path, table, outputs=["y"], output_file="out.csv").out["y"], Y.y)


def test_a_rank_or_a_result_with_the_values_of_several_inputs_is_no_label(tmp_path):
    strata = (X.rank() - 0.5) / 40
    outputs = Y.assign(place=Y.y.rank().astype(int), quantile=(Y.y.rank() - 0.5) / 40)
    outputs.to_csv(tmp_path / "out.csv", index=False)
    assert_allclose(imported(tmp_path, strata, outputs=["y"], output_file="out.csv").out["y"], Y.y)


@pytest.mark.parametrize("dims", [("n", "p"), ("p", "n")])
@pytest.mark.parametrize("coords", [{}, {"p": ["a", "b"]}])
def test_shuffled_arrays_are_joined_on_a_matrix_of_the_inputs(tmp_path, dims, coords):
    arrays = xr.Dataset({"y": ("n", Y.y.to_numpy()), "params": (("n", "p"), X.to_numpy())}, coords)
    arrays.isel(n=ORDER).transpose(*dims).to_netcdf(tmp_path / "out.nc")
    assert_allclose(imported(tmp_path, X, outputs=["y"], output_file="out.nc").out["y"], Y.y)


@pytest.mark.parametrize(("good", "bad"), [("nominal", "stalled"), (0, -1)])
def test_a_status_under_an_unusual_name_heads_the_report(tmp_path, good, bad):
    table = X.assign(y=Y.y, info=np.where(BAD, bad, good))
    (told,) = imported(tmp_path, table, outputs=["y"]).doubts
    assert "info" in told and "--status" in told
    found = imported(tmp_path, table, outputs=["y"], status="info", success=[str(good)])
    assert found.failed == np.flatnonzero(BAD).tolist() and not found.doubts


def test_so_does_one_in_the_file_of_outputs(tmp_path):
    Y.assign(ending=np.where(BAD, "stalled", "nominal")).to_csv(tmp_path / "out.csv", index=False)
    (told,) = imported(tmp_path, X, outputs=["y"], output_file="out.csv").doubts
    assert "stalled as their 'ending'" in told


def test_inputs_that_are_varied_one_at_a_time_are_no_statuses(tmp_path):
    table = pd.DataFrame(np.vstack([np.zeros(8), np.eye(8), -np.eye(8)]), columns=list("abcdefgh"))
    table["y"] = table.to_numpy() @ np.sqrt(np.arange(2, 10))
    assert not imported(tmp_path, table, outputs=["y"]).doubts
