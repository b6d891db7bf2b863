"""Series of unequal length, wherever they are kept."""

import numpy as np
import pandas as pd
import pytest
from both_ways import RUNS
from existing_runs import imported
from numpy.testing import assert_allclose

from gasp.errors import GaspError
from gasp.study.config.schema import parse_study
from gasp.study.planning.plan import Plan


def history(a, b):
    time = np.linspace(0, 1 + a, 5 + int(30 * a))
    return pd.DataFrame({"Time": time, "Cd": a + b * time})


def write(path, a, b):
    path.write_text("# Force coefficients\n# " + history(a, b).to_csv(sep="\t", index=False))


OUTPUTS = {"Cd": {"grid": {"Time": [0.25, 1]}}, "end": {"column": "Cd", "reduce": "last", "units": "N"}}


def check(found):
    assert_allclose(found.out["Cd"], RUNS.a.to_numpy()[:, None] + np.outer(RUNS.b, [0.25, 1]))
    assert_allclose(found.out["end"], RUNS.a + RUNS.b * (1 + RUNS.a))


def test_a_file_for_each_run(gathered):
    with pytest.raises(GaspError, match=r"grid: \{Time.*reduce: last"):
        gathered("c.dat", write, Cd={"coordinate": "Time"})
    check(gathered("c.dat", None, **OUTPUTS))


@pytest.mark.parametrize("has_inputs", [False, True])
def test_a_long_table(tmp_path, has_inputs):
    rows = pd.concat(history(a, b).assign(run=run, a=a, b=b) for run, (a, b) in enumerate(RUNS.values))
    rows[["run", *["a", "b"] * has_inputs, "Time", "Cd"]].to_csv(tmp_path / "long.csv", index=False)
    files = {"table": "long.csv"} if has_inputs else {"table": RUNS, "output_file": "long.csv"}
    with pytest.raises(GaspError, match="--coordinate"):
        imported(tmp_path, outputs="Cd", **files)
    found = imported(tmp_path, study={"outputs": OUTPUTS}, outputs="Cd", coordinate="Time", **files)
    check(found)
    assert (list(found.inputs), found.out["end"].units) == (["a", "b"], "N")


def test_columns_of_a_table_can_be_reduced_and_filled(tmp_path):
    table = RUNS.assign(day1=RUNS.a, day2=RUNS.b.where(RUNS.b > 0.5))
    found = imported(tmp_path, table, {"outputs": {"y": {"fill": 0}}}, fields={"y": "day*"}, reduce="sum")
    assert_allclose(found.out["y"], table.day1 + table.day2.fillna(0))


def test_changing_an_outputs_keys_reads_the_runs_again(tmp_path):
    RUNS.to_csv(tmp_path / "runs.csv")

    def digest(**keys):
        study = parse_study({"data": {"table": "runs.csv", "outputs": "b"}, "outputs": {"b": keys}}, tmp_path)
        return Plan.of(study, tmp_path / "results").digests["import_runs"]

    assert digest() == digest(emulator={"preset": "gasp"}) != digest(reduce="last") != digest(reduce="max")


def test_rows_of_a_runs_table_are_joined_on_their_labels(gathered):
    def write(path, a, b):
        table = pd.DataFrame({"gauge": ["weir", "mill", "ford"], "h": [a, b, a + b]})
        table.sample(frac=1, random_state=int(1e6 * a)).to_csv(path, index=False)

    h = gathered("g.csv", write, h={}).out["h"]
    assert_allclose(h[:, h.gauge.values.tolist().index("mill")], RUNS.b)


def test_a_grid_finds_its_coordinate_in_any_column(gathered):
    def write(path, a, b):
        history(a, b)[["Cd", "Time"]].to_csv(path, index=False)

    found = gathered("c.csv", write, Cd={"grid": {"time": [1]}})
    assert_allclose(found.out["Cd"][:, 0], RUNS.a + RUNS.b)


def test_a_fill_leaves_masked_cells_out(gathered):
    def write(path, a, b):
        np.savez(path, h=[a, np.nan, b], land=[1, 1, 0])

    found = gathered("c.npz", write, h={"mask": "land", "fill": 0, "reduce": "mean"})
    assert_allclose(found.out["h"], RUNS.a / 2)


def test_a_table_without_any_result_says_so(tmp_path):
    with pytest.raises(GaspError, match="0 runs with results"):
        imported(tmp_path, RUNS.assign(y=np.nan, seed=RUNS.a), outputs="y")
