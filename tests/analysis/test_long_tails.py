"""Inputs with long tails: the indices are right, or the tail on which they rest is named."""

import warnings

import numpy as np
import pytest
from scipy import stats

import gasp


def lognormal(log_sd):
    return {"distribution": "lognormal", "log_mean": 0, "log_sd": log_sd}, stats.lognorm(log_sd)


def pareto(shape):
    return {"distribution": "pareto", "parameters": {"b": shape}}, stats.pareto(shape)


def gumbel(location):
    return {"distribution": "gumbel_r", "parameters": {"loc": location}}, stats.gumbel_r(location)


def true_indices(laws, powers):
    """Of the sum of the inputs, or else of the product of their `powers`."""
    if powers is None:
        variances = np.array([law.var() for law in laws])
        return np.array([variances, variances]) / variances.sum()
    moments = [
        [law.expect(lambda x, k=k * n: x**k) for n in (1, 2)] for law, k in zip(laws, powers, strict=True)
    ]
    ratios = np.array([square / mean**2 for mean, square in moments])
    return np.array([ratios - 1, (ratios - 1) * ratios.prod() / ratios]) / (ratios.prod() - 1)


def study(distributions, powers, seed):
    """The indices, the truth, and the inputs whose tails are named."""
    specs, laws = zip(*distributions, strict=True)
    inputs = dict(zip("abcdef", specs, strict=False))
    x = gasp.maximin_lhs(15 * len(inputs), inputs, seed=seed)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        emulator = gasp.fit(x, x.sum(axis=1) if powers is None else (x ** np.array(powers)).prod(axis=1))
        found = gasp.sobol(emulator, inputs)
    named = {name for name in inputs for one in seen if f"tail of {name!r}" in str(one.message)}
    return found, true_indices(laws, powers), named


def assert_consistent(found):
    first, total, second = (found[name].values for name in ("first", "total", "second"))
    assert (second.sum(axis=1) <= total - first + 1e-9).all() and (total <= 1).all()
    assert first.sum() + second.sum() / 2 + found["higher"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("log_sds", "powers"),
    [
        ((1, 0.7, 0.3), (1, 1, -1)),
        pytest.param((1,) * 6, (1,) * 6, marks=pytest.mark.slow),
        pytest.param((1.2, 0.5), (-1, 2), marks=pytest.mark.slow),
        pytest.param((0.3, 0.2, 0.8, 0.6), (2, -3, 1, 0.5), marks=pytest.mark.slow),
    ],
)
def test_products_of_lognormal_inputs_are_right(log_sds, powers):
    found, truth, named = study(map(lognormal, log_sds), powers, seed=0)
    np.testing.assert_allclose(
        [found["first"], found["total"]], truth, atol=0.05 if len(powers) > 4 else 0.02
    )
    assert named == {
        name for name in "abcdef" if name in found["input"] and found["untested"].sel(input=name)
    }
    assert_consistent(found)


def test_shapley_effects_agree_with_the_indices_that_settle_them():
    inputs = {"a": lognormal(1.5)[0], "b": lognormal(1.2)[0]}
    x = gasp.maximin_lhs(30, inputs, seed=1)
    with warnings.catch_warnings(action="ignore"):
        found = gasp.shapley(gasp.fit(x, x["a"] * x["b"]), inputs, draws=0)
    truth = true_indices([lognormal(1.5)[1], lognormal(1.2)[1]], (1, 1)).mean(axis=0)
    np.testing.assert_allclose(found["shapley"], truth, atol=0.03)


CASES = [
    ((lognormal(1.5), lognormal(1.4)), None),
    ((pareto(3), gumbel(0), lognormal(0.6)), None),
    ((gumbel(0), gumbel(5)), None),
    ((pareto(2.5), pareto(5)), (1, 1)),
    ((gumbel(8), pareto(4), lognormal(0.4)), (1, 1, -1)),
    ((gumbel(4), gumbel(6)), (1, 1)),
    ((lognormal(0.5), pareto(3)), (1, -1)),
]


@pytest.mark.slow
def test_intervals_hold_or_the_tail_is_named():
    honest, errors = [], []
    for seed, case in enumerate(CASES * 3):
        found, truth, named = study(*case, seed)
        lower, upper = (
            np.array([found[f"first_{end}"], found[f"total_{end}"]]) for end in ("lower", "upper")
        )
        honest.append(1.0 if named else np.mean((lower - 1e-3 <= truth) & (truth <= upper + 1e-3)))
        errors.append(np.abs(found["total"].values - truth[1]).max())
        assert_consistent(found)
    assert np.mean(honest) >= 0.9 and np.median(errors) < 0.03 and max(errors) < 0.3


def test_a_tail_that_holds_much_of_the_variance_is_named():
    found, truth, named = study([pareto(2.5), gumbel(0)], None, seed=0)
    assert named == {"a"} and found["total_lower"][0] < truth[1, 0] < found["total_upper"][0]


def test_a_tail_that_the_output_does_not_follow_is_not_named():
    inputs = {"a": lognormal(1.5)[0], "b": {"distribution": "normal", "mean": 0, "sd": 1}}
    x = gasp.maximin_lhs(40, inputs, seed=0)
    with warnings.catch_warnings(action="ignore"):
        found = gasp.sobol(gasp.fit(x, np.log(x["a"]) + x["b"]), inputs)
    assert not found["untested"].any()
    np.testing.assert_allclose(found["total"], np.array([2.25, 1]) / 3.25, atol=0.005)
