"""A small output beside large ones counts as much as they do."""

import numpy as np
import pandas as pd
import pytest
from functions import design

import gasp
from gasp.emulator.data.outputs import Outputs, as_labelled

X, NEW = design(30, 3), design(200, 3, seed=1)


def table(x, large):
    stresses = {f"stress{k}": 1e6 * (1 + x[:, 0]) * (1 + 0.1 * k * x[:, 1] ** 2) for k in range(large)}
    return pd.DataFrame({**stresses, "gap": 1e-3 * np.sin(4 * x[:, 2]) * (1 + x[:, 0])})


@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
@pytest.mark.parametrize(("large", "is_named"), [(12, True), (60, True), (60, False)])
def test_it_is_predicted_on_its_own_scale(large, is_named):
    y, truth = table(X, large), table(NEW, large)["gap"]
    predicted = gasp.Regressor().fit(X, y if is_named else y.to_numpy()).predict(NEW)
    assert np.std(predicted[:, -1] - truth) < 0.02 * truth.std()


def test_a_column_that_the_shared_emulator_fails_is_named():
    y = table(X, 60).assign(gap=np.random.default_rng(0).normal(size=30))
    with pytest.warns(gasp.GaspWarning, match="output=gap"):
        gasp.fit(X, y)


def test_a_table_of_one_column_keeps_to_its_limits():
    draws = gasp.fit(X, pd.DataFrame({"passed": 1.0 * (X[:, 0] > X[:, 1])})).sample(NEW, 20)
    assert draws.min() >= 0 and draws.max() <= 1


def test_the_tail_of_a_curve_and_its_onset_are_no_columns_of_their_own():
    t = np.linspace(0, 1, 30)
    for curves in (np.exp(-(((t - 0.2 * X[:, [0]]) / 0.06) ** 2)), np.maximum(t - X[:, [0]], 0) ** 4):
        assert not Outputs(as_labelled(curves)).has_mixed_units
