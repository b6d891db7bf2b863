"""Stacking and the scaling of intervals, on errors whose right treatment is known."""

import numpy as np
import pytest
from scipy.optimize import minimize

from gasp.emulator.auto import tuning
from gasp.emulator.auto.scaling import Caution, interval_factor
from gasp.emulator.auto.stacking import CrossValidated, stacked, stacking_weights
from gasp.emulator.tree.folds import Folds
from gasp.emulator.tree.values import Moments


def normal(mean, sd):
    mean = np.reshape(mean, (-1, 1))
    width = np.full((1, *mean.shape), 1.96 * sd)
    return Moments(mean, width[0] / 1.96, width, width, np.full((1, 1, 1), 1.96))


def contender(mean, sd):
    folds = Folds(np.arange(len(mean)) % 4, ("fold",) * 4)
    return CrossValidated("part", folds, normal(mean, sd), normal(np.zeros(5), sd), np.zeros((4, 5, 1)))


@pytest.mark.parametrize("seed", range(5))
def test_the_weights_minimise_the_penalised_error(seed):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(200, 3)) * [1, 1.3, 1.1] + 0.5 * rng.normal(size=(200, 1))
    matrix = errors.T @ errors + tuning.STACKING_RIDGE / 200 * np.diag((errors**2).sum(axis=0))
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(
        lambda w: w @ matrix @ w / 200, np.ones(3) / 3, bounds=[(0, 1)] * 3, constraints=total, tol=1e-12
    )
    np.testing.assert_allclose(stacking_weights(errors, 200)[1], best.x, atol=1e-5)


def test_a_far_worse_contender_is_dropped():
    kept, weights = stacking_weights(np.random.default_rng(0).normal(size=(50, 2)) * [10, 1], 50)
    assert (kept.tolist(), weights.tolist()) == ([1], [1.0])


@pytest.mark.parametrize("true_sd", [0.5, 1, 3])
def test_many_errors_set_the_factor_to_their_own_size(true_sd):
    rng = np.random.default_rng(0)
    y = 10 * rng.normal(size=(5000, 1))
    left_out = normal(y + true_sd * rng.normal(size=y.shape), 1)
    factor = interval_factor(y, left_out, normal(np.zeros(5), 1), rng.normal(size=(4, 5, 1)), Caution())
    assert factor == pytest.approx(true_sd, rel=0.04)


def test_with_few_runs_folds_that_disagree_widen_the_intervals():
    rng = np.random.default_rng(0)
    y, scatter = 100 * rng.normal(size=(20, 1)), rng.normal(size=(8, 5, 1))
    left_out = normal(y + rng.normal(size=y.shape), 1)
    steady, unsteady = (
        interval_factor(y, left_out, normal(np.zeros(5), 1), s * scatter, Caution()) for s in (0.1, 10)
    )
    assert 0.8 < steady < 1.4 and 3 < unsteady < 6


def test_no_fold_has_a_say_in_its_own_intervals():
    rng = np.random.default_rng(0)
    y = 100 * rng.normal(size=(400, 1))
    errors = rng.normal(size=400) * np.where(np.arange(400) % 4 == 0, 20, 1)
    result = stacked([contender(y[:, 0] + errors, 1)], y, 1.0, None, Caution())
    covered = np.abs(errors) < result.left_out.above[0, :, 0]
    assert result.folds.trees[0].factor == pytest.approx(1, abs=0.15) and result.part.factor > 8
    assert covered.mean() == pytest.approx(0.75 + 0.25 * 0.08, abs=0.03)
