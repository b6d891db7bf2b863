"""Each output is worked on by itself, beside the others, and only once."""

import os
import shutil
import signal
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import Bench
from threadpoolctl import threadpool_limits

import gasp
from gasp.core import threads
from gasp.emulator import fitted_model
from gasp.study.execution.job import carry_out
from gasp.study.fitted import Fitted
from gasp.study.per_output import demand, workers
from gasp.study.per_output.demand import Demand, as_jobs
from gasp.study.planning.jobs import divides_outputs

ANALYSES = ("validate", "indices", "screen", "effects", "distribution")
pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
forks = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")


def table_study(folder, outputs, **settings):
    bench = Bench(folder)
    a, b = gasp.maximin_lhs(14, 2, seed=0).T
    runs = pd.DataFrame({"a": a, "b": b, "y": a + b**2, "z": np.exp(a * b), "minus": -a})
    runs.to_csv(folder / "runs.csv", index=False)
    bench.settings = {key: bench.settings[key] for key in ("name", "inputs", "emulator")}
    bench.set(data={"table": "runs.csv", "inputs": ["a", "b"], "outputs": outputs}, **settings)
    return bench


def do(bench, *steps):
    """The files that were computed anew. Like Snakemake, it deletes a step's results first."""
    plan = bench.plan()
    before = {(path.name, path.stat().st_mtime_ns) for path in plan.results.kept.rglob("*.*")}
    for step in steps:
        for path in plan.written_by(step):
            shutil.rmtree(path, ignore_errors=True)
        carry_out(plan, step)
    files = [path for path in bench.results.glob("[!.]*/*") if path.suffix in (".nc", ".png")]
    return {
        f"{path.parent.name}/{path.name}"
        for path in files
        if (path.name, path.stat().st_mtime_ns) not in before
    }


def test_adding_an_output_fits_and_analyses_no_other(tmp_path):
    bench = table_study(tmp_path, ["y"])
    first = do(bench, "import_runs", "fit", *ANALYSES)
    assert len(first) == 6
    bench.set(
        data={"table": "runs.csv", "inputs": ["a", "b"], "outputs": ["z", "y"]},
        analysis={"thresholds": {"z": [1.5]}},
    )
    assert do(bench, "import_runs", "fit", *ANALYSES) == {name.replace("/y.", "/z.") for name in first}
    assert list(pd.read_csv(bench.results / "indices/indices.csv").output) == ["z", "z", "y", "y"]

    bench.set(data={"table": "runs.csv", "inputs": ["a", "b"], "outputs": ["z"]})
    assert not do(bench, "import_runs", "fit")
    assert not [*bench.results.glob("emulators/y.nc"), *bench.plan().results.kept.rglob("y.nc")]


def test_whatever_a_result_depends_on_has_it_computed_again(tmp_path):
    bench, steps = table_study(tmp_path, ["y", "z"]), ("import_runs", "fit", "distribution")
    everything = do(bench, *steps)
    runs = pd.read_csv(tmp_path / "runs.csv", dtype=str)
    runs.loc[3, "z"] = "1.25"
    runs.to_csv(tmp_path / "runs.csv", index=False)
    assert do(bench, *steps) == {"emulators/z.nc", "distribution/z.nc"}
    assert gasp.load(bench.results / "emulators/z.nc").y[3] == 1.25

    bench.set(outputs={"y": {"emulator": {"kernel": "matern_3_2"}}})
    assert do(bench, *steps) == {"emulators/y.nc", "distribution/y.nc"}
    bench.set(analysis={"thresholds": {"y": [1]}})
    assert do(bench, *steps) == {"distribution/y.nc"}
    bench.set(dependence={"correlations": [["a", "b", 0.5]]})
    assert do(bench, *steps) == {"distribution/y.nc", "distribution/z.nc"}
    for change in ({"seed": 7}, {"inputs": {"a": [0, 1], "b": [0, 1.01]}}):
        bench.set(**change)
        assert do(bench, *steps) == everything

    with (bench.results / "distribution/y.nc").open("r+b") as file:
        file.write(b"edited")
    assert do(bench, *steps) == {"distribution/y.nc"}
    assert "exceedance" in xr.load_dataset(bench.results / "distribution/y.nc")


def test_a_disk_without_hard_links_gets_copies(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    do(bench := table_study(tmp_path, ["y"]), "import_runs", "fit")
    assert len(gasp.load(bench.results / "emulators/y.nc").y) == 14


def test_the_folds_are_refitted_once_for_validation_and_the_indices(tmp_path, monkeypatch):
    do(bench := table_study(tmp_path, ["z"]), "import_runs", "fit")
    runs = bench.ensemble()
    afresh = gasp.validate(
        gasp.fit(runs[["a", "b"]].to_pandas(), runs.z.values, "robustgasp", seed=bench.plan().study.seed)
    )
    monkeypatch.setattr(fitted_model, "refit_folds", None)
    do(bench, "validate", "indices")
    stored = xr.load_dataset(bench.results / "validation/z.cross_validation.nc")
    np.testing.assert_allclose(stored["mean"], afresh["mean"], rtol=1e-9)


def test_jobs_of_their_own_leave_the_steps_nothing_to_compute(tmp_path, monkeypatch):
    bench = table_study(tmp_path, ["y", "minus", "z"])
    bench.set(outputs={"minus": {"emulator": {"transform": "log"}}})
    do(bench, "import_runs", "divide")
    plan = bench.plan()
    assert plan.output_jobs() == []
    monkeypatch.setattr(demand, "LEAST_JOB_SECONDS", 0.1)
    do(bench, "divide")
    assert plan.output_jobs() == [["y"], ["minus"], ["z"]]
    for job in range(3):
        carry_out(plan, "fit_outputs", job)
        assert plan.output_receipt(job).exists()
    assert not do(bench, "fit", *ANALYSES)
    assert len(list(bench.results.glob("*/[yz].*nc"))) == 12
    assert list(Fitted.load(plan.results).skipped) == ["minus"]
    do(bench, "divide")
    assert plan.output_jobs() == []


def test_only_work_that_repays_the_queue_is_divided_and_the_jobs_are_even():
    assert as_jobs(dict.fromkeys("abcdefgh", Demand(50))) == []
    assert as_jobs({"a": Demand(10_000)}) == []
    seconds = {"a": 100, "b": 300, "c": 100, "d": 100}
    assert as_jobs({name: Demand(time) for name, time in seconds.items()}) == [["b"], ["a", "c", "d"]]
    assert len(as_jobs({str(number): Demand(1000) for number in range(500)})) == 100


@pytest.mark.parametrize(
    ("is_local", "sized", "divides"),
    [
        (True, [], False),
        (False, [], True),
        (False, ["gasp_fit"], False),
        (False, ["fit", "fit_outputs"], True),
    ],
)
def test_a_fit_that_the_user_has_sized_stays_one_job(is_local, sized, divides):
    settings = SimpleNamespace(overwrite_threads={}, overwrite_resources=dict.fromkeys(sized))
    workflow = SimpleNamespace(local_exec=is_local, remote_exec=False, resource_settings=settings)
    assert divides_outputs(workflow) == divides


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 4)
    monkeypatch.setattr(workers, "available_memory", lambda: 10 * demand.PROCESS_BYTES)
    with threadpool_limits(4):
        yield


def where(_):
    return os.getpid() == TESTS, threads.available()


TESTS = os.getpid()


@forks
def test_small_outputs_have_one_thread_and_large_ones_share_the_cores_that_memory_allows(four_cores):
    small, large = Demand(), Demand(gains_from_threads=True)
    huge = Demand(memory=6 * demand.PROCESS_BYTES, gains_from_threads=True)
    assert workers.for_each(where, {"a": small}) == {"a": (True, 1)}
    found = workers.for_each(where, {"a": large, "b": small, "c": large, "d": small})
    assert list(found.items()) == [("a", (False, 2)), ("b", (False, 1)), ("c", (False, 2)), ("d", (False, 1))]
    assert workers.for_each(where, {"a": huge, "b": huge}) == dict.fromkeys("ab", (True, 4))


def test_analyses_run_beside_each_other_only_if_cores_and_memory_are_to_spare(four_cores):
    assert [workers.useful_cores([Demand()] * count) for count in (1, 2, 3)] == [1, 2, None]
    assert workers.useful_cores([Demand(gains_from_threads=True)]) is None


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


@forks
def test_a_killed_worker_is_reported_with_a_remedy(four_cores):
    with pytest.raises(gasp.GaspError, match=r"was killed.*fewer --cores"):
        workers.for_each(die, dict.fromkeys("ab", Demand()))


@forks
@pytest.mark.slow
def test_results_are_the_same_to_the_last_bit_on_any_number_of_cores(tmp_path, four_cores):
    found = []
    for cores in (1, 4):
        bench = table_study(tmp_path / str(cores), ["y", "z"])
        with threadpool_limits(cores):
            do(bench, "import_runs", "fit", "indices")
        found.append([xr.load_dataset(bench.results / f"indices/{name}.nc") for name in "yz"])
    assert all(one.identical(other) for one, other in zip(*found, strict=True))


@pytest.mark.slow
def test_the_figures_of_the_other_outputs_are_not_drawn_again(tmp_path):
    bench, steps = (
        table_study(tmp_path, ["y"]),
        ("import_runs", "fit", *ANALYSES, "summarise", "figures", "report"),
    )
    do(bench, *steps)
    bench.set(data={"table": "runs.csv", "inputs": ["a", "b"], "outputs": ["y", "z"]})
    new = do(bench, *steps)
    assert "figures/z.indices.png" in new and not any("/y." in name for name in new)
    assert (bench.results / "figures/y.indices.png").exists()
