"""What a finished study tells a user whose settings or points do not suit it."""

import json

import pandas as pd
import pytest
from studies import Bench

from gasp import GaspWarning
from gasp.io.tables.columns import Table
from gasp.io.tables.table import load_table
from gasp.study.execution.job import carry_out
from gasp.study.prediction import predict


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    inputs = {
        "a": {"distribution": "loguniform", "range": [1e-9, 1]},
        "b": {"distribution": "logistic", "parameters": {}, "range": [0, 1]},
        "g": {"value": 9.81},
    }
    body = "import math\nreturn {'y': math.sin(math.log(a) / 2)}"
    bench = Bench(tmp_path_factory.mktemp("study"), body, "a, b, g", inputs=inputs, design={"runs": 20})
    bench.run()
    for step in ("fit", "validate", "indices", "screen", "summarise"):
        carry_out(bench.plan(), step)
    return bench


def test_a_poor_published_fit_is_pointed_to_a_log_scale(bench):
    summary = json.loads((bench.results / "summary.json").read_text())
    assert summary["outputs"]["y"]["quality"] == "poor"
    assert any("`log_inputs: [a]`" in warning for warning in summary["warnings"])


def test_another_value_of_a_fixed_input_is_named_and_flagged(bench, tmp_path):
    points = pd.DataFrame({"a": 1e-3, "b": 0.5, "g": [9.81, 1.62]})
    with pytest.warns(GaspWarning, match="Every run had g = 9.81"):
        predict(bench.results, Table(tmp_path / "points.csv", points, [2, 3]), tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv")["extrapolated"].tolist() == [False, True]


def test_predictions_keep_ids_as_they_were_written(bench, tmp_path):
    (tmp_path / "new.csv").write_text("id,site,a,b\n1.10,007,0.001,0.5\n1.2,010,0.002,00\n")
    predict(bench.results, load_table(tmp_path / "new.csv"), tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", dtype=str)
    assert written[["id", "site", "b"]].values.tolist() == [["1.10", "007", "0.5"], ["1.2", "010", "0.0"]]
