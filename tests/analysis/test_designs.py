"""Designs that cannot answer the question get the right doubt, and those that can get none."""

import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from functions import design, unit_inputs
from reports import analysed
from SALib.sample import finite_diff, morris, sobol

import gasp
from gasp.analysis.dependence import dependences
from gasp.emulator.data.geometry import held_out_groups

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

PROBLEM = {"num_vars": 5, "names": list("abcde"), "bounds": [[0, 1]] * 5}
NEW = np.random.default_rng(1).random((500, 5))
SWEEP = np.array([np.where(np.arange(3) == m, v, 0.5) for m in range(3) for v in np.linspace(0, 1, 10)])


def wild(x):
    return np.sin(25 * x[:, 0] + 17 * x[:, 1]) * np.cos(21 * x[:, 2])


def hidden_interaction(x):
    return x @ [1, 0.5, 0.2] + 20 * (x[:, 1] - 0.5) * (x[:, 2] - 0.5)


def holds(indices, total):
    return ((indices["total_lower"] <= total) & (total <= indices["total_upper"])).all()


def twins(seed=0):
    x = np.random.default_rng(seed).random((25, 5))
    return np.vstack([x, x.round(6)])


GROUPED = {
    "rounded twins": (twins, lambda runs: runs % 25),
    "Saltelli": (lambda: sobol.sample(PROBLEM, 8, seed=1), lambda runs: runs // 12),
    "Morris": (lambda: morris.sample(PROBLEM, 8, num_levels=20, seed=1), lambda runs: runs // 6),
    "finite differences": (lambda: finite_diff.sample(PROBLEM, 10, 0.001, seed=1), lambda runs: runs // 6),
}


@pytest.mark.parametrize("kind", GROUPED)
def test_runs_that_give_each_other_away_are_grouped_in_any_order(kind):
    x, group = GROUPED[kind]
    order = np.random.default_rng(0).permutation(len(x()))
    found, expected = held_out_groups(x()[order]), group(order)
    np.testing.assert_array_equal(found[:, None] == found, expected[:, None] == expected)


@pytest.mark.parametrize("preset", ["auto", "robustgasp"])
@pytest.mark.parametrize("kind", GROUPED)
def test_such_designs_do_not_flatter_the_error(kind, preset):
    x = GROUPED[kind][0]()
    emulator = gasp.fit(x, wild(x), preset)
    assert 0.5 < gasp.validate(emulator)["nrmse"] / gasp.validate(emulator, NEW, wild(NEW))["nrmse"] < 2


@pytest.mark.parametrize("options", [{}, {"trend": "linear"}, {"nugget": 0.1}])
def test_a_group_is_predicted_as_if_it_had_never_been_run(options):
    x = np.vstack([design(12, 2), design(12, 2) + 0.01])
    y, group = np.sin(4 * x[:, 0]) + x[:, 1], np.arange(24) % 12 == 5
    left_out = gasp.fit(x, y, "robustgasp", ranges=0.5, **options).cross_validate()
    direct = gasp.fit(x[~group], y[~group], "robustgasp", ranges=0.5, **options).predict(x[group])
    for name in ("mean", "sd", "upper"):
        np.testing.assert_allclose(left_out[name][group], direct[name], rtol=1e-6)


def test_a_one_at_a_time_sweep_gives_no_total_indices():
    emulator = gasp.fit(SWEEP, hidden_interaction(SWEEP))
    with pytest.warns(gasp.GaspWarning, match="No run varies two inputs together"):
        assert holds(gasp.sobol(emulator, unit_inputs(3)), [0.029, 0.970, 0.964])


@pytest.mark.parametrize(
    ("x", "said"),
    [(SWEEP, "No run varies two inputs"), (twins()[:, :3], "is poor")],
)
def test_the_study_says_so_at_the_top(x, said, tmp_path):
    y = hidden_interaction(x) if x is SWEEP else wild(x)
    _, results = analysed(
        tmp_path, pd.DataFrame(x, columns=list("abc")), {n: {"range": [0, 1]} for n in "abc"}, {"y": y}
    )
    summary = json.loads(results.summary.read_text())
    assert summary["outputs"]["y"]["quality"] == "poor" and said in summary["warnings"][0]
    assert "interact" not in " ".join(summary["findings"]) and "design.runs" not in " ".join(
        summary["warnings"]
    )


@pytest.mark.parametrize("preset", ["auto", "robustgasp"])
def test_nothing_between_three_levels_is_known(preset):
    x = np.array(list(itertools.product([0, 0.5, 1], repeat=3)))
    emulator = gasp.fit(x, x[:, 0] + 2 * x[:, 0] * x[:, 1] + np.sin(2 * np.pi * x[:, 2]), preset)
    with pytest.warns(gasp.GaspWarning, match="nothing between those levels was tested"):
        assert holds(gasp.sobol(emulator, unit_inputs(3)), [0.38, 0.12, 0.53])
    assert not gasp.inert_inputs(emulator, unit_inputs(3))["inert"].any()
    as_run = {name: {"levels": [0, 0.5, 1]} for name in unit_inputs(3)}
    assert list(gasp.inert_inputs(emulator, as_run)["inert"].values) == [False, False, True]


def test_the_error_between_the_levels_of_a_grid_is_found():
    def rough(u):
        return np.sin(14 * u[:, 0]) + 2 * u[:, 1]

    x = np.array(list(itertools.product(np.linspace(0, 1, 7), repeat=2)))
    emulator = gasp.fit(x, rough(x))
    assert (
        0.4
        < gasp.validate(emulator)["nrmse"] / gasp.validate(emulator, NEW[:, :2], rough(NEW))["nrmse"]
        < 2.5
    )


@pytest.mark.parametrize(
    ("squeeze", "said"),
    [
        (lambda u: 0.2 * u, "outside the runs' range"),
        (lambda u: np.where(u < 0.5, 0.3 * u, 0.7 + 0.3 * u), "No run has 'x2' between 0.1"),
    ],
)
def test_an_input_is_not_inert_where_it_was_not_run(squeeze, said):
    x = design(30, 2)
    x[:, 1] = squeeze(x[:, 1])
    emulator = gasp.fit(x, x[:, 0] + 0.6 * (np.abs(x[:, 1] - 0.5) < 0.25))
    with pytest.warns(gasp.GaspWarning, match=said):
        assert holds(gasp.sobol(emulator, unit_inputs(2)), [0.48, 0.52])
    assert not gasp.inert_inputs(emulator, unit_inputs(2))["inert"].any()


@pytest.mark.parametrize(("runs", "inputs"), [(8, 1), (10, 3), (25, 2), (30, 8), (60, 20), (200, 5)])
def test_ordinary_designs_are_not_accused(runs, inputs):
    for seed in range(5):
        for x in (design(runs, inputs, seed), np.random.default_rng(seed).random((runs, inputs))):
            assert not dependences(x) and held_out_groups(x).max() + 1 >= 0.75 * runs
            emulator = gasp.fit(x, x[:, 0], "robustgasp", ranges=0.3)
            with warnings.catch_warnings(action="error", category=gasp.GaspWarning):
                assert not gasp.sobol(emulator, draws=0)["untested"].any()


@pytest.mark.parametrize("kinds", [(3,), (2, 2), (4, 3), (5, 2, 2)])
def test_runs_of_one_category_are_no_group(kinds):
    unit = design(40, 1 + len(kinds))
    x = np.column_stack([np.floor(unit[:, 1:] * kinds), unit[:, 0]])
    assert held_out_groups(x).max() + 1 == held_out_groups(x[np.lexsort(x.T[::-1])]).max() + 1 >= 30


def test_a_corner_that_a_constraint_cut_off_is_named():
    x = design(120, 3)
    x = x[x[:, 0] + x[:, 1] < 1.2][:70]
    emulator = gasp.fit(x, x[:, 0] + x[:, 2], "robustgasp")
    with pytest.warns(gasp.GaspWarning, match=r"No run lies anywhere near x1 = 0.9\d* and x2 = 0.[89]"):
        assert gasp.sobol(emulator)["total_upper"][1] > 0.35
    assert not gasp.inert_inputs(emulator)["inert"].any()


@pytest.mark.parametrize("extra", [1, 3])
def test_a_few_random_runs_do_not_mend_a_sweep(extra):
    x = np.vstack([SWEEP, np.random.default_rng(0).random((extra, 3))])
    with pytest.warns(gasp.GaspWarning, match="too few to test their interactions"):
        result = gasp.sobol(gasp.fit(x, x[:, 0], "robustgasp"), unit_inputs(3), draws=30)
    assert result["total_upper"].min() > 0.6


def test_a_central_composite_design_is_not_called_dependent():
    corners = np.array(list(itertools.product([0.25, 0.75], repeat=4)))
    x = np.vstack([corners, 0.5 + 0.5 * np.eye(4), 0.5 - 0.5 * np.eye(4), [[0.5] * 4]])
    result = gasp.sobol(gasp.fit(x, np.exp(x).sum(axis=1), "robustgasp"), draws=0)
    assert "only 5 values" in result.attrs["warnings"] and "dependent" not in result.attrs["warnings"]


def test_a_gap_widens_effects_and_exceedance_too():
    def bump(u):
        return u[:, 0] + 8 * np.maximum(u[:, 1] - 0.4, 0) * (1 - u[:, 1])

    x = np.vstack([design(40, 2) * [1, 0.35], [[0.5, 1]]])
    emulator = gasp.fit(x, bump(x), "robustgasp")
    chance = gasp.output_distribution(emulator, unit_inputs(2), thresholds=0.9).squeeze()
    assert chance["exceedance_lower"] < np.mean(bump(NEW) > 0.9) < chance["exceedance_upper"]
    main = gasp.effects(emulator, unit_inputs(2), points=3).sel(input="x2")
    assert main["main_lower"][1] < 0.5 + 0.4 < main["main_upper"][1]


def test_one_run_that_holds_most_of_the_variance_is_pointed_out():
    x = design(40, 2)
    with pytest.warns(gasp.GaspWarning, match="One run holds"):
        gasp.validate(gasp.fit(x, (0.01 + x.prod(axis=1)) ** -2, "robustgasp"))
