"""The findings and the methods paragraph say what is so, and no more."""

import re

import numpy as np
import pytest
import xarray as xr

from gasp.analysis.verdict import judge
from gasp.emulator.makeup import Makeup, Member
from gasp.emulator.options import Options
from gasp.report.page import _prose
from gasp.report.text.advice import Remedies, in_brief, warnings
from gasp.report.text.findings import Judged, findings, percent
from gasp.report.text.methods import Used, methods


def verdict(
    name="y",
    nrmse=0.05,
    coverage=0.95,
    total=(0.8, 0.2),
    width=0.01,
    untested=(0, 0),
    few=False,
    share=0.1,
    runs=100,
    crossed=None,
    **maps,
):
    total, coords = np.array(total), {"input": ["a", "b"]}
    ends = {"first": total, "total": total, "total_lower": total - width, "total_upper": total + width}
    ends["untested"] = np.array(untested)
    indices = xr.Dataset(
        {key: ("input", values) for key, values in ends.items()} | maps, coords, {"level": 0.95}
    )
    validation = xr.Dataset(
        {"nrmse": nrmse, "coverage": coverage},
        {"run": range(runs)},
        {"held_out": 1, "level": 0.95, "independent_runs": runs, "largest_share": share},
    )
    screening = xr.Dataset({"inert": ("input", [False, False])}, coords)
    indices = indices.assign(second=(("input", "other"), np.zeros((2, 2))))
    crossed = crossed and validation.assign(crossed).assign_attrs(held_out=0, independent_runs=60)
    return Judged(name, judge(validation, indices, 0, few, crossed), validation, indices, screening)


@pytest.mark.parametrize(
    ("case", "quality", "concerns", "named"),
    [
        ({}, "good", (), "ab"),
        ({"total": (0.3, 0.7)}, "good", (), "ba"),
        ({"coverage": 0.6}, "fair", ("overconfident",), "ab"),
        ({"width": 0.3}, "fair", ("uncertain",), "ab"),
        ({"untested": (0, 0.2)}, "fair", ("untested",), "ab"),
        ({"untested": (1, 1)}, "poor", ("unanswerable",), ""),
        ({"share": 0.6}, "fair", ("heavy_tail",), "ab"),
        ({"few": True}, "fair", ("few_runs",), "ab"),
        ({"nrmse": 0.3}, "fair", ("rough",), "ab"),
        ({"nrmse": 0.6}, "poor", ("poor",), "a"),
        ({"nrmse": 1.1}, "poor", ("poor",), ""),
        ({"total": (np.nan, np.nan)}, "poor", ("poor",), ""),
    ],
)
def test_the_headline_is_as_sure_as_the_evidence(case, quality, concerns, named):
    result = verdict(**case)
    assert (result.verdict.quality, result.verdict.concerns) == (quality, concerns)
    said = " ".join(findings(result))
    assert "".join(re.findall(r"(?<!As )\b[ab]\b", said)) == named
    assert ("%" in said) == (quality != "poor") and ("accurate" in said) == (quality == "good")


@pytest.mark.parametrize(
    ("case", "word"),
    [
        ({"total": (0.8, 0.2)}, "mainly"),
        ({"total": (0.505, 0.495)}, "as much"),
        ({"total": (0.55, 0.45), "width": 0.08}, "overlap"),
    ],
)
def test_the_ranking_says_how_clear_the_lead_is(case, word):
    ranking = findings(verdict(**case))[0]
    assert [one for one in ("mainly", "as much", "overlap") if one in ranking] == [word]
    assert all(percent(share) in ranking for share in case["total"])


def test_interactions_are_ruled_out_only_if_the_design_could_show_them():
    sure, unsure = (findings(verdict(untested=(0, gap)))[1] for gap in (0, 0.2))
    assert "%" in sure and "%" not in unsure


def test_each_leader_of_a_fields_cells_is_given_its_share():
    cells = findings(verdict(dominant=("t", [1, 1, 1, 0, np.nan])))[2]
    assert re.findall(r"\b[ab]\b|\d+%", cells) == ["b", "75%", "a", "25%"]


@pytest.mark.parametrize(
    ("case", "numbers"),
    [({"nrmse": 0.3}, ["9.0%"]), ({"coverage": 0.6}, ["95%", "60%"]), ({"width": 0.15}, ["65%", "95%"])],
)
def test_a_warning_gives_its_evidence(case, numbers):
    (warning,) = warnings(verdict(**case), Remedies())
    assert re.findall(r"[\d.]+%", warning) == numbers


@pytest.mark.parametrize(
    ("runs", "held_out", "crossed", "concerns", "disagree"),
    [
        (12, 0.10, {"nrmse": 0.13}, (), False),
        (12, 0.10, {"nrmse": 0.22}, ("rough",), True),
        (12, 0.35, {"nrmse": 0.60}, ("poor",), True),
        (200, 0.10, {"nrmse": 0.22}, (), True),
        (12, 0.18, {"nrmse": 0.05}, ("rough",), True),
        (12, 0.10, {"nrmse": np.nan}, (), False),
        (12, 0.10, {"coverage": 0.7}, ("overconfident",), False),
    ],
)
def test_cross_validation_is_weighed_with_few_held_out_runs(runs, held_out, crossed, concerns, disagree):
    result = verdict(nrmse=held_out, runs=runs, crossed=crossed)
    assert result.verdict.concerns == concerns
    assert result.verdict.crossed_nrmse == (crossed["nrmse"] if disagree else None)
    said = " ".join(findings(result) + warnings(result, Remedies()))
    assert (percent(crossed["nrmse"]) in said) if disagree else "cross-validation" not in said


def test_no_kind_of_warning_is_lost_among_many_outputs():
    cases = {"p": {"nrmse": 0.7}, "q": {"nrmse": 0.3}, "r": {"coverage": 0.5}, "s": {"width": 0.15}, "t": {}}
    brief = in_brief({name: verdict(name, **case).verdict.concerns for name, case in cases.items()})
    assert [re.findall(r"\b[p-t]\b", sentence) for sentence in brief] == [["p"], ["q"], ["r"], ["s"]]


@pytest.mark.parametrize(
    ("case", "remedy", "words"),
    [
        ({"nrmse": 0.6}, {"can_grow_design": True}, "design.runs"),
        ({"few": True}, {"can_grow_design": True}, "design.runs"),
        ({"nrmse": 0.6}, {"can_try_auto": True}, "preset: auto"),
        ({"coverage": 0.5}, {"can_add_nugget": True}, "nugget"),
    ],
)
def test_advice_names_only_what_can_be_changed(case, remedy, words):
    assert words in " ".join(warnings(verdict(**case), Remedies(**remedy)))
    assert words not in " ".join(warnings(verdict(**case), Remedies()))


def test_every_quoted_setting_is_set_as_code():
    (advice,) = warnings(verdict(nrmse=0.6), Remedies(True, True, True, ("a", "<b>")))
    assert "`" not in _prose(advice) and "<code>log_inputs: [a, &lt;b&gt;]</code>" in _prose(advice)


def paragraph(settings=None, options=None, member=None, is_field=False, sampling_error=None):
    outputs = {"y": {"total": {"a": 1}, "shape": {"t": 5} if is_field else {}}}
    runs = {"total": 60, "failed": 0, "test": 0}
    options, makeup = Options(**options or {}), Makeup((member or Member("process"),), None)
    settled = options.completed().given()
    used = Used(settled, options.is_automatic, makeup, is_field, False, False, sampling_error, False, 0.005)
    summary = {"runs": runs, "outputs": outputs, "gasp_version": "1", "seed": 1}
    return methods(summary, {"simulator": {}} if settings is None else settings, {"y": used}, False)


@pytest.mark.parametrize(
    ("case", "said", "unsaid"),
    [
        ({}, "Morris and Mitchell", "Saltelli et al"),
        ({}, "Oakley", "untested"),
        ({"settings": {}}, "60 existing runs", "Morris"),
        ({"settings": {"simulator": {}, "design": {"file": "d.csv"}}}, "a given design", "Morris"),
        ({"settings": {"simulator": {}, "design": {"replicates": 3}}}, " 20 points", "held-out"),
        ({"settings": {"simulator": {}, "design": {"grown_from": [40]}}}, " 40 points", "Gu"),
        ({"options": {"preset": "robustgasp"}}, "jointly robust prior", "automatic"),
        ({"options": {"preset": "robustgasp", "estimation": "mle"}}, "maximum likelihood", "prior"),
        ({"options": {"preset": "mlegp"}}, "Dancik", "Gu"),
        ({"sampling_error": 2e-4}, "0.0002", "quadrature"),
        ({"is_field": True}, "Gu and Berger 2016", "Higdon"),
        ({"is_field": True, "member": Member("components", is_truncated=True)}, "Higdon", "Berger"),
    ],
)
def test_the_methods_cite_what_was_used(case, said, unsaid):
    text, references = paragraph(**case)
    assert said in text and unsaid not in text
    cited = {
        (work.split()[0], work[-4:]) for group in re.findall(r"\((.*?)\)", text) for work in group.split("; ")
    }
    assert {(work.split(",")[0], re.search(r"\((\d{4})\)", work)[1]) for work in references} == cited
