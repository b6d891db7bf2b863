"""`gasp.Regressor` among scikit-learn's tools, and gasp without scikit-learn."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from functions import design, plume, smooth
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import gasp

X, NEW = design(30, 3), design(10, 3, seed=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gasp.GaspWarning")
@pytest.mark.parametrize("preset", ["robustgasp", "auto"])
def test_it_passes_the_estimator_checks(preset):
    results = estimator_checks.check_estimator(gasp.Regressor(preset), on_skip=None)
    assert sum(result["status"] == "passed" for result in results) > 40
    estimator_checks.check_dataframe_column_names_consistency("Regressor", gasp.Regressor(preset))


@pytest.mark.parametrize("y", [smooth(X), smooth(X)[:, None], plume(X, np.linspace(0, 1, 4))])
def test_it_predicts_as_the_emulator_does_also_when_pickled(y):
    model = gasp.Regressor("robustgasp", trend="linear", options={"transform": "log"})
    expected = gasp.fit(X, y, "robustgasp", trend="linear", transform="log").predict(NEW)
    model = clone(model).fit(X, y)
    assert model.predict(NEW).shape == (10, *y.shape[1:])
    mean, sd = pickle.loads(pickle.dumps(model)).predict(NEW, return_std=True)
    np.testing.assert_allclose(mean, expected["mean"], rtol=1e-7)
    np.testing.assert_allclose(sd, expected["sd"], rtol=1e-3)


def test_a_grid_search_of_a_pipeline_finds_the_noise():
    x = design(60, 2)
    y = np.sin(3 * x[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 60)
    pipeline = make_pipeline(StandardScaler(), gasp.Regressor("robustgasp"))
    search = GridSearchCV(pipeline, {"regressor__nugget": ["none", "estimate"]}, cv=3).fit(x, y)
    assert search.best_params_ == {"regressor__nugget": "estimate"}
    mean, sd = search.best_estimator_.predict([[0.5, 0.5]], return_std=True)
    assert mean.item() == pytest.approx(np.sin(1.5), abs=0.08) and 0.07 < sd.item() < 0.14


def test_tables_keep_their_names_and_categories():
    table = pd.DataFrame({"load": X[:, 0], "metal": ["iron", "tin"] * 15}, index=np.arange(30)[::-1])
    y = table["load"] ** 2 + (table["metal"] == "tin")
    model = gasp.Regressor("robustgasp", kernel={"load": "matern_3_2"})
    assert cross_val_score(model, table, y, cv=3).min() > 0.999
    assert list(model.fit(table, y).emulator_.x) == ["load", "metal"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(table[["metal", "load"]])


def test_a_constant_column_is_left_out_with_a_warning():
    with pytest.warns(gasp.GaspWarning, match="'x1' has one value"):
        model = gasp.Regressor("robustgasp").fit(np.insert(X, 0, 1.0, axis=1), smooth(X))
    assert list(model.emulator_.x) == ["x2", "x3", "x4"]
    assert model.score(np.insert(NEW, 0, 5.0, axis=1), smooth(NEW)) > 0.999


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"options": {"kernal": "gaussian"}}, "Did you mean 'kernel'"),
        ({"kernel": "gaussian", "options": {"kernel": "exponential"}}, "`kernel` is given as a parameter"),
        ({"options": "log"}, "must be a dict"),
    ],
)
def test_bad_options_are_named_when_fitting(given, message):
    with pytest.raises(gasp.GaspError, match=message):
        gasp.Regressor(**given).fit(X, smooth(X))


@pytest.mark.slow
def test_gasp_works_without_scikit_learn():
    script = "import sys; sys.modules['sklearn'] = None; from gasp import *; print(fit.__name__); Regressor()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.stdout == "fit\n" and "ImportError: gasp.Regressor needs scikit-learn" in done.stderr


def test_numbered_columns_in_another_order_are_refused():
    table, new = pd.DataFrame(np.asarray(X)), pd.DataFrame(np.asarray(NEW))
    regressor = gasp.Regressor("robustgasp").fit(table, table[0] ** 2 + table[1])
    assert regressor.predict(new) == pytest.approx((new[0] ** 2 + new[1]).to_numpy(), abs=0.01)
    with pytest.raises(gasp.GaspError, match=r"another order.*X\[\[0, 1, 2\]\]"):
        regressor.predict(new[[1, 0, 2]])


def test_rows_in_another_order_get_a_warning():
    table = pd.DataFrame(np.asarray(X))
    with pytest.warns(gasp.GaspWarning, match="paired by position"):
        gasp.Regressor("robustgasp").fit(table, table[0].sort_values())


@pytest.mark.parametrize("labels", [[10, 20], [10.0, 20.0], [False, True]])
def test_a_category_may_be_given_as_a_plain_value(labels):
    table = pd.DataFrame({"a": np.linspace(0, 1, 20), "kind": pd.Categorical(labels * 10)})
    regressor = gasp.Regressor("robustgasp").fit(table, table["a"] ** 2 + np.arange(20) % 2)
    new = pd.DataFrame({"a": [0.5, 0.5], "kind": labels})
    assert regressor.predict(new) == pytest.approx([0.25, 1.25], abs=0.01)
    if labels[1] == 20:
        for point in (np.array([0.5, 20]), {"a": 0.5, "kind": 20}):
            assert regressor.emulator_.predict(point)["mean"].item() == pytest.approx(1.25, abs=0.01)
        with pytest.raises(gasp.GaspError, match="must be one of"):
            regressor.emulator_.predict([0.5, 15])
