import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from both_ways import RUNS
from existing_runs import design, imported

from gasp.errors import GaspError
from gasp.io.outputs.markers import find_markers
from gasp.io.outputs.tally import Tally

CRASHED = np.flatnonzero(RUNS.b > 0.8).tolist()


def verdict(**outputs):
    tallies = {name: [Tally(len(values), values[0].size)] for name, values in outputs.items()}
    for name, values in outputs.items():
        tallies[name][0].add(np.arange(len(values)), values)
    found = list(find_markers(tallies))
    return "refused" if any(one.is_likely for one in found) else "doubted" if found else "real"


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda u, bad: {"y": np.where(bad, -1, 1350 + 50 * u)}, "refused"),
        (lambda u, bad: {"y": np.where(bad, -1, np.exp(20 * u))}, "refused"),
        (lambda u, bad: {"y": np.where(bad, -1, 10 * u - 5)}, "refused"),
        (lambda u, bad: {"y": np.where(bad, 999, u)}, "refused"),
        (lambda u, bad: {"y": np.where(bad, -1e10, u)}, "refused"),
        (lambda u, bad: {"y": np.where(u == u[0], -1, 300 + u)}, "refused"),
        (lambda u, bad: {"y": np.where(bad, -7, 50 + u), "z": np.where(bad, -7, u)}, "refused"),
        (lambda u, bad: {"y": np.where(bad[:, None], -1, np.outer(u - 0.5, [3, 9]))}, "refused"),
        (lambda u, bad: {"y": np.where(bad[:, None] & [0, 1] > 0, -99, np.outer(u, [1, 2]))}, "refused"),
        (lambda u, bad: {"y": np.where(bad, 0, 1350 + 50 * u)}, "doubted"),
        (lambda u, bad: {"y": np.where(bad, 12345, u)}, "doubted"),
        (lambda u, bad: {"y": np.where(u == u[0], 0, 300 + 50 * u)}, "doubted"),
        (lambda u, bad: {"y": np.where(u == u[0], 65535, u)}, "doubted"),
        (lambda u, bad: {"y": np.where(bad, 0, 2 + u), "z": np.where(bad, 0, 3 - u)}, "doubted"),
        (lambda u, bad: {"y": np.where(bad[:, None], 0, np.outer(6 + u, [1, 2, 3]))}, "doubted"),
        (lambda u, bad: {"y": np.maximum(u - 0.4, 0), "z": np.maximum(u - 0.4, 0) ** 0.5}, "real"),
        (lambda u, bad: {"y": np.where(bad, 0, 2 + u)}, "real"),
        (lambda u, bad: {"y": np.maximum(np.subtract.outer(u, [0.3, 0.6]), 0)}, "real"),
        (lambda u, bad: {"y": np.minimum(1.5 * u, 1), "z": np.minimum(1.5 * u, 1) ** 2}, "real"),
        (lambda u, bad: {"y": np.maximum(3 * u - 2, -1)}, "real"),
        (lambda u, bad: {"y": np.sign(u - 0.5)}, "real"),
        (lambda u, bad: {"y": np.round(8 * u) - 1}, "real"),
        (lambda u, bad: {"y": np.repeat(np.exp(30 * u), 3)}, "real"),
        (lambda u, bad: {"y": np.round(10 * u - 5, 1)}, "real"),
    ],
)
def test_markers_are_told_from_floors_ceilings_and_classes(make, expected):
    for seed in range(20):
        u, other = np.random.default_rng(seed).random((2, 60))
        assert verdict(**make(u, other > np.quantile(other, 0.75))) == expected, seed


def result(path, a, b):
    values = {"p": -1, "q": -1} if b > 0.8 else {"p": 1350 + 50 * a, "q": 2e5 + b}
    path.write_text(json.dumps(values))


def test_a_marker_is_asked_about_and_then_fails_its_runs(gathered):
    with pytest.raises(GaspError, match=rf"'p' holds -1 in {len(CRASHED)} runs.*`missing`"):
        gathered("r.json", result, p={}, q={})
    assert gathered("r.json", None, p={"missing": -1}, q={"missing": -1}).failed == CRASHED
    found = gathered("r.json", None, p={"missing": "NA"})
    assert (found.failed, found.doubts) == ([], [])


def test_a_fill_value_is_not_averaged_away(gathered):
    def write(path, a, b):
        np.save(path, [[a, b], [a, -9999 if b > 0.8 else b]])

    found = gathered("r.npy", write, y={"reduce": "mean"})
    assert found.failed == CRASHED and "-9999" in found.reasons[CRASHED[0]]
    found = gathered("r.npy", None, y={"reduce": "mean", "missing": -9999, "fill": 0})
    np.testing.assert_allclose(found.out["y"], (2 * RUNS.a + RUNS.b * (2 - (RUNS.b > 0.8))) / 4)


@pytest.mark.parametrize("file", ["r.json", "r.csv", "r.nc"])
def test_a_status_in_a_runs_own_file(gathered, file):
    def write(path, a, b):
        row = {"y": a, "failed_flag": int(b > 0.8)}
        match path.suffix:
            case ".json":
                path.write_text(json.dumps(row))
            case ".csv":
                pd.DataFrame([row]).to_csv(path, index=False)
            case ".nc":
                xr.Dataset(row).to_netcdf(path)

    found = gathered(file, write, y={})
    assert found.failed == [] and "`status: failed_flag`" in found.doubts[0]
    found = gathered(file, None, y={"status": "failed_flag"})
    assert (found.failed, found.doubts) == (CRASHED, [])


def test_a_run_that_fails_anyway_raises_no_doubt_and_lends_no_other_column(gathered):
    def write(path, a, b):
        path.write_text(f"y,converged\n{'FAILED,0' if b > 0.8 else f'{a},1'}\n")

    found = gathered("r.csv", write, y={})
    assert (found.failed, found.doubts) == (CRASHED, [])


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("failed_flag", 0, 1),
        ("Run OK", "Y", "N"),
        ("isConverged", 1, 0),
        ("return_value", 0, -11),
        ("timed_out", False, True),
    ],
)
def test_usual_status_columns_of_a_second_table(tmp_path, name, good, bad):
    table = pd.DataFrame({"exit_code": 0, name: np.where(RUNS.b > 0.8, bad, good), "y": RUNS.a})
    table.to_csv(tmp_path / "out.csv")
    assert imported(tmp_path, RUNS, outputs="y", output_file="out.csv").failed == CRASHED


def test_a_status_beside_a_field(tmp_path):
    h = (("run", "x"), np.outer(RUNS.a, [1, 2]))
    xr.Dataset({"h": h, "converged": ("run", RUNS.b.values <= 0.8)}).to_netcdf(tmp_path / "o.nc")
    assert imported(tmp_path, RUNS, outputs="h", output_file="o.nc").failed == CRASHED


def test_a_dakota_table(tmp_path):
    runs = design(40)
    rows = [
        f"{i + 1} NO_ID {a} {b} " + ("-1 -1" if b > 0.7 else f"{1350 + a} {b}")
        for i, (a, b) in enumerate(runs.values)
    ]
    (tmp_path / "d.dat").write_text("\n".join(["%eval_id interface x1 x2 lift drag", *rows]))
    with pytest.raises(GaspError, match="--missing"):
        imported(tmp_path, "d.dat", outputs="lift")
    found = imported(tmp_path, "d.dat", outputs="lift", missing=-1)
    assert (list(found.inputs), found.failed) == (["x1", "x2"], np.flatnonzero(runs.b > 0.7).tolist())


@pytest.mark.filterwarnings("error")
def test_looking_for_the_largest_number_overflows_nothing():
    assert verdict(y=np.linspace(1, 2, 9)) == "real"
    assert verdict(y=np.append(np.linspace(1, 2, 9), np.finfo(float).max)) == "refused"
