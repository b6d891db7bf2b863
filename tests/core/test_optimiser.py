"""The optimiser alone, on problems whose answers are known."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen, rosen_der

from gasp.core.optimiser import Evaluation, _step, maximise

FAR = np.full(2, 10.0)


def valley(position):
    """Rosenbrock's, with an information matrix that knows nothing of it."""
    return Evaluation(-rosen(position), -rosen_der(position), 100 * np.eye(2))


def two_peaks(position):
    slope = 4 * position * (1 - position**2) + 0.5
    return Evaluation(float((0.5 * position - (position**2 - 1) ** 2).sum()), slope, 8 * np.eye(1))


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_quadratic_has_the_optimum_that_least_squares_gives(seed):
    rng = np.random.default_rng(seed)
    a, b, limit = rng.normal(size=(9, 6)), 3 * rng.normal(size=9), np.ones(6)

    def quadratic(position):
        residuals = b - a @ position
        return Evaluation(-residuals @ residuals / 2, a.T @ residuals, a.T @ a)

    found = maximise(quadratic, np.zeros(6), -limit, limit, 1e-12, 100)
    assert found.converged
    np.testing.assert_allclose(found.position, lsq_linear(a, b, (-limit, limit), "bvls").x, atol=1e-5)


def test_a_curved_valley_is_followed_despite_a_wrong_information_matrix():
    found = maximise(valley, np.array([-1.2, 1.0]), -FAR, FAR, 1e-12, 2000)
    assert found.converged
    np.testing.assert_allclose(found.position, 1, atol=1e-4)


def test_running_out_of_steps_is_reported():
    found = maximise(valley, np.array([-1.2, 1.0]), -FAR, FAR, 1e-14, 3)
    assert not found.converged and -24.2 < found.at.value < -1


def test_a_known_optimum_is_recognised_and_another_is_not_mistaken_for_it():
    def search(start, known=()):
        return maximise(two_peaks, np.array([start]), -FAR[:1], FAR[:1], 1e-12, 100, known)

    low, _, high = np.sort(np.roots([-4, 0, 4, 0.5]))
    best = search(1.5)
    assert best.position == pytest.approx(high, abs=1e-5) and search(0.7, [best]) is best
    assert search(-1.5, [best]).position == pytest.approx(low, abs=1e-5)


def test_one_step_reaches_the_top_of_a_quadratic_on_which_many_parameters_meet_their_limits():
    rng = np.random.default_rng(0)
    a, b, limit = np.eye(60) + 0.01 * rng.normal(size=(60, 60)), rng.choice([-5, 0.1, 5], 60), np.ones(60)
    step, gain = _step(Evaluation(0.0, a.T @ b, a.T @ a), [], -limit, limit, radius=1e12)
    expected = lsq_linear(a, b, (-limit, limit), "bvls")
    np.testing.assert_allclose(step, expected.x, atol=1e-7)
    assert gain == pytest.approx(b @ b / 2 - expected.cost)


def test_a_search_ends_at_a_value_that_is_enough():
    found = maximise(valley, np.array([-1.2, 1.0]), -FAR, FAR, 1e-12, 2000, enough=-1.0)
    assert found.converged and -1 <= found.at.value < -0.5


def test_steps_shrink_where_the_information_is_far_too_small():
    def steep(position):
        return Evaluation(-1e4 * position @ position, -2e4 * position, 1e-3 * np.eye(2))

    found = maximise(steep, np.array([0.01, -0.02]), -FAR, FAR, 1e-10, 30)
    assert found.converged and np.abs(found.position).max() < 1e-6
