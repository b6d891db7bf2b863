"""What users stored with a release opens whole, and no finished run is repeated after an upgrade."""

import contextlib
import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import studies
import xarray as xr
from promises import surface
from promises.in_process import command, upgraded

import gasp

STORED = sorted(Path(__file__).parent.glob("release-*/stored/*"))
either_version = pytest.mark.parametrize(
    "version", [contextlib.nullcontext, upgraded], ids=["present", "later"]
)


def each(*kinds):
    folders = [folder for folder in STORED if folder.name in kinds]
    assert folders
    ids = [f"{folder.parents[1].name}-{folder.name}" for folder in folders]
    return pytest.mark.parametrize("stored", folders, ids=ids)


@pytest.fixture
def results(stored, tmp_path, monkeypatch):
    """Those of a copy of the study, which becomes the current folder."""
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "study"))
    # Git gives the files their times in any order, and Snakemake compares them.
    for path in Path().rglob("*"):
        os.utime(path, (1e9, 1e9))
    (folder,) = Path("results").iterdir()
    return folder


@pytest.fixture
def upgrade():
    with upgraded():
        yield


def calls():
    """The simulator writes a line for each run that it starts."""
    return Path("calls").read_text().splitlines() if Path("calls").exists() else []


def run_files(results):
    return {path: path.read_bytes() for path in results.glob("runs/*/*/**/*") if path.is_file()}


def assert_same_runs(now, before):
    for name, variable in before.variables.items():
        xr.testing.assert_equal(now[name].variable, variable)
        assert now[name].attrs.get("units") == variable.attrs.get("units")


def assert_ensemble_kept(results, stored):
    assert_same_runs(*(xr.load_dataset(folder / "ensemble.nc") for folder in (results, stored / results)))


@each("function", "existing")
def test_the_emulators_hold_their_runs_and_predict_the_releases_means(stored, results, upgrade):
    runs, expected = xr.load_dataset(results / "ensemble.nc"), xr.load_dataset("predicted.nc")
    assert not runs["run_ok"].all()
    training = runs.isel(run=(runs["run_ok"] & ~runs["run_is_test"]).values.astype(bool))
    command(f"predict {results} points.csv -o now.nc")
    now = xr.load_dataset("now.nc")
    assert set(now.variables) >= set(expected.variables)
    for name in json.loads((results / "summary.json").read_bytes())["outputs"]:
        emulator = gasp.load(results / "emulators" / f"{name}.nc")
        assert emulator.x.to_dict("list") == {key: training[key].values.tolist() for key in emulator.x}
        np.testing.assert_array_equal(emulator.y, training[name])
        assert emulator.y.attrs.get("units") == training[name].attrs.get("units")
        assert emulator.y.dims == training[name].dims
        predicted = emulator.predict(expected[list(emulator.x)].to_dataframe())
        np.testing.assert_allclose(predicted["mean"], expected[f"{name}_mean"], rtol=1e-7)
        xr.testing.assert_allclose(now[f"{name}_mean"], expected[f"{name}_mean"], rtol=1e-7)
        assert emulator.summary() and emulator.parameters()
        assert np.isfinite(emulator.cross_validate()["mean"]).all()


@each("emulators")
def test_every_kind_of_emulator_predicts_as_it_did(stored, upgrade):
    before = dict(np.load(stored / "predicted.npz"))
    points = before.pop("points")
    assert sorted(before) == sorted(path.stem for path in stored.glob("*.nc"))
    for name, expected in before.items():
        emulator = gasp.load(stored / f"{name}.nc")
        both = [emulator.predict(points, noise=noise) for noise in (True, False)]
        found = np.array([[one[key] for key in ("mean", "sd", "lower", "upper")] for one in both])
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * emulator.y.std().item(), err_msg=name)
        assert emulator.summary() and emulator.parameters()
        assert np.isfinite(emulator.cross_validate()["sd"]).all()


@each("adaptive")
@pytest.mark.slow
def test_an_adaptive_study_goes_on_with_a_larger_budget(stored, results):
    before, study = xr.load_dataset(results / "ensemble.nc"), Path("study.yaml")
    study.write_text(study.read_text().replace("max_runs: 16", "max_runs: 19"))
    studies.gasp("run", "study.yaml", "--cores", "1", cwd=Path.cwd())
    now = xr.load_dataset(results / "ensemble.nc")
    assert len(calls()) == 3
    assert set(now["run_id"].values) > set(before["run_id"].values)


@each("function")
def test_the_stored_analyses_can_be_drawn(stored):
    (results,) = (stored / "results").iterdir()
    for name, draw in {
        "indices/sag.nc": gasp.plot.indices,
        "indices/curve.nc": gasp.plot.index_maps,
        "effects/sag.nc": gasp.plot.main_effects,
        "screening/sag.nc": gasp.plot.screening,
        "distribution/sag.nc": gasp.plot.distribution,
        "validation/sag.held_out.nc": gasp.plot.validation,
    }.items():
        assert any(panel.has_data() for panel in draw(xr.load_dataset(results / name)).axes)


@each("function", "command")
@either_version
def test_resuming_repeats_no_run_not_even_a_failed_one(stored, results, version):
    before = run_files(results)
    with version():
        command("check study.yaml")
        command("status study.yaml")
        command("run study.yaml --cores 1 -- gather")
    assert calls() == [] and run_files(results) == before
    assert_ensemble_kept(results, stored)


@each("function", "command")
def test_an_interrupted_study_does_only_the_run_it_lacks(stored, results, upgrade):
    records = sorted(results.glob("runs/*/*/gasp-run.json"))
    next(path for path in records if json.loads(path.read_bytes())["status"] == "ok").unlink()
    (results / "ensemble.nc").unlink()
    command("run study.yaml --cores 1 -- gather")
    assert len(calls()) == 1
    assert_ensemble_kept(results, stored)


@each("function", "command")
@either_version
def test_the_ensemble_stands_in_for_runs_that_were_cleared_away(stored, results, version):
    shutil.rmtree(results / "runs")
    with version():
        command("run study.yaml --cores 1 -- fit")
    assert calls() == []
    assert_ensemble_kept(results, stored)


def grow(results, run):
    """Ask for two more points, and return how many runs were added."""
    before, files = xr.load_dataset(results / "ensemble.nc"), run_files(results)
    study = Path("study.yaml")
    study.write_text(re.sub(r"\{runs: (\d+)", lambda old: f"{{runs: {int(old[1]) + 2}", study.read_text()))
    run("run study.yaml --cores 1 -- gather")
    now = xr.load_dataset(results / "ensemble.nc")
    places = [now["run_id"].values.tolist().index(key) for key in before["run_id"].values]
    assert_same_runs(now.isel(run=places), before.drop_vars("run", errors="ignore"))
    assert run_files(results).items() >= files.items()
    return now.sizes["run"] - before.sizes["run"]


@each("function", "command")
def test_growing_does_only_the_new_runs(stored, results, upgrade):
    replicates = 2 if stored.name == "command" else 1
    assert grow(results, command) == len(calls()) == 2 * replicates


@pytest.mark.parametrize("stored", [folder for folder in STORED if folder.name == "function"][:1])
@pytest.mark.slow
def test_the_oldest_study_grows_through_snakemake(stored, results):
    assert grow(results, lambda line: studies.gasp(*line.split(), cwd=Path.cwd())) == len(calls()) == 2


@each("function")
def test_an_upgraded_study_is_analysed_again_into_the_same_files_and_keys(stored, results, upgrade):
    for name in ("emulators", "validation", "indices", "screening", "effects", "distribution"):
        shutil.rmtree(results / name)
    (results / "summary.json").unlink()
    command("run study.yaml --cores 1 -- summarise")
    assert calls() == []
    frozen = surface.frozen(stored.parents[1], "file")
    assert frozen - set(surface.of_folder(results)) == set()


@each("existing")
def test_existing_runs_are_analysed_again_in_their_folder(stored, results, upgrade):
    command("analyze runs.csv --outputs peak --cores 1")
    assert_ensemble_kept(results, stored)
    now, before = (json.loads((root / results / "summary.json").read_bytes()) for root in (Path(), stored))
    assert now["runs"].items() >= before["runs"].items()
    assert (results / "report.html").is_file() and list(results.glob("figures/*.png"))
