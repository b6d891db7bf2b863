"""Studies whose inputs depend on each other."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import Bench

from gasp.errors import GaspError
from gasp.study.execution.job import carry_out
from gasp.study.planning.campaign import Campaign

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")


def called(bench):
    return pd.DataFrame([map(float, call.split()) for call in bench.calls], columns=["a", "b"])


def test_no_run_breaks_the_constraint_as_the_study_grows_and_changes(tmp_path):
    bench = Bench(tmp_path, design={"runs": 8, "test_runs": 4}, dependence={"constraints": ["a < b"]})
    assert bench.run() == 12
    bench.set(design={"runs": 12, "test_runs": 6}, dependence={"constraints": ["a<b"]})
    assert bench.run() == 6 and (called(bench).a < called(bench).b).all()
    before = bench.plan().digests["design"]
    bench.set(dependence={"constraints": ["a > b"]})
    assert bench.plan().digests["design"] != before and bench.run() == 18
    assert (bench.ensemble()["a"] > bench.ensemble()["b"]).all()


def test_an_edited_sample_makes_a_new_design_whose_test_runs_are_other_draws(tmp_path):
    bench = Bench(tmp_path, design={"runs": 8, "test_runs": 4}, dependence={"sample": "draws.csv"})
    for seed in (0, 1):
        draws = pd.DataFrame(np.random.default_rng(seed).random((60, 2)).round(6), columns=["a", "b"])
        draws.to_csv(tmp_path / "draws.csv", index=False)
        assert bench.run() == 12 == len(called(bench)[-12:].drop_duplicates().merge(draws))


def test_an_adaptive_study_keeps_to_the_constraint_and_follows_the_shapley_effects(tmp_path):
    design = {"runs": 8, "adapt": {"max_runs": 12, "batch": 4}}
    bench = Bench(tmp_path, design=design, dependence={"constraints": ["a + 0.3 < b"]})
    plan = bench.plan()
    carry_out(plan, "design")
    plan.batches = [list(range(8))]
    carry_out(plan, "simulate", 0)
    plan.round = 1
    carry_out(plan, "adapt")
    journal = Campaign(plan).journal
    assert len(journal.batches[0]) == 4 and all(run["a"] + 0.3 < run["b"] for run in journal.batches[0])
    assert sum(journal.rounds[0].outputs["y"]["shapley"].values()) == pytest.approx(1)


def test_a_design_file_that_breaks_a_constraint_is_refused_before_any_run(tmp_path):
    bench = Bench(tmp_path, design={"file": "own.csv"}, dependence={"constraints": ["a < b"]})
    bench.write("own.csv", "a,b\n0.1,0.2\n0.6,0.5\n0.3,0.9\n")
    with pytest.raises(GaspError, match="line 3: the run breaks `a < b`"):
        bench.run()
    assert not bench.calls


def test_the_study_file_lists_every_mistake_in_its_dependence(tmp_path):
    mistakes = {"constraints": ["a < c"], "correlations": [["a", "b", 2]], "sample": "absent.csv"}
    with pytest.raises(GaspError) as error:
        Bench(tmp_path, dependence=mistakes).plan()
    assert all(part in str(error.value) for part in ("'c', which is not", "-1 and 1", "absent.csv does not"))


@pytest.mark.slow
def test_existing_runs_give_their_own_dependence_and_the_report_leads_with_it(tmp_path):
    z = np.random.default_rng(0).standard_normal((120, 4))
    runs = pd.DataFrame({"a": z[:, 0], "b": z[:, 1], "c": 0.9 * z[:, 1] + 0.19**0.5 * z[:, 2], "d": z[:, 3]})
    runs.assign(y=runs.a + runs.b + 2 * runs.c).to_csv(tmp_path / "runs.csv", index=False)
    bench = Bench(tmp_path)
    bench.settings = {"name": "test", "emulator": {"preset": "robustgasp"}}
    bench.set(
        data={"table": "runs.csv", "inputs": list("abcd"), "outputs": ["y"]},
        inputs={name: [-1.73, 1.73] for name in "ad"},
    )
    plan = bench.plan()
    for step in plan.steps:
        carry_out(plan, step)
    summary = json.loads((bench.results / "summary.json").read_text())
    y = summary["outputs"]["y"]
    assert summary["dependence"]["source"] == "runs" and summary["dependence"]["inputs"] == ["b", "c"]
    for name, truth in {"a": 0.1042, "b": 0.4182, "c": 0.4776}.items():
        assert y["shapley_lower"][name] < truth < y["shapley_upper"][name] < y["shapley_lower"][name] + 0.2
    assert y["quality"] == "good" and y["inert"] == ["d"] and not y["untested"]
    assert len(summary["warnings"]) == 1 and "vary together as the runs do" in summary["warnings"][0]
    page = (bench.results / "report.html").read_text()
    assert (
        page.index("ranked by Shapley effects") < page.index("y.shapley.png") < page.index("y.local_effects")
    )
    assert "joint_distribution.png" in page and "Sobol indices" not in page and "Owen, A. B." in page


def test_columns_named_as_fractions_are_inputs_without_doubt(tmp_path):
    runs = pd.DataFrame(np.random.default_rng(0).dirichlet([1, 1, 1], 60), columns=["sand", "silt", "clay"])
    runs.assign(y=runs.sand + runs.silt**2).to_csv(tmp_path / "runs.csv", index=False)
    bench = Bench(tmp_path)
    bench.settings = {"name": "test"}
    bench.set(data={"table": "runs.csv", "outputs": ["y"]}, dependence={"fractions": [list(runs)]})
    carry_out(bench.plan(), "import_runs")
    assert set(runs) <= set(pd.read_csv(bench.results / "design.csv"))
    with xr.open_dataset(bench.results / "ensemble.nc") as ensemble:
        assert "as results do" not in str(ensemble.attrs) and "like results" not in str(ensemble.attrs)
