"""Shapley effects and local effects, against closed forms and sums over a grid."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gasp
from gasp.analysis.shapley import sampling
from gasp.analysis.shapley.coalitions import Coalitions
from gasp.analysis.space import Space
from gasp.design.inputs import parse_inputs
from gasp.design.joint.distribution import Joint
from gasp.design.joint.relations import relations_of
from gasp.emulator.emulator import fitted_model

pytestmark = pytest.mark.filterwarnings("ignore:A jitter")

NORMAL = {"distribution": "normal", "mean": 0, "sd": 1}
NORMALS, UNIT = dict.fromkeys("abc", NORMAL), {name: [0, 1] for name in "abc"}
CORRELATED = {"correlations": [["b", "c", 0.9]]}
LINEAR_TRUTH = [0.1042, 0.4182, 0.4776]


@pytest.fixture(autouse=True)
def less_work(monkeypatch):
    monkeypatch.setattr(sampling, "WORK", 2.5e8)


def fitted(function, inputs, dependence, runs=30, **options):
    """On plain draws, which are quicker to make than a design."""
    specs = parse_inputs(inputs)
    joint = Joint(specs, relations_of(dependence, specs))
    x = joint.table(joint.at(np.random.default_rng(0).random((runs, len(specs)))))
    return gasp.fit(x, function(x), "robustgasp", **options)


def by_definition(explained, inputs):
    def effect(m):
        others = [other for other in range(inputs) if other != m]
        return sum(
            (explained((*held, m)) - explained(held)) / (inputs * math.comb(inputs - 1, size))
            for size in range(inputs)
            for held in combinations(others, size)
        )

    effects = np.array([effect(m) for m in range(inputs)])
    return effects / effects.sum()


def on_a_grid(x, y):
    """The effects when every row is as likely as any other."""

    def explained(held):
        return y.groupby([x.iloc[:, m] for m in held]).transform("mean").var() if held else 0

    return by_definition(explained, x.shape[1])


def gaussian_linear(slopes, covariance):
    def explained(held):
        along = (covariance @ slopes)[list(held)]
        return along @ np.linalg.solve(covariance[np.ix_(held, held)], along) if held else 0

    return by_definition(explained, len(slopes))


def test_the_linear_reference_case():
    emulator = fitted(lambda x: x.a + x.b + 2 * x.c, NORMALS, CORRELATED)
    s = gasp.shapley(emulator, NORMALS, dependence=CORRELATED, groups={"pair": ["b", "c"]}, draws=0)
    assert s["shapley"].values == pytest.approx(LINEAR_TRUTH, abs=0.004)
    assert s["shapley"].sum() == pytest.approx(1, abs=1e-12) and not s["untested"].any()
    assert s["first"].values == pytest.approx(np.array([1, 2.8**2, 2.9**2]) / 9.6, abs=0.004)
    assert s["total"].values == pytest.approx(np.array([1, 0.19, 0.76]) / 9.6, abs=0.004)
    assert s["group_total"].item() == pytest.approx(8.6 / 9.6, abs=0.004)


@pytest.mark.parametrize("rho", [-0.5, 0.9])
def test_the_reference_case_with_an_interaction(rho):
    dependence = {"correlations": [["a", "c", rho]]}
    s = gasp.shapley(
        fitted(lambda x: x.a + x.b * x.c, NORMALS, dependence, 50), NORMALS, dependence=dependence, draws=0
    )
    assert s["shapley"].values == pytest.approx([0.5 - rho**2 / 6, *[0.25 + rho**2 / 12] * 2], abs=0.01)


@pytest.mark.parametrize("dependence", [{"constraints": ["a < b"]}, {"fractions": [["a", "b", "c"]]}])
def test_constraints_and_fractions_agree_with_brute_force(dependence):
    def function(x):
        return x.a + 2 * x.b**2 + x.a * x.c

    if "fractions" in dependence:
        steps = np.array([(i, j, 299 - i - j) for i in range(300) for j in range(300 - i)])
        grid = pd.DataFrame((steps + 1 / 3) / 300, columns=list(UNIT))
    else:
        middles = [(np.arange(count) + 0.5) / count for count in (100, 101, 20)]
        grid = pd.MultiIndex.from_product(middles, names=list(UNIT)).to_frame(index=False).query("a < b")
    s = gasp.shapley(fitted(function, UNIT, dependence), UNIT, dependence=dependence, draws=0)
    assert s["shapley"].values == pytest.approx(on_a_grid(grid, function(grid)), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*lies outside the runs")
def test_thirty_inputs_need_few_coalitions():
    inputs, slopes = {f"x{m}": NORMAL for m in range(30)}, np.r_[2, 1, -1, 1, np.zeros(26)]
    dependence = {"correlations": [["x0", "x1", 0.7], ["x1", "x4", 0.5], ["x2", "x3", -0.6]]}
    covariance = np.eye(5)
    covariance[[0, 1, 1, 4, 2, 3], [1, 0, 4, 1, 3, 2]] = [0.7, 0.7, 0.5, 0.5, -0.6, -0.6]
    emulator = fitted(lambda x: x @ slopes, inputs, dependence, 40, trend="linear", ranges=50)
    s = gasp.shapley(emulator, inputs, dependence=dependence, draws=0)
    truth = np.append(gaussian_linear(slopes[:5], covariance), np.zeros(25))
    assert Coalitions(30, []).count == 120 and s.attrs["numerical_error"] < 0.02
    assert s["shapley"].values == pytest.approx(truth, abs=3 * s.attrs["numerical_error"])


def test_independent_inputs_share_each_term_exactly():
    inputs = {name: [-1, 1] for name in "abcd"}
    emulator = fitted(
        lambda x: x.a + x.a * x.b + 3 * x.a * x.b * x.c + 6 * x.prod(axis=1), inputs, None, 25, ranges=1.5
    )
    nodes, weights = np.polynomial.legendre.leggauss(12)
    grid = pd.MultiIndex.from_product([nodes] * 4, names=list(inputs)).to_frame(index=False)
    values = emulator.predict(grid)["mean"].values.reshape([12] * 4)

    def explained(held):
        means = values
        for m in sorted(set(range(4)) - set(held), reverse=True):
            means = np.average(means, m, weights)
        squares = means**2
        for _ in held:
            squares = np.average(squares, 0, weights)
        return squares

    s = gasp.shapley(emulator, inputs, draws=0)
    assert s.attrs["method"] == "exact" and s["higher"] > 0.02
    assert s["shapley"].values == pytest.approx(by_definition(explained, 4), abs=1e-4)


@pytest.mark.parametrize("cells", [3, 90])
def test_a_field_has_maps_and_pools_them_by_variance(cells):
    t = np.linspace(0, 2, cells)
    emulator = fitted(
        lambda x: xr.DataArray(np.outer(x.a + x.b, 1 + 0 * t) + np.outer(x.c, t), dims=("run", "t")),
        NORMALS,
        CORRELATED,
    )
    s = gasp.shapley(emulator, NORMALS, dependence=CORRELATED, draws=0)
    covariance = np.array([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    truth = np.transpose([gaussian_linear(np.array([1, 1, slope]), covariance) for slope in t])
    assert s["shapley_map"].values == pytest.approx(truth, abs=0.006)
    assert s["shapley"].values == pytest.approx(np.average(truth, 1, 2 + t**2 + 1.8 * t), abs=0.006)
    assert s["dominant"].values[[0, -1]].tolist() == [0, 2]


def test_a_curved_sample_is_followed():
    """With b = a² + noise and y = b, a explains 2/2.25 of y, though the two are uncorrelated."""
    a, noise = np.random.default_rng(0).standard_normal((2, 1500))
    a = a[abs(a) < 4]
    sample = pd.DataFrame({"a": a, "b": a**2 + 0.5 * noise[: len(a)]})
    s = gasp.shapley(
        gasp.fit(sample[:40], sample.b[:40], "robustgasp"), dependence={"sample": sample}, draws=0
    )
    assert s["shapley"].values == pytest.approx([1 / 2.25, 1 - 1 / 2.25], abs=0.025)


def test_a_sample_with_a_mode_for_each_category_is_followed():
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"kind": rng.choice(list("uvw"), 600)})
    sample["a"] = sample.kind.map({"u": 0.2, "v": 0.8, "w": 0.5}) + rng.uniform(-0.1, 0.1, 600)
    inputs = {"kind": {"categories": list("wuv")}, "a": [0, 1]}
    emulator = fitted(lambda x: x.a, inputs, {"sample": sample}, 20)
    explained = sample.groupby("kind").a.transform("mean").var() / sample.a.var()
    s = gasp.shapley(emulator, inputs, dependence={"sample": sample}, draws=0)
    assert s["shapley"].values == pytest.approx([explained / 2, 1 - explained / 2], abs=0.01)


def test_two_fractions_share_their_effect_and_leave_no_gap():
    dependence = {"fractions": ["a", "b"]}
    with pytest.warns(gasp.GaspWarning, match="move together"):
        emulator = fitted(lambda x: x.a + x.c, UNIT, dependence)
    s = gasp.shapley(emulator, UNIT, dependence=dependence, draws=0)
    assert s["shapley"].values == pytest.approx([0.25, 0.25, 0.5], abs=0.005) and not s["untested"].any()


def test_runs_added_along_a_front_are_not_taken_for_dependent_inputs():
    along = np.random.default_rng(0).random((60, 2))
    x = np.vstack([gasp.maximin_lhs(30, 2), 0.9 * along[:, :1] + 0.1 * along])
    emulator = gasp.fit(x, x[:, 0] + x[:, 1], "robustgasp", ranges=1)
    assert gasp.shapley(emulator, draws=0).attrs["dependence"] == "none"
    with pytest.warns(gasp.GaspWarning, match="vary together as the runs do"):
        s = gasp.shapley(gasp.fit(x[30:], x[30:, 0], "robustgasp", ranges=1), draws=0)
    assert s.attrs["dependence"] == "runs" and s["shapley"].values == pytest.approx([0.5, 0.5], abs=0.02)


def test_an_input_is_inert_only_if_it_can_be_fixed():
    inputs = NORMALS | {"d": NORMAL}
    dependence = {"correlations": [["a", "b", 0.999], ["c", "d", 0.8]]}
    emulator = fitted(lambda x: x.a + x.c, inputs, dependence)
    s = gasp.shapley(emulator, inputs, dependence=dependence, draws=30)
    assert s["total_upper"].sel(input="a") < 0.005 and s["shapley"].sel(input="d") > 0.1
    assert gasp.inert_inputs(emulator, indices=s)["inert"].values[[0, 2, 3]].tolist() == [False, False, True]


def test_fractions_are_inert_only_together():
    inputs, dependence = UNIT | {"d": [0, 1]}, {"fractions": [["a", "b", "c"]]}
    for function, inert in ((lambda x: x.d**2, "abc"), (lambda x: x.a**2, "d")):
        found = gasp.inert_inputs(fitted(function, inputs, dependence, 20), inputs, dependence=dependence)
        assert found["input"].values[found["inert"].values].tolist() == list(inert)


def test_runs_that_depend_on_each_other_in_another_way_are_pointed_out():
    emulator = fitted(lambda x: x.a + x.b, UNIT, CORRELATED, 60)
    with pytest.warns(gasp.GaspWarning, match="joint distribution of b and c lies outside"):
        s = gasp.shapley(emulator, UNIT, dependence={"correlations": [["b", "c", -0.9]]}, draws=0)
    assert s["untested"].values[0] == 0 < s["untested"].values[1]
    far = pd.DataFrame(np.random.default_rng(0).random((50, 2)) + np.array([0, 5]), columns=["a", "b"])
    with pytest.raises(gasp.GaspError, match=r"'b' lies outside the runs' range.*`sample`"):
        gasp.shapley(emulator, dependence={"sample": far})


def test_local_effects_visit_only_possible_points(monkeypatch):
    inputs = UNIT | {"kind": {"categories": ["z", "k"]}}
    dependence = {"constraints": ["a < b", "kind == 'z' or c > 0.5"]}
    emulator = fitted(lambda x: x.a * x.b + x.c + (x.kind == "k"), inputs, dependence, 50)
    model, visited = fitted_model(emulator), []
    at = type(model).at
    monkeypatch.setattr(type(model), "at", lambda self, values: visited.append(values) or at(self, values))
    e = gasp.effects(emulator, inputs, dependence=dependence)
    assert Space(model, inputs, dependence).admits(np.vstack(visited)).all()
    # Given a, the mean of b is (1 + a)/2; the effect is its integral. The output's mean is 7/6.
    a = e["value"].values[0]
    truth = a / 2 + a**2 / 4 - 5 / 24 + 7 / 6
    assert e["main"].values[0] == pytest.approx(truth, abs=0.015)
    assert e["main"].values[3, :2] == pytest.approx([7 / 6 - 1 / 3, 7 / 6 + 2 / 3], abs=0.015)
    assert e["label"].values[3, :2].tolist() == ["z", "k"] and e.sizes["pair"] == 0


def test_an_effect_steps_over_forbidden_values_and_is_missing_if_it_cannot():
    inputs = UNIT | {"kind": {"categories": ["z", "k"]}}
    constraints = ["abs(a - 0.5) > 0.3", "kind == 'z' and c < 0.5 or kind == 'k' and c > 0.5"]
    dependence = {"constraints": constraints}
    emulator = fitted(lambda x: x.a + x.b + (x.kind == "k"), inputs, dependence, 40)
    e = gasp.effects(emulator, inputs, dependence=dependence)
    a = e["value"].values[0]
    assert e["main"].values[0] == pytest.approx(a + 1, abs=0.02, nan_ok=True)
    assert np.nanmin(np.abs(a - 0.5)) > 0.3 and np.isnan(e["main"].values[3]).all()


def test_a_fraction_takes_its_share_from_the_others():
    dependence = {"fractions": [["a", "b", "c"]]}
    e = gasp.effects(fitted(lambda x: 3 * x.a + x.b, UNIT, dependence), UNIT, dependence=dependence)
    slopes = (e["main"].diff("point") / e["value"].diff("point").values).mean("point")
    assert slopes.values == pytest.approx([2.5, -0.5, -2], abs=0.05)


def test_the_outputs_distribution_and_the_validation_follow_the_dependence():
    emulator = fitted(lambda x: x.a + x.b + 2 * x.c, NORMALS, CORRELATED, 40)
    assert gasp.output_distribution(emulator, NORMALS, dependence=CORRELATED)["sd"] == pytest.approx(
        9.6**0.5, rel=0.01
    )
    dependence = {"constraints": ["abs(a - b) < 0.1"]}
    emulator = fitted(lambda x: np.sin(5 * x.a) * x.b + x.c, UNIT, dependence, 40)
    x = gasp.maximin_lhs(100, UNIT, dependence=dependence)
    actual = gasp.validate(emulator, x, np.sin(5 * x.a) * x.b + x.c)["rmse"]
    assert 0.4 < gasp.validate(emulator, inputs=UNIT, dependence=dependence)["rmse"] / actual < 2.5
