"""Failed runs are data, up to a point."""

import numpy as np
import pandas as pd
import pytest
from studies import Bench

from gasp import GaspError
from gasp.simulation.outputs import survey
from gasp.study.execution.status import describe

SERIES = "import numpy as np, xarray as xr\n{}\nreturn {{'y': xr.DataArray(y, {{'t': t}})}}"


def test_each_kind_of_failure_is_recorded_and_only_those_are_retried(tmp_path):
    body = """
        kind = int(a * 30) if not (HERE / "mended").exists() else None
        if kind == 0:
            print("step 7")
            raise ValueError("diverged")
        if kind == 1:
            os._exit(3)
        if kind == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return {3: {}, 4: {"y": float("nan")}}.get(kind, {"y": a})
    """
    bench = Bench(tmp_path, body, design={"runs": 30})
    assert bench.run() == 30
    runs = bench.ensemble().sortby("a")
    expected = ["ValueError: diverged", "exit code 3", "killed by signal 9", "has no 'y'", "not finite"]
    for reason, part in zip(runs.run_failure.values, expected, strict=False):
        assert part in reason
    assert list(runs.run_ok) == [False] * 5 + [True] * 25
    np.testing.assert_array_equal(runs.y, runs.a.where(runs.run_ok))
    [crashed] = [record for record in bench.records() if "diverged" in record.reason]
    assert crashed.log_tail.startswith("step 7") and "raise ValueError" in crashed.log_tail
    assert pd.read_csv(bench.results / "runs/index.csv").run_failure.notna().sum() == 5
    assert "Runs: 30 in all, 25 ok, 5 failed, 0 running, 0 to do." in describe(bench.plan())

    assert bench.run() == 0
    (tmp_path / "mended").touch()
    assert bench.run(retry_failed=True) == 5
    assert bench.ensemble().run_ok.all()


def test_too_many_failures_stop_the_study_until_the_share_is_raised(tmp_path):
    bench = Bench(tmp_path, "assert a < 0.5\nreturn {'y': a}", design={"runs": 20})
    bench.set_simulator(stop_after=0)
    with pytest.raises(GaspError, match="5 of 20 runs failed, more than the 20%"):
        bench.run()
    assert len(bench.calls) < 20
    bench.set_simulator(max_failed=0.5)
    bench.run()
    assert len(bench.calls) == 20 and bench.ensemble().run_ok.sum() == 10


def test_first_runs_that_fail_alike_stop_it_early(tmp_path):
    bench = Bench(tmp_path, "raise RuntimeError(f'no licence at {a}')", design={"runs": 50})
    for _ in range(2):
        with pytest.raises(GaspError, match=r"(?s)first 5 failed alike: RuntimeError: no licence.*log ends"):
            bench.run()
        assert len(bench.calls) == 5


def test_a_misspelt_output_stops_it_early_and_wastes_no_run(tmp_path):
    bench = Bench(tmp_path, outputs={"yy": {}})
    with pytest.raises(GaspError, match=r"has no 'yy'. Did you mean 'y'"):
        bench.run()
    bench.set(outputs={})
    assert bench.run() == 5
    assert {"y", "z"} < set(bench.ensemble())


def test_retrying_does_not_repeat_runs_for_an_output_that_none_has(tmp_path):
    bench = Bench(tmp_path)
    bench.run()
    bench.set(outputs={"y": {}, "zz": {}})
    with pytest.raises(GaspError, match="has no 'zz'"):
        bench.run(retry_failed=True)
    assert len(bench.calls) == 10


def test_different_grids_are_refused_then_interpolated_without_a_new_run(tmp_path, monkeypatch):
    monkeypatch.setattr(survey, "_KEPT_BYTES", 20_000)
    bench = Bench(tmp_path, SERIES.format("t = np.linspace(0, 1, 6) ** (1 + a); y = b * t"))
    with pytest.raises(
        GaspError, match=r"different grids in runs 1 and 0: different values of t.*grid: \{t:"
    ):
        bench.run()
    bench.set(outputs={"y": {"grid": {"t": {"start": 0, "stop": 1, "count": 4}}}})
    assert bench.run() == 0
    runs = bench.ensemble()
    np.testing.assert_allclose(runs.y, np.outer(runs.b, [0, 1 / 3, 2 / 3, 1]), atol=1e-15)


def test_a_mask_is_kept_but_gaps_and_short_series_are_failures(tmp_path):
    body = "t = np.arange(3 if a < 0.1 else 5); y = np.where((t == 1) | (t > 3) & (a > 0.9), np.nan, b)"
    bench = Bench(tmp_path, SERIES.format(body))
    bench.run()
    runs = bench.ensemble().sortby("a")
    assert "ends early, at 3 of 5" in runs.run_failure.values[0]
    assert "not finite in 1 cells" in runs.run_failure.values[-1]
    assert runs.run_ok[1:-1].all()
    assert list(runs.y[1:-1].isnull().sum("run")) == [0, 8, 0, 0, 0]


def test_a_mesh_that_moves_between_runs_is_refused(tmp_path):
    body = "import xarray as xr\nreturn {'y': xr.DataArray([b, b], {'x': ('cell', [0, a])}, 'cell')}"
    with pytest.raises(GaspError, match="different values of x"):
        Bench(tmp_path, body).run()
