"""Ways in which runs differ that their values alone do not show."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from both_ways import RUNS
from numpy.testing import assert_allclose
from whole_tables import read_table

from gasp.errors import GaspError
from gasp.io.notices import Doubt, listening

CORNERS = pd.DataFrame(np.indices((2, 2, 2)).reshape(3, -1).T / 2, columns=["x", "y", "z"])
FIRST = RUNS.a[0]


def save(table, path):
    if path.suffix == ".csv":
        table.to_csv(path, index=False)
    else:
        xr.Dataset({name: ("cell", np.array(list(table[name]))) for name in table}).to_netcdf(path)


@pytest.mark.parametrize("file", ["out.csv", "out.nc"])
@pytest.mark.parametrize(
    "labels",
    [CORNERS, pd.DataFrame({"depth": np.arange(8) / 2}), pd.DataFrame({"gauge_name": list("PQRSTUVW")})],
    ids=["solid", "profile", "names"],
)
def test_cells_in_another_order_follow_the_labels_beside_them(gathered, file, labels):
    def write(path, a, b):
        table = pd.concat([pd.DataFrame({"h": a + b * np.arange(8)}), labels], axis=1)
        save(table if a == FIRST else table.sample(frac=1, random_state=int(1000 * a)), path)

    found = gathered(file, write, h={})
    order = np.argsort(found.out["h"].values[0])
    assert_allclose(found.out["h"][:, order], RUNS.a.to_numpy()[:, None] + np.outer(RUNS.b, np.arange(8)))
    assert not found.doubts


def test_times_that_differ_beside_an_array_are_told(gathered):
    def write(path, a, b):
        np.savez(path, h=a + np.arange(4), t=np.arange(4) * (1 + b))

    assert "t differs between the runs" in gathered("out.npz", write, h={}).doubts[0]


def test_a_mean_over_uneven_steps_is_told_and_a_grid_mends_it(gathered):
    def write(path, a, b):
        time = np.linspace(0, 1, 11) ** (1 + 3 * a)
        save(pd.DataFrame({"time": time, "h": b + time}), path)

    assert "uneven" in gathered("out.csv", write, h={"reduce": "mean"}).doubts[0]
    assert not gathered("out.csv", None, {"h": "none"}, h={"reduce": "mean"}).doubts
    found = gathered("out.csv", None, h={"reduce": "mean", "grid": {"time": [0, 0.5, 1]}})
    assert_allclose(found.out["h"], RUNS.b + 0.5)
    assert not found.doubts


@pytest.mark.parametrize(
    ("steps", "doubts"), [(lambda a: 4 if a == FIRST else 9, 1), (lambda a: 3 + 30 * a, 0)]
)
def test_a_run_that_alone_stops_early_is_told(gathered, steps, doubts):
    def write(path, a, b):
        time = np.arange(int(steps(a)))
        save(pd.DataFrame({"time": time, "h": b + time}), path)

    found = gathered("out.csv", write, h={"reduce": "last"})
    assert ["shorter than the usual 8 in 1 run" in one for one in found.doubts] == [True] * doubts


def test_single_numbers_in_other_units_are_refused(gathered):
    def write(path, a, b):
        xr.Dataset({"h": ((), a, {"units": "m" if b < 0.5 else "cm"})}).to_netcdf(path)

    with pytest.raises(GaspError, match="Convert the files to the same units"):
        gathered("out.nc", write, h={})


@pytest.mark.parametrize(("good", "bad"), [("Success", "MaxIters"), (0, 3)])
def test_a_status_of_an_unknown_value_is_told(gathered, good, bad):
    def write(path, a, b):
        path.write_text(json.dumps({"h": a, "status": bad if a == FIRST else good}))

    (told,) = gathered("out.json", write, h={}).doubts
    assert f"status = {str(bad).lower()}" in told


@pytest.mark.parametrize("form", ["%.6e", "%.17g"])
@pytest.mark.parametrize(("cut", "is_told"), [(0, False), (1, False), (8, True), (20, True)])
def test_a_text_that_stops_within_its_last_row_is_told(tmp_path, form, cut, is_told):
    text = RUNS.assign(c=RUNS.a + 1).to_csv(index=False, float_format=form)
    (tmp_path / "runs.csv").write_text(text[: len(text) - cut])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with listening() as heard:
            read_table(tmp_path / "runs.csv")
    assert bool(heard.of(Doubt)) == is_told
