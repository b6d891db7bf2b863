"""Stacking and the widening of intervals, on errors whose right treatment is known."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

from gasp.emulator.auto.cross_validation import Candidate, Tabulated
from gasp.emulator.auto.stacking import stacked, stacking_weights
from gasp.emulator.auto.widening import widening_factor
from gasp.emulator.data.coding import Points
from gasp.emulator.tree.distribution import Moments
from gasp.emulator.tree.folds import Folds


def normal(mean, sd):
    mean = np.reshape(mean, (-1, 1))
    width = np.full((1, *mean.shape), 1.96 * sd)
    return Moments(mean, width[0] / 1.96, width, width)


def candidate(mean, is_doubtful=False):
    left_out, probed = (Tabulated(one, one) for one in (normal(mean, 1), normal(np.zeros(5), 1)))
    folds = Folds(np.arange(len(mean)) % 4, ("fold",) * 4)
    return Candidate("part", folds, left_out, probed, np.zeros((4, 5, 1)), is_doubtful)


def stack(candidates, y):
    check = SimpleNamespace(
        points=Points(y), y=y, runs=np.arange(len(y)), errors=lambda left_out: left_out.mean - y
    )
    with patch("gasp.emulator.auto.stacking.least_factor", return_value=0.0):
        return stacked(candidates, check, None, None)


def weights_for(errors):
    return stacking_weights(np.einsum("ra,rb->rab", errors, errors))


@pytest.mark.parametrize("seed", range(3))
def test_independent_normal_errors_get_inverse_variance_weights(seed):
    sds = np.array([1, 1.5, 2])
    found = weights_for(np.random.default_rng(seed).normal(size=(20_000, 3)) * sds)
    np.testing.assert_allclose(found, sds**-2 / (sds**-2).sum(), atol=0.015)


def test_a_few_large_misses_do_not_let_in_a_model_that_is_wrong_everywhere():
    errors = np.random.default_rng(0).normal(size=(60, 2)) * [1e-3, 0.3]
    errors[:2, 0] = 2
    assert weights_for(errors)[0] > 0.99


def test_a_candidate_that_the_design_cannot_confirm_gets_half_the_weight():
    good, poor = np.random.default_rng(0).normal(size=(2, 80)) * [[0.1], [3]]
    result = stack([candidate(good, is_doubtful=True), candidate(poor)], np.zeros((80, 1)))
    np.testing.assert_allclose(result.part.part.weights, 0.5, atol=0.02)


@pytest.mark.parametrize("true_sd", [0.5, 1, 3])
def test_many_errors_set_the_factor_to_their_own_size(true_sd):
    rng = np.random.default_rng(0)
    y = 10 * rng.normal(size=(5000, 1))
    left_out = normal(y + true_sd * rng.normal(size=y.shape), 1)
    factor = widening_factor(y, left_out, normal(np.zeros(5), 1), rng.normal(size=(4, 5, 1)), 3)
    assert factor == pytest.approx(true_sd, rel=0.04)


def test_with_few_runs_folds_that_disagree_widen_the_intervals():
    rng = np.random.default_rng(0)
    y, scatter = 100 * rng.normal(size=(20, 1)), rng.normal(size=(8, 5, 1))
    left_out = normal(y + rng.normal(size=y.shape), 1)
    steady, unsteady = (
        widening_factor(y, left_out, normal(np.zeros(5), 1), s * scatter, 2) for s in (0.1, 10)
    )
    assert 0.8 < steady < 1.4 and 3 < unsteady < 6


def test_no_fold_has_a_say_in_its_own_intervals():
    rng = np.random.default_rng(0)
    y = 100 * rng.normal(size=(1200, 1))
    errors = rng.normal(size=1200) * np.where(np.arange(1200) % 4 == 0, 20, 1)
    result = stack([candidate(y[:, 0] + errors)], y)
    covered = np.abs(errors) < result.left_out.run.above[0, :, 0]
    assert result.folds.trees[0].factor == pytest.approx(1, abs=0.15) and result.part.factor > 8
    assert covered.mean() == pytest.approx(0.75 + 0.25 * 0.08, abs=0.03)
