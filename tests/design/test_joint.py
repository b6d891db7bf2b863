"""The joint distribution and its designs, against closed forms and plain rejection sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

import gasp
from gasp.design.inputs import parse_inputs
from gasp.design.joint.distribution import Joint
from gasp.design.joint.relations import relations_of
from gasp.design.maximin import extend_design

UNIT = {name: [0, 1] for name in "abcd"}


def joint_of(inputs, dependence):
    specs = parse_inputs(inputs)
    return Joint(specs, relations_of(dependence, specs))


def draws(inputs, dependence, count=20_000):
    joint = joint_of(inputs, dependence)
    return joint.table(joint.at(np.random.default_rng(0).random((count, len(inputs)))))


def banana(count, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.uniform(0, 1, count)
    return pd.DataFrame({"a": a, "b": 0.1 + 3 * (a - 0.5) ** 2 + rng.uniform(-0.08, 0.08, count)})


def test_a_copula_keeps_the_marginals_and_has_the_correlation():
    inputs = {"a": {"distribution": "lognormal", "log_mean": 0, "log_sd": 1}, "b": [2, 3]}
    x = draws(inputs, {"correlations": [["b", "a", -0.7]]})
    assert np.corrcoef(np.log(x.a), stats.norm.ppf(x.b - 2))[0, 1] == pytest.approx(-0.7, abs=0.015)
    assert stats.kstest(x.b - 2, "uniform").pvalue > 0.001 < stats.kstest(np.log(x.a), "norm").pvalue


@pytest.mark.parametrize("shapes", [(1, 1, 1), (0.5, 2, 4), (1,) * 12])
def test_fractions_with_power_law_marginals_are_dirichlet(shapes):
    inputs = {
        f"x{m}": {"distribution": "beta", "range": [0, 1], "alpha": a, "beta": 1}
        for m, a in enumerate(shapes)
    }
    x = draws(inputs, {"fractions": [list(inputs)]}, 5000)
    assert np.abs(x.sum(axis=1) - 1).max() < 1e-12
    for name, a in zip(inputs, shapes, strict=True):
        assert stats.kstest(x[name], stats.beta(a, sum(shapes) - a).cdf).statistic < 0.03


def test_fractions_with_ranges_a_fixed_share_and_a_constraint_agree_with_rejection():
    inputs = {"a": [0.1, 0.5], "b": [0, 0.3], "c": [0.3, 0.6], "d": {"value": 0.1}}
    x = draws(inputs, {"fractions": list("abcd"), "constraints": "b < a - d"})
    a, b = np.random.default_rng(1).uniform([0.1, 0], [0.5, 0.3], (100_000, 2)).T
    truth = np.column_stack([a, b, 0.9 - a - b])[(abs(0.45 - a - b) < 0.15) & (b < a - 0.1)]
    assert all(
        stats.ks_2samp(x[name], own).statistic < 0.02 for name, own in zip("abc", truth.T, strict=True)
    )


def test_a_kept_level_says_no_more_than_its_value():
    joint = joint_of(
        {"a": {"levels": [0, 1]}, "b": {"distribution": "normal", "mean": 0, "sd": 1}},
        {"correlations": [["a", "b", 0.9]]},
    )
    rng = np.random.default_rng(0)
    state = joint.draw(rng.random((20_000, 2)), rng)
    kept = np.broadcast_to([True, False], (1, 20_000, 2))
    before, after = joint.values(state), joint.redrawn(state, kept, rng.random((20_000, 2)), rng)[0]
    assert (before[:, 0] == after[:, 0]).all()
    assert np.mean(before[:, 1] * after[:, 1]) == pytest.approx(0.81 * 2 / np.pi, abs=0.025)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("0.2 < a <= b^2 + 0.1", lambda x: (x.a > 0.2) & (x.a <= x.b**2 + 0.1)),
        (
            "not (max(a, b) > 0.8 or -a**2 < -0.5)",
            lambda x: (x[["a", "b"]].max(axis=1) <= 0.8) & (x.a**2 <= 0.5),
        ),
        ("not sqrt(a - b) > 0.5", lambda x: (x.a >= x.b) & (x.a - x.b < 0.25)),
        ("log(a - b) != 0", lambda x: x.a > x.b),
        ("not (a > b and sqrt(a - b) > 0.5)", lambda x: x.a - x.b < 0.25),
        ("sqrt(a - b) < 0.5", lambda x: (x.a >= x.b) & (x.a - x.b < 0.25)),
        (
            "lambda < flow rate / 2 and `flow rate` > 1e-1",
            lambda x: (x["lambda"] < x["flow rate"] / 2) & (x["flow rate"] > 0.1),
        ),
        ("kind != 'b' or a > pi / 4", lambda x: (x.kind != "b") | (x.a > np.pi / 4)),
    ],
)
def test_constraints_mean_what_they_say(text, truth):
    inputs = {
        "a": [0, 1],
        "b": [0, 1],
        "lambda": [0, 1],
        "flow rate": [0, 1],
        "kind": {"categories": ["z", "b"]},
    }
    free, joint = draws(inputs, None, 2000), joint_of(inputs, {"constraints": [text]})
    assert (joint.breaches(joint.numbers(free))[text] == ~truth(free)).all()
    assert truth(draws(inputs, {"constraints": [text]}, 2000)).all()


@pytest.mark.parametrize(
    ("dependence", "message"),
    [
        (
            {"correlations": [["a", "b", 0.9], ["b", "c", 0.9], ["c", "d", 0.1]]},
            "'a', 'b' and 'c' are impossible.*0.620 to 1",
        ),
        ({"correlations": [["a", "b", 1.2]]}, "between -1 and 1"),
        ({"correlations": [["a", "b", 0.1], ["b", "a", 0.2]]}, "two different"),
        ({"correlations": [["a", "e", 0.1]]}, "'e', which is not an input"),
        ({"correlations": ["a", "b", 0.1]}, "List each pair"),
        ({"corelations": []}, "Did you mean 'correlations'"),
        ({"constraints": ["a + b < 0.01", "c < d"]}, r"'a \+ b < 0.01' leaves almost nothing.*'a' and 'b'"),
        ({"constraints": ["a < b", "b < a"]}, "'a < b' and 'b < a' leave"),
        ({"constraints": ["a + b == 1"]}, "as `fractions`"),
        ({"constraints": ["a + b"]}, "lacks a comparison"),
        ({"constraints": ["a = b"]}, "cannot be read"),
        ({"constraints": ["a < bb"]}, "Did you mean 'b'"),
        ({"constraints": ["print(a) < 1"]}, "not allowed"),
        ({"constraints": ["a.real < 1"]}, "not allowed"),
        ({"constraints": ["-" * 900 + "a < 1"]}, "nested|cannot be read"),
        ({"constraints": ["a > 9**9**9**9"]}, "almost nothing"),
        ({"fractions": [["a"]]}, "at least two"),
        ({"fractions": [["a", "b"], ["b", "c"]]}, "'b' is listed twice"),
        ({"fractions": ["a", "b"], "correlations": [["a", "c", 0.5]]}, "'a' is in both"),
        (
            {"sample": banana(50).rename(columns={"b": "bb"})},
            "no column for the input 'b'. Did you mean 'bb'",
        ),
        ({"sample": banana(50).set_axis(["u", "v"], axis=1)}, "no column for the input 'a', 'b'"),
        ({"sample": banana(50).assign(b=lambda x: x.b + 5)}, "outside the inputs' ranges: 'b'"),
        ({"sample": banana(50).assign(b=np.nan)}, "'b' has no value"),
        ({"sample": banana(50).assign(weight=1.0)}, "Resample"),
        ({"sample": banana(4)}, "too few"),
        ({"sample": banana(50), "fractions": ["a", "b"]}, "do not sum to one"),
    ],
)
def test_bad_input_names_the_inputs_and_the_remedy(dependence, message):
    with pytest.raises(gasp.GaspError, match=message):
        gasp.maximin_lhs(10, UNIT, dependence=dependence)


@pytest.mark.parametrize("comparison", ["<", "<=", "==", "!=", ">=", ">"])
@pytest.mark.parametrize("text", ["a + b {} 0.3", "(a + b - 0.3) / 2 {} 0", "1e-20 * (a + b) {} 3e-21"])
def test_levels_on_a_boundary_are_compared_as_on_paper(text, comparison):
    levels = {"levels": [0, 0.1, 0.2, 0.3]}
    x = draws({"a": levels, "b": levels}, {"constraints": [text.format(comparison)]}, 500)
    tenths = pd.DataFrame([(a, b) for a in range(4) for b in range(4)], columns=["a", "b"])
    truth = tenths.query(f"a + b {comparison} 3")
    assert set(map(tuple, np.rint(10 * x.to_numpy()))) == set(map(tuple, truth.to_numpy()))


@pytest.mark.parametrize("rho", [0.9999, -0.999])
def test_a_design_stays_on_a_thin_ridge(rho):
    z = stats.norm.ppf(gasp.maximin_lhs(20, UNIT, seed=1, dependence={"correlations": [["a", "b", rho]]}))
    assert np.std(z[:, 1] - rho * z[:, 0]) / np.sqrt(1 - rho**2) < 1.5


def test_a_correlated_design_is_a_latin_hypercube_with_that_correlation():
    dependence = {"correlations": [["a", "b", 0.9]]}
    x = gasp.maximin_lhs(40, UNIT, seed=1, dependence=dependence)
    assert (np.sort((x * 40).astype(int), axis=0) == np.arange(40)[:, None]).all()
    scores = np.corrcoef(stats.norm.ppf(x).T)
    assert scores[0, 1] == pytest.approx(0.9, abs=0.04) and np.abs(scores[:2, 2:]).max() < 0.3
    random = draws(UNIT, dependence, 2000).to_numpy().reshape(50, 40, 4)
    assert pdist(x).min() > 1.5 * max(pdist(one).min() for one in random)
    assert x.equals(gasp.maximin_lhs(40, UNIT, seed=1, dependence=dependence))


def test_a_design_fills_a_constrained_region_also_when_grown():
    dependence = {"constraints": ["d < a"], "fractions": [["a", "b", "c"]]}
    first = gasp.maximin_lhs(20, UNIT, dependence=dependence)
    x = extend_design(first, 20, UNIT, 1, dependence=dependence)
    assert x[:20].equals(first) and (x.d < x.a).all() and np.allclose(x.a + x.b + x.c, 1, atol=1e-12)
    truth = draws(UNIT, dependence, 4000)
    assert all(stats.ks_2samp(x[name], truth[name]).statistic < 0.07 for name in UNIT)
    assert pdist(x).min() > max(pdist(one).min() for one in truth.to_numpy().reshape(-1, 40, 4)[:30])


def test_a_design_is_made_of_a_samples_own_draws_while_it_has_enough():
    sample = banana(300).assign(chain=0)
    x = gasp.maximin_lhs(30, UNIT, dependence={"sample": pd.concat([sample, sample])})
    assert len(x.drop_duplicates(["a", "b"]).merge(sample, on=["a", "b"])) == 30
    many = gasp.maximin_lhs(250, UNIT, dependence={"sample": sample})
    assert many.a.nunique() > 240 and np.abs(many.b - 0.1 - 3 * (many.a - 0.5) ** 2).quantile(0.9) < 0.1
