"""An input that decides whether runs fail is not safe to fix at any value, so it is not inert."""

import json

import numpy as np
import pandas as pd
import pytest
from reports import analysed

import gasp
from gasp.analysis.failures import suspected_inputs

SPECS = {name: {"range": [0, 1]} for name in "abcd"}


@pytest.mark.parametrize(
    ("fails", "blamed"),
    [
        (lambda x: x.c > 0.95, {"c"}),
        (lambda x: abs(x.c - 0.5) < 0.05, {"c"}),
        (lambda x: abs(x.c - 0.5) > 0.42, {"c"}),
        (lambda x: (x.c > 0.6) & (x.d < 0.4), {"c", "d"}),
        (lambda x: (x.c > 0.8) | (x.d < 0.06), {"c", "d"}),
        (lambda x: (x.kind == "w") & (x.b > 0.5), {"kind", "b"}),
    ],
    ids=["few", "band", "both ends", "corner", "either", "category"],
)
def test_the_inputs_along_which_failures_crowd_are_found(fails, blamed):
    x = gasp.maximin_lhs(60, SPECS | {"kind": {"categories": list("uvw")}, "g": {"value": 1}}, seed=1)
    assert suspected_inputs(x, fails(x).to_numpy()) == blamed


def test_failures_at_random_seldom_cast_suspicion():
    rng, x = np.random.default_rng(0), gasp.maximin_lhs(60, SPECS, seed=1)
    suspected = sum(len(suspected_inputs(x, rng.permutation(60) < 8)) for _ in range(200))
    assert 0.002 < suspected / 800 < 0.025


def test_every_result_of_a_study_spares_such_an_input(tmp_path):
    x = gasp.maximin_lhs(30, SPECS, seed=1)
    _, results = analysed(tmp_path, x, SPECS, {"y": (x.a + x.b**2).to_numpy()}, np.flatnonzero(x.c > 0.9))
    output = json.loads(results.summary.read_text())["outputs"]["y"]
    assert (output["inert"], output["only_drives_failure"]) == (["d"], ["c"])
    assert pd.read_csv(results.screening / "screening.csv").query("inert")["input"].tolist() == ["d"]
