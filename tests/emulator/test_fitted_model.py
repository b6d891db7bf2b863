"""What the layers above rely on: kept solves, and conditioning on further runs."""

from dataclasses import replace

import numpy as np
import pytest
from functions import design, smooth

import gasp
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.emulator.data.outputs import Outputs, as_labelled
from gasp.emulator.emulator import fitted_model

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

X, MORE, NEW = design(20, 3), design(8, 3, seed=1), design(6, 3, seed=2)


def test_the_runs_are_solved_for_once(monkeypatch):
    emulator, solves, solve = gasp.fit(X, smooth(X), "robustgasp"), [], DensePosterior.solve
    monkeypatch.setattr(DensePosterior, "solve", lambda *given: solves.append(1) or solve(*given))
    first = emulator.predict(NEW)
    emulator.parameters()[0]["prediction_coefficients"].values[:] = 0
    assert emulator.predict(NEW).equals(first) and len(solves) == 1


def test_conditioning_equals_a_fit_at_the_same_ranges():
    emulator, every = gasp.fit(X, smooth(X), "robustgasp"), np.vstack([X, MORE])
    model = fitted_model(emulator)
    points, outputs = model.at(every), Outputs(as_labelled(smooth(every)))
    tree = model.tree.extended(points, smooth(every)[:, None], np.arange(20), np.arange(28))
    grown = gasp.Emulator(replace(model, points=points, outputs=outputs, tree=tree))
    refitted = gasp.fit(every, smooth(every), "robustgasp", ranges=emulator.parameters()[0]["range"].values)
    for name in ("mean", "sd"):
        np.testing.assert_allclose(grown.predict(NEW)[name], refitted.predict(NEW)[name], rtol=1e-6)


def test_the_runs_range_is_judged_in_logs_for_an_input_that_is_spread_in_logs():
    x = np.geomspace(1.2e-6, 0.8e-2, 20)[:, None]
    emulator = gasp.fit(x, np.log(x[:, 0]) ** 2, "robustgasp", log_inputs=["x1"])
    points, outside = [0, 1e-7, 1e-6, 1e-2, 1e-1], [True, True, False, False, True]
    assert emulator.predict(points)["extrapolated"].values.tolist() == outside
    assert emulator.gradient(points)["extrapolated"].values.tolist() == outside
    with pytest.raises(gasp.GaspError, match="outside the runs' range"):
        gasp.sobol(emulator, {"x1": {"range": [1e-12, 1e-7], "distribution": "loguniform"}})
