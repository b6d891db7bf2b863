import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from gasp.design import exchange
from gasp.design.inputs import parse_inputs
from gasp.design.maximin import extend_design, maximin_lhs
from gasp.errors import GaspError, GaspWarning

INPUTS = {
    "k": {"range": [1e-3, 10], "distribution": "loguniform"},
    "t": {"distribution": "normal", "mean": 5, "sd": 2},
    "soil": {"categories": ["sand", "clay", "loam"]},
    "layers": {"range": [1, 4], "integer": True},
    "mode": {"categories": ["a", "b"], "weights": [3, 1]},
    "g": {"value": 9.81},
}


def strata(unit):
    return np.sort(np.floor(np.asarray(unit) * len(unit)), axis=0).T.tolist()


@pytest.mark.parametrize(("n", "d"), [(1, 3), (2, 2), (7, 1), (13, 4), (5, 30)])
def test_a_latin_hypercube_of_any_shape(n, d):
    assert strata(maximin_lhs(n, d, seed=n)) == [list(range(n))] * d


@pytest.mark.parametrize(("n", "d", "best_peer"), [(40, 5, 0.572), (100, 8, 0.744), (500, 10, 0.614)])
def test_the_closest_runs_are_further_apart_than_in_peers_designs(n, d, best_peer):
    design = maximin_lhs(n, d, seed=1)
    assert strata(design) == [list(range(n))] * d
    assert pdist(design).min() > best_peer


def test_the_seed_alone_decides():
    np.testing.assert_array_equal(maximin_lhs(9, 3, seed=0), maximin_lhs(9, 3, seed=0))
    assert not np.intersect1d(maximin_lhs(9, 3, seed=0), maximin_lhs(9, 3, seed=1)).size


def test_compiled_and_interpreted_searches_agree_exactly(monkeypatch):
    """So the compiler reorders nothing, and a design does not depend on the processor."""
    compiled = maximin_lhs(5, 2, seed=3)
    for name in ["_exchange", "_distances", "_total", "_repulsion", "_gap"]:
        monkeypatch.setattr(exchange, name, getattr(exchange, name).py_func)
    np.testing.assert_array_equal(maximin_lhs(5, 2, seed=3), compiled)


def assert_balanced(design):
    for name, spec in parse_inputs(INPUTS).items():
        if spec.kind == "continuous":
            assert strata(spec.cdf(design[name])) == list(range(len(design)))
        else:
            for level, probability in zip(*spec.atoms(), strict=True):
                assert abs(np.sum(design[name] == level) - probability * len(design)) < 1


@pytest.mark.parametrize("n", [5, 12, 23])
def test_every_kind_of_input_is_stratified(n):
    design = maximin_lhs(n, INPUTS, seed=n)
    assert list(design) == list(INPUTS)
    assert design["layers"].dtype == np.int64
    assert_balanced(design)


RARE = {
    "k": [0, 1],
    "m": {"categories": list("abcd"), "weights": [900, 80, 15, 5]},
    "n": {"levels": [1, 2, 50], "weights": [70, 29, 1]},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "dependence", [None, {"constraints": ["m != 'a' or k < 0.9"]}, {"correlations": [["k", "n", 0.6]]}]
)
def test_every_listed_value_has_a_run_at_the_cost_of_the_commonest(dependence):
    for seed in range(3 if dependence else 20):
        design = maximin_lhs(20, RARE, seed, dependence=dependence)
        assert set(design.m) == set("abcd") and set(design.n) == {1, 2, 50}
        assert 14 <= (design.m == "a").sum() <= 17


def test_a_grown_design_makes_up_for_a_category_that_it_lacked():
    first = maximin_lhs(20, RARE).assign(m="a")
    assert set(extend_design(first, 3, RARE).m[20:]) == set("bcd")


def test_a_category_that_no_run_is_left_for_is_named():
    with pytest.warns(GaspWarning, match="m = d,"):
        assert set(maximin_lhs(3, RARE).m) == set("abc")


def test_categories_are_crossed_with_each_other():
    design = maximin_lhs(
        12, {"a": {"categories": list("xyz")}, "b": {"range": [0, 3], "integer": True}}, seed=1
    )
    assert not design.duplicated().any()


def test_a_design_grown_to_a_multiple_is_a_latin_hypercube_that_keeps_its_runs():
    first = maximin_lhs(12, INPUTS, seed=1)
    grown = extend_design(first, 24, INPUTS, seed=2)
    pd.testing.assert_frame_equal(grown.head(12), first, check_exact=True)
    assert_balanced(grown)
    pd.testing.assert_frame_equal(extend_design(first, 0, INPUTS), first)


def test_added_runs_take_empty_strata_and_keep_their_distance():
    inputs = {name: [0, 1] for name in "abcd"}
    first = maximin_lhs(20, inputs, seed=1)
    grown = extend_design(first, 13, inputs, seed=1).to_numpy()
    for column in np.floor(grown * 33).T:
        assert len(set(column[20:]) - set(column[:20])) == 13
    rng = np.random.default_rng(0)
    by_chance = [pdist(np.vstack([first, rng.permuted(grown[20:], axis=0)])).min() for _ in range(500)]
    assert pdist(grown).min() > max(by_chance)


@pytest.mark.parametrize("arguments", [(0, 2), (2.5, 2), (10**7, 2), (5, 0), (5, ["a"]), (5, 2, -1)])
def test_bad_arguments(arguments):
    with pytest.raises(GaspError, match="whole number"):
        maximin_lhs(*arguments)
