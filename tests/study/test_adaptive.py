"""Adaptive studies without Snakemake. .ci/test_adaptive_studies.py has them whole."""

import json
import shutil
from itertools import count

import numpy as np
import pandas as pd
import pytest
from studies import Bench

from gasp.cli.commands import propose_table
from gasp.errors import GaspError, GaspWarning
from gasp.report.text.adaptation import outcome
from gasp.study.config.adapt_settings import Adapt
from gasp.study.execution.job import carry_out
from gasp.study.execution.status import describe
from gasp.study.planning.campaign import Campaign
from gasp.study.planning.stopping import Round, forecast, next_batch, reason_to_stop

BODY = "import math\nreturn {'y': math.sin(4 * a) + a * b**2, 'z': a * b}"


@pytest.fixture(autouse=True)
def quick_intervals(monkeypatch):
    monkeypatch.setattr("gasp.analysis.sensitivity.intervals._JOINT_POINTS", 300)


def adapt(bench, runs=12, **settings):
    """Up to ensemble.nc. Returns the number of new simulator calls."""
    bench.set(design=bench.settings["design"] | {"runs": runs, "adapt": settings})
    before, plan = len(bench.calls), bench.plan()
    carry_out(plan, "design")
    plan.batches = [[run.number for run in Campaign(plan).pending]]
    plan.jobs_at_once = 1
    carry_out(plan, "simulate", 0)
    for number in count(1):
        carry_out(plan.in_round(number), "adapt")
        if not plan.round_batches(number):
            break
        carry_out(plan.in_round(number), "simulate", 0)
    carry_out(plan, "gather")
    return len(bench.calls) - before


def account(bench):
    return json.loads(bench.ensemble().attrs["adaptation"])


def summary(bench):
    for step in ("fit", "validate", "indices", "screen", "summarise"):
        carry_out(bench.plan(), step)
    return json.loads((bench.results / "summary.json").read_text())


@pytest.mark.slow
def test_a_study_turns_adaptive_goes_on_and_never_chooses_twice(tmp_path, monkeypatch):
    bench = Bench(tmp_path, BODY, design={"runs": 12, "test_runs": 2})
    assert bench.run() == 14
    assert adapt(bench, max_runs=17, index_tolerance=1e-9) == 5
    assert account(bench)["stopped"] == "budget"
    assert adapt(bench, max_runs=60, index_tolerance=0.05) == 5
    found, runs = summary(bench), bench.ensemble()
    assert found["adaptation"]["stopped"] == "tolerance" and found["outputs"]["y"]["last_batch"]["runs"] == 5
    assert [one["runs"] for one in found["adaptation"]["rounds"]] == [12, 17, 22]
    assert found["adaptation"]["rounds"][-1]["outputs"]["y"]["total"] == found["outputs"]["y"]["total"]
    assert np.flatnonzero(runs.run_is_test).tolist() == [12, 13] and len(set(bench.calls)) == 24
    np.testing.assert_allclose(pd.read_csv(bench.results / "design.csv")["a"], runs.a)
    assert "stopped at 22 runs of at most 60" in "\n".join(describe(bench.plan()))

    monkeypatch.setattr("gasp.study.steps.adapt.rounds.next_runs", None)
    monkeypatch.setattr("gasp.study.planning.plan.__version__", "9.0")
    bench.set(emulator={"preset": "robustgasp", "ranges": [0.02, 0.02]}, outputs={"y": {}, "z": {}})
    assert adapt(bench, max_runs=60, index_tolerance=0.05) == 0
    assert any("stopped under other settings" in warning for warning in summary(bench)["warnings"])
    bench.set(emulator={"preset": "robustgasp"}, outputs={"y": {}})
    assert adapt(bench, max_runs=20) == 0 and bench.ensemble().a.equals(runs.a[:22])
    assert adapt(bench, max_runs=22) == 0 and bench.ensemble().a.equals(runs.a)

    journal = Campaign(bench.plan()).journal.path
    journal.write_text(journal.read_text()[:100])
    with pytest.raises(GaspError, match="chose, is damaged"):
        Campaign(bench.plan())
    shutil.rmtree(bench.results / "runs")
    status = "\n".join(describe(bench.plan()))
    assert "Runs: 24 in ensemble.nc" in status and "budget of 22 runs was spent" in status


def test_rounds_and_the_command_avoid_failures_and_keep_the_inputs_kinds(tmp_path):
    inputs = {"a": [0, 1], "b": {"levels": [1, 2, 3]}, "soil": {"categories": ["1", "x"]}, "g": {"value": 3}}
    body = """
        import math
        assert a < 0.75 and type(b) is type(g) is int
        return {"y": math.sin(5 * a) * b + (soil == "1")}
    """
    bench = Bench(tmp_path, body, "a, b, soil, g", inputs=inputs)
    bench.set_simulator(max_failed=0.5)
    assert adapt(bench, 24, max_runs=32, batch=8) == 32
    assert bench.ensemble().run_ok[:24].sum() == 18 and bench.ensemble().run_ok[24:].all()

    carry_out(bench.plan(), "fit")
    propose_table(bench.results, 6, tmp_path / "next.csv", 0)
    new = pd.read_csv(tmp_path / "next.csv")
    assert list(new) == list(inputs) and len(new) == 6 and (new["a"] < 0.76).all() and set(new["g"]) == {3}
    with pytest.raises(GaspError, match="would replace"):
        propose_table(bench.results, 6, bench.results / "design.csv", 0)


@pytest.mark.slow
def test_another_first_round_is_judged_afresh(tmp_path):
    bench, settings = Bench(tmp_path, BODY), {"max_runs": 60, "index_tolerance": 0.05}
    assert adapt(bench, 17, **settings) == 22
    before = account(bench)
    # It comes to 22 runs again, but five of them are others.
    assert adapt(bench, 12, **settings) == 5
    last = account(bench)["rounds"][-1]
    assert last["runs"] == 22 and last["outputs"]["y"]["total"] == summary(bench)["outputs"]["y"]["total"]
    assert len(set(bench.calls)) == len(bench.calls)
    bench.set(design={"runs": 17, "adapt": settings | {"max_runs": 22}})
    assert Campaign(bench.plan()).journal.account()["rounds"] == before["rounds"]


def test_existing_runs_with_whole_numbers_get_whole_numbers(tmp_path):
    runs = pd.DataFrame({"a": np.random.default_rng(0).random(15), "n": np.arange(15) % 8})
    runs.assign(y=np.sin(4 * runs.a) * runs.n).to_csv(tmp_path / "runs.csv", index=False)
    bench = Bench(tmp_path)
    bench.settings = {"name": "test", "emulator": {"preset": "robustgasp"}}
    bench.set(data={"table": "runs.csv", "outputs": ["y"]})
    for step in ("import_runs", "fit"):
        carry_out(bench.plan(), step)
    with pytest.warns(GaspWarning, match="whole numbers for n,"):
        propose_table(bench.results, 5, tmp_path / "next.csv", 0)
    new = pd.read_csv(tmp_path / "next.csv")
    assert new["n"].dtype == int and new["n"].between(0, 7).all() and new["a"].nunique() == 5


def test_a_study_stops_when_every_combination_has_been_run(tmp_path):
    bench = Bench(tmp_path, BODY, inputs={"a": {"levels": [0, 1, 2]}, "b": {"levels": [0, 1, 2, 3]}})
    assert adapt(bench, 8, max_runs=40) == 12 == len(set(bench.calls))
    assert "no point was left" in outcome(account(bench))[0]


def test_a_target_stops_a_study_only_once_a_batch_confirms_it():
    wanted = Adapt(max_runs=100, index_tolerance=0.02, error=0.05)
    assert reason_to_stop(wanted, Round(50, 0.1, 0.01, True)) == "tolerance"
    assert reason_to_stop(wanted, Round(50, 0.04, None, True)) == "tolerance"
    assert reason_to_stop(wanted, Round(50, 0.1, 0.03, True)) is None
    assert reason_to_stop(wanted, Round(100, 0.1, 0.03, True)) == "budget"
    assert reason_to_stop(wanted, unconfirmed := Round(50, 0.1, 0.01, False)) is None
    assert next_batch(wanted, unconfirmed) == 5 and next_batch(wanted, Round(82, 1, 1, True)) == 18


def test_the_forecast_follows_the_rate_so_far():
    rounds = [Round(runs, None, 4 / runs, True) for runs in (40, 50, 60, 80, 100)]
    assert forecast(Adapt(max_runs=100, index_tolerance=0.02), rounds).more_runs == pytest.approx(
        100, rel=0.1
    )
    assert forecast(Adapt(max_runs=100, index_tolerance=1e-4), rounds).more_runs is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design": {"adapt": {"max_runs": 15}}}, "first round alone has 20 runs"),
        ({"design": {"adapt": {"index_tolerance": 0.02}}}, "max_runs"),
        ({"design": {"adapt": {"max_runs": 50, "tolerance": 0.02}}}, "index_tolerance"),
        (
            {"design": {"runs": 3, "adapt": {"max_runs": 9}}, "emulator": {"noise": [1, 2, 3]}},
            "yet to be chosen",
        ),
    ],
)
def test_impossible_settings_are_refused_before_any_run(tmp_path, settings, message):
    with pytest.raises(GaspError, match=message):
        Bench(tmp_path, **settings).plan()
