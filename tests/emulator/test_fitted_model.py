"""What the layers above rely on: kept solves, covariances, and conditioning on further runs."""

import numpy as np
import pytest
from functions import design, plume, smooth

import gasp
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.emulator.data.outputs import as_labelled
from gasp.emulator.emulator import fitted_model

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

X, MORE, NEW = design(20, 3), design(8, 3, seed=1), design(6, 3, seed=2)
KINDS = {
    "plain": (smooth, {"preset": "robustgasp", "trend": "linear"}),
    "log": (smooth, {"preset": "robustgasp", "transform": "log"}),
    "auto": (smooth, {}),
    "components": (lambda u: plume(u, np.linspace(0, 1, 5)), {"preset": "robustgasp", "components": 5}),
    "separate": (lambda u: plume(u, np.linspace(0, 1, 2)), {"preset": "robustgasp", "outputs": "separate"}),
}


def whole(model):
    return model.outputs.block(np.arange(len(model.outputs.active)))


def test_the_runs_are_solved_for_once(monkeypatch):
    emulator, solves, solve = gasp.fit(X, smooth(X), "robustgasp"), [], DensePosterior.solve
    monkeypatch.setattr(DensePosterior, "solve", lambda *given: solves.append(1) or solve(*given))
    first = emulator.predict(NEW)
    emulator.parameters()[0]["prediction_coefficients"].values[:] = 0
    assert emulator.predict(NEW).equals(first) and len(solves) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_covariances_are_those_of_joint_draws(kind):
    function, options = KINDS[kind]
    emulator = gasp.fit(X, function(X), **options)
    model, points = fitted_model(emulator), np.vstack([NEW, NEW + 0.02])
    covariance = model.covariance(model.at(points[:6]), model.at(points), whole(model))
    draws = emulator.sample(points, 40_000).values.reshape(40_000, 12, -1)
    draws -= draws.mean(axis=0)
    expected = np.einsum("dik,djk->ijk", draws[:, :6], draws) / len(draws)
    scale = draws.std(axis=0)[:6, None] * draws.std(axis=0)
    np.testing.assert_allclose(covariance / scale, expected / scale, atol=0.04)


def test_conditioning_equals_a_fit_at_the_same_ranges():
    emulator, every = gasp.fit(X, smooth(X), "robustgasp"), np.vstack([X, MORE])
    model = fitted_model(emulator)
    grown = gasp.Emulator(model.conditioned(model.at(MORE), as_labelled(smooth(MORE))))
    refitted = gasp.fit(every, smooth(every), "robustgasp", ranges=emulator.parameters()[0]["range"].values)
    for name in ("mean", "sd"):
        np.testing.assert_allclose(grown.predict(NEW)[name], refitted.predict(NEW)[name], rtol=1e-6)


@pytest.mark.parametrize("kind", [*KINDS, "limit"])
def test_a_conditioned_emulator_passes_through_the_new_runs(kind):
    function, options = KINDS.get(kind) or (lambda u: np.maximum(smooth(u) - 2.9, 0), {})
    emulator = gasp.fit(X, function(X), **options)
    model = fitted_model(emulator)
    grown = gasp.Emulator(model.conditioned(model.at(MORE), as_labelled(function(MORE))))
    before, after = (gasp.validate(one, MORE, function(MORE))["rmse"] for one in (emulator, grown))
    assert after < 0.1 * before and len(grown.x) == 28


def test_the_runs_range_is_judged_in_logs_for_an_input_that_is_spread_in_logs():
    x = np.geomspace(1.2e-6, 0.8e-2, 20)[:, None]
    emulator = gasp.fit(x, np.log(x[:, 0]) ** 2, "robustgasp", log_inputs=["x1"])
    points, outside = [0, 1e-7, 1e-6, 1e-2, 1e-1], [True, True, False, False, True]
    assert emulator.predict(points)["extrapolated"].values.tolist() == outside
    assert emulator.gradient(points)["extrapolated"].values.tolist() == outside
    with pytest.raises(gasp.GaspError, match="outside the runs' range"):
        gasp.sobol(emulator, {"x1": {"range": [1e-12, 1e-7], "distribution": "loguniform"}})
