"""What is bound to fail after the runs is refused before them, or after the first that can show it."""

from argparse import Namespace

import pytest
from studies import Bench

from gasp import GaspError
from gasp.emulator import checks
from gasp.study.execution.job import carry_out
from gasp.study.execution.options import Execution
from gasp.study.execution.rehearsal import feasible_campaign
from gasp.study.execution.status import runs_to_start
from gasp.study.fitted import Fitted

FIELD = "import xarray as xr\nreturn {{'y': xr.DataArray([{}], {{'area': ('x', [{}])}}, 'x')}}"
FIRST = "len((HERE / 'calls').read_text().splitlines()) == 1"
LOG, TWO = {"emulator": {"preset": "robustgasp", "transform": "log"}}, {"outputs": {"y": {}, "z": {}}}


def simulate(bench, *options):
    """As `gasp run` does, without Snakemake."""
    (campaign := feasible_campaign(plan := bench.plan(), Execution(options=options))).save()
    plan.batches = [runs_to_start(plan, campaign)]
    carry_out(plan, "simulate", 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design": {"runs": 3}}, "3 distinct runs are too few"),
        ({"design": {"runs": 3, "replicates": 5}}, "3 distinct runs are too few"),
        ({"design": {"runs": 5}, "outputs": {"y": {"emulator": {"trend": "linear"}}}}, "of y.*at least 6"),
        ({"design": {"runs": 5}, "emulator": {"prior": "reference_xi"}}, "reference prior needs"),
        ({"inputs": {"a": [-1, 1], "b": [0, 1]}, "emulator": {"log_inputs": ["a"]}}, "not positive"),
        ({"emulator": {"replicates": "pooled"}}, "needs repeated runs"),
        ({"design": {"runs": 100_000}, "emulator": {"solver": "exact"}}, "100,000 distinct runs needs about"),
    ],
)
def test_a_design_that_cannot_be_fitted_is_neither_run_nor_kept(tmp_path, monkeypatch, settings, message):
    monkeypatch.setattr(checks, "available_memory", lambda: 10**10)
    bench = Bench(tmp_path, **settings)
    with pytest.raises(GaspError, match=f"No run was started.*{message}"):
        simulate(bench)
    assert bench.calls == [] and not (bench.results / "runs").exists()


@pytest.mark.parametrize(
    "settings",
    [
        {"design": {"runs": 4, "replicates": 2}, "emulator": {"nugget": "none"}},
        {"design": {"runs": 4, "replicates": 2}, "emulator": {"replicates": "pooled"}},
        {"inputs": {"a": [0, 1], "b": {"categories": ["wet", "dry"]}, "c": {"value": 1}}},
        {"emulator": {"noise": [[0.1, 0.2]] * 10}},
    ],
)
def test_what_may_work_is_not_refused(tmp_path, settings):
    assert feasible_campaign(Bench(tmp_path, **settings).plan(), Execution()).pending


@pytest.mark.parametrize(
    ("options", "is_refused"),
    [
        (["--keep-going"], True),
        (["gather", "fit"], True),
        (["gather"], False),
        (["--until", "gather"], False),
        (["--omit-from", "fit"], False),
    ],
)
def test_runs_alone_may_be_too_few_for_an_emulator(tmp_path, options, is_refused):
    assert Execution(options=options).wants_emulators is is_refused
    if not is_refused:
        feasible_campaign(Bench(tmp_path, design={"runs": 3}).plan(), Execution(options=options))


def test_the_login_nodes_memory_is_no_reason_to_refuse(tmp_path, monkeypatch):
    def too_little(*_):
        raise GaspError("Too little memory.")

    monkeypatch.setattr(checks, "check_memory", too_little)
    plan = Bench(tmp_path).plan()
    with pytest.raises(GaspError, match="Too little memory"):
        feasible_campaign(plan, Execution(cores=2))
    parsed = Namespace(executor="slurm", targets=(), until=(), omit_from=())
    monkeypatch.setattr(Execution, "_parsed", parsed)
    assert feasible_campaign(plan, Execution()).pending


@pytest.mark.parametrize(
    ("body", "settings", "message", "calls"),
    [
        ("return {'y': -a}", {"emulator": {"transform": "log"}}, "log transform cannot take -", 1),
        (FIELD.format("a, -1 - a", "1, 1"), {"emulator": {"transform": "log1p"}}, "cannot take -", 2),
        (FIELD.format("a, b", "1, 1"), {"analysis": {"cell_weights": {"y": "are"}}}, "names 'are'", 1),
        (FIELD.format("a, b", "1, -1"), {"analysis": {"cell_weights": {"y": "area"}}}, "not negative", 2),
        ("return {'y': a, 'z': -a}", LOG | TWO, "cannot take -.* for 'z'", 2),
        (f"return {{'y': a, 'z': -1 if {FIRST} else a}}", LOG | TWO, "cannot take -1,", 2),
        ("return {'y': a}", {"outputs": {}, "analysis": {"cell_weights": {"z": "none"}}}, "names 'z'", 5),
    ],
)
def test_the_first_runs_stop_a_study_and_still_count(tmp_path, body, settings, message, calls):
    bench = Bench(tmp_path, body, **settings | {"design": {"runs": 6}})
    with pytest.raises(GaspError, match=message):
        simulate(bench)
    assert len(bench.calls) == len(bench.records()) == calls
    simulate(bench, "gather")
    assert len(bench.calls) == 6


def test_a_cell_that_never_varies_needs_neither_transform_nor_weight(tmp_path):
    settings = {"emulator": {"transform": "log"}, "analysis": {"cell_weights": {"y": "area"}}}
    simulate(bench := Bench(tmp_path, FIELD.format("0, 1 + a", "-1, 1"), design={"runs": 5}, **settings))
    assert len(bench.records()) == 5


@pytest.mark.parametrize(
    ("z", "settings", "fitted"),
    [
        ("0.0", LOG | TWO, ["y"]),
        ("np.zeros(3)", LOG | TWO, ["y"]),
        (f"np.array([np.nan, 0] if {FIRST} else [a, b])", LOG | TWO, ["y", "z"]),
        (f"xr.DataArray([0, 1 + a], {{'x': [0, 1]}})[:: 1 if {FIRST} else -1]", LOG | TWO, ["y", "z"]),
        (
            "xr.DataArray([1.0, 1.0], {'area': ('x', [0, 0])}, 'x')",
            TWO | {"analysis": {"cell_weights": {"z": "area"}}},
            ["y"],
        ),
        (
            f"None if {FIRST} else np.array([a, b])",
            {"outputs": {}, "analysis": {"cell_weights": {"z": "none"}}},
            ["y", "z"],
        ),
    ],
)
def test_an_output_that_is_constant_or_has_gaps_stops_nothing(tmp_path, z, settings, fitted):
    body = f"import numpy as np, xarray as xr\nreturn {{'y': 1 + a + b * b, 'z': {z}}}"
    simulate(bench := Bench(tmp_path, body, design={"runs": 6}, **settings))
    for step in ("gather", "fit"):
        carry_out(bench.plan(), step)
    assert list(Fitted.load(bench.plan().results).inputs) == fitted


def test_a_study_that_did_without_an_output_may_be_analysed_again_and_grown(tmp_path):
    outputs = {"y": {}, "z": {}, "w": {"emulator": {"trend": "linear"}}}
    body = "return {'y': 1 + a + b * b, 'z': -a, 'w': 1 + a}"
    (bench := Bench(tmp_path, body, design={"runs": 4}, outputs=outputs, **LOG)).run()
    bench.plan().clear_stamps("gather")
    assert not feasible_campaign(bench.plan(), Execution()).pending
    carry_out(bench.plan(), "fit")
    assert set(Fitted.load(bench.plan().results).skipped) == {"z", "w"}
    bench.set(design={"runs": 5})
    simulate(bench)
    assert len(bench.calls) == 5
