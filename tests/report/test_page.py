"""The report of an awkward study, as files and in a browser."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from html import unescape

import numpy as np
import pytest
import xarray as xr
import yaml
from PIL import Image
from reports import analysed
from studies import require, skip_or_fail

import gasp
from gasp.report import page
from gasp.report.text.captions import CAPTIONS, name_parts
from gasp.study.config.schema import restore_study
from gasp.study.planning.plan import Plan
from gasp.study.steps import figures as figures_step
from gasp.study.steps import report as report_step

ODD = "<i>$cost_1$</i>"
INPUTS = {"<b>rate": {"range": [0, 1], "units": "<m>"}, "$k$": {"range": [0, 1]}}
FAILED = [3, 11]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """An output that is easy, one that is noise and a field of three dimensions, laid out as if many."""
    x = gasp.maximin_lhs(30, INPUTS, seed=1)
    a, b = x.to_numpy().T
    grid = np.arange(1, 13).reshape(2, 2, 3) / 12
    cube = xr.DataArray(
        np.multiply.outer(np.sin(2 * a), grid) + np.multiply.outer(b, 1 - grid),
        dims=["run", "time", "y", "x"],
        coords={"time": [10, 20]},
    )
    outputs = {ODD: np.sin(2 * a) + b / 3, "noise": np.random.default_rng(0).normal(size=30), "cube": cube}
    folder = tmp_path_factory.mktemp("report")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gasp.analysis.sensitivity.intervals._JOINT_POINTS", 400)
        patch.setattr(page, "FEW_OUTPUTS", 2)
        settings = {"report": {"title": "</title>Study"}, "analysis": {"joint_threshold": 1}}
        study, results = analysed(folder, x, INPUTS, outputs, FAILED, test=6, **settings)
        figures_step.run(Plan(study, results))
        report_step.run(Plan(study, results))
    return study, results


@pytest.fixture
def copied(finished, tmp_path):
    study, results = finished
    return study, type(results)(shutil.copytree(results.root, tmp_path / "copy"))


def words(results):
    html = re.sub(r"(?s)<(style|script)>.*?</\1>", "", results.report.read_text(encoding="utf-8"))
    return " ".join(unescape(re.sub(r"<[^>]*>", "", html)).split())


def test_warnings_come_first_and_noise_gets_no_conclusion(finished):
    text = words(finished[1])
    top = text[text.index("Read this first") : text.index("the leading input")]
    summary = json.loads(finished[1].summary.read_text(encoding="utf-8"))
    (failures,), noise, odd = summary["study_warnings"], summary["outputs"]["noise"], summary["outputs"][ODD]
    assert "2 of 30" in failures and failures.replace("`", "") in top
    assert noise["concerns"] == ["poor"] and noise["warnings"][0].replace("`", "") in top
    assert "%" not in " ".join(noise["findings"]) and "<b>rate" in odd["findings"][0]
    assert all(finding in text for finding in noise["findings"] + odd["findings"])
    assert "2 outputs" in text


def test_a_failed_runs_last_words_are_quoted_as_text(finished):
    assert ">&lt;u&gt;residual 3e9</pre>" in finished[1].report.read_text(encoding="utf-8")


def test_every_figure_is_a_file_with_a_caption_on_the_page(finished):
    text, files = words(finished[1]), list(finished[1].figures.glob("*.png"))
    kinds = {name_parts(file.stem)[1] for file in files}
    of_dependent_inputs = {"shapley", "shapley_overview", "shapley_maps", "group_shares", "own_screening"}
    of_dependent_inputs |= {"local_effects", "joint_distribution"}
    assert set(CAPTIONS) - kinds - of_dependent_inputs == {
        "group_indices",
        "joint_effects",
        "exceedance",
        "adaptation",
    }
    assert all(file.name in text and Image.open(file).convert("L").getextrema()[0] < 100 for file in files)
    assert all(CAPTIONS[kind].reading in text for kind in kinds)


def test_the_methods_describe_the_fitted_emulators(finished):
    text = words(finished[1])
    assert "Matérn 5/2" in text and "(Gu et al. 2019)" in text
    assert re.search(r"For cube,[^.]*\(Gu and Berger 2016\)", text) and "Higdon" not in text


def test_the_study_file_on_the_page_is_the_study(finished):
    study, results = finished
    shown = unescape(re.search(r"(?s)<pre>(.*)</pre>", results.report.read_text(encoding="utf-8"))[1])
    assert restore_study(yaml.safe_load(shown), study.folder).settings() == study.settings()


def test_the_simulators_environment_is_withheld(copied):
    study, results = copied
    simulator = {"command": "model", "environment": {"LICENCE": "s3cret"}}
    report_step.run(Plan(restore_study({"inputs": INPUTS, "simulator": simulator}, study.folder), results))
    assert "LICENCE" in words(results) and "s3cret" not in words(results)


def test_a_page_that_would_be_too_large_keeps_the_indices_and_says_so(copied, monkeypatch):
    study, results = copied
    monkeypatch.setattr(page, "MAX_BYTES", 200_000)
    report_step.run(Plan(study, results))
    assert results.report.stat().st_size <= 200_000
    assert "cube.indices.png" in words(results) and "only in the folder figures/" in words(results)


def test_snakemakes_report_has_the_figures_and_their_captions(copied, tmp_path):
    _, results = copied
    results.state.mkdir(exist_ok=True)
    (tmp_path / "runs.csv").write_text("a,y\n1,2\n")
    (tmp_path / "study.yaml").write_text("data: {table: runs.csv, outputs: y}")
    options = ["--snakefile", gasp.SNAKEFILE, "--config", "study=study.yaml", f"results={results.root}"]
    subprocess.run(
        [sys.executable, "-m", "snakemake", *options, "--report", "w.zip"], cwd=tmp_path, check=True
    )
    with zipfile.ZipFile(tmp_path / "w.zip") as archive:
        names, text = archive.namelist(), archive.read("w/report.html").decode()
    assert sum(name.endswith("cube.dominant.at_1.png") for name in names) == 1
    assert "<p>Each mark is a run" in text and "<p>The colour is that of the input" in text


def test_a_newer_index_of_figures_is_refused(copied):
    study, results = copied
    (results.figures / "figures.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(gasp.GaspError, match="newer format"):
        report_step.run(Plan(study, results))


def test_one_input_and_further_formats(tmp_path, monkeypatch):
    monkeypatch.setattr("gasp.analysis.sensitivity.intervals._JOINT_POINTS", 400)
    inputs = {"x": {"range": [0, 1]}}
    x = gasp.maximin_lhs(10, inputs, seed=1)
    study, results = analysed(
        tmp_path, x, inputs, {"y": np.sin(3 * x["x"])}, report={"formats": ["svg", "pdf"]}
    )
    figures_step.run(Plan(study, results))
    report_step.run(Plan(study, results))
    headline = json.loads(results.summary.read_text(encoding="utf-8"))["findings"][0]
    assert headline.startswith("x ") and "%" not in headline and headline in words(results)
    png, svg, pdf = (
        {file.stem for file in results.figures.glob(f"*.{end}")} for end in ("png", "svg", "pdf")
    )
    assert png == svg == pdf and {"design", "y.indices", "y.main_effects"} <= png


def test_a_flat_emulator_gets_checks_but_no_indices(copied):
    study, results = copied
    path = results.indices / "noise.nc"
    (xr.load_dataset(path) * np.nan).assign_attrs(xr.load_dataset(path).attrs).to_netcdf(path)
    summary = json.loads(results.summary.read_text(encoding="utf-8"))
    summary["outputs"] = {"noise": summary["outputs"]["noise"] | {"total": dict.fromkeys(INPUTS)}}
    results.summary.write_text(json.dumps(summary))
    figures_step.run(Plan(study, results))
    report_step.run(Plan(study, results))
    assert "noise.validation" in words(results) and "noise.indices" not in words(results)


@pytest.fixture
def browser():
    require("chromium")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        skip_or_fail("playwright is not installed")
    with sync_playwright() as driver:
        launched = driver.chromium.launch(
            executable_path=shutil.which("chromium"),
            chromium_sandbox=os.geteuid() != 0,
            args=["--disable-background-networking"],
        )
        yield launched
        launched.close()


def test_the_controls_work_offline_on_a_phone_and_on_paper(finished, browser):
    address, tab = finished[1].report.as_uri(), browser.new_page(viewport={"width": 375, "height": 700})
    errors, requests = [], []
    tab.on("console", lambda message: errors.append(message.text))
    tab.on("pageerror", lambda error: errors.append(str(error)))
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(address)

    def visible():
        assert tab.evaluate("document.documentElement.scrollWidth") <= 375
        return {re.sub(r"^[^.]*~\w+", "odd", name) for name in tab.locator(".file:visible").all_inner_texts()}

    assert tab.title().startswith("</title>Study")
    assert tab.locator("#outputs h2:visible").inner_text().startswith(ODD)
    assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert "odd.validation.held_out.png" in visible()
    tab.get_by_role("button", name="Cross-validation").first.click()
    assert "odd.validation.cross_validation.png" in visible()
    assert "odd.validation.held_out.png" not in visible()

    tab.get_by_role("button", name="Next").click()
    assert "noise.validation.held_out.png" in visible() and "noise.indices.png" not in visible()
    tab.get_by_text("as hints only").click()
    assert "noise.indices.png" in visible()

    tab.get_by_role("link", name="cube").click()
    tab.get_by_role("button", name="time = 10").first.click()
    assert {name for name in visible() if "dominant" in name} == {"cube.dominant.at_0.png"}
    tab.get_by_role("button", name="time = 20").first.click()
    assert {name for name in visible() if "dominant" in name} == {"cube.dominant.at_1.png"}
    tab.get_by_label("Output", exact=True).select_option(index=0)
    assert "odd.indices.png" in visible() and "cube.indices.png" not in visible()

    tab.emulate_media(media="print")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert tab.locator(".file:visible").count() == len(list(finished[1].figures.glob("*.png")))
    assert not tab.locator(".control:visible").count()
    assert not errors and [url for url in requests if not url.startswith("data:")] == [address]
