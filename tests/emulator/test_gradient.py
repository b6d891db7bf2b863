"""`Emulator.gradient` against differences of `predict`, and against the simulators' own derivatives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import design, plume, smooth

import gasp
from gasp.emulator.data.transform import Transform
from gasp.emulator.emulator import fitted_model
from gasp.emulator.tree.parts import Average, Transformed, Widened

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

LOW, SPAN = np.array([2.0, 100.0, 0.01]), np.array([3.0, 800.0, 0.05])
UNIT = design(24, 3)
X, NEW = LOW + SPAN * UNIT, LOW + SPAN * np.vstack([design(5, 3, seed=1), [1.2, -0.05, 0.5]])
FIELD = plume(UNIT, np.linspace(0, 1, 6))
NOISY = smooth(UNIT) + np.random.default_rng(0).normal(0, 0.1, 24)


def assert_matches_differences(emulator, points=NEW, tolerance=1e-7):
    """To fourth order, on the scale of each input's range."""
    expected = np.stack(
        [
            sum(
                weight * emulator.predict(points + k * step)["mean"].values
                for k, weight in {-2: 1, -1: -8, 1: 8, 2: -1}.items()
            )
            / 12e-6
            for step in np.diag(1e-6 * SPAN)
        ],
        axis=-1,
    )
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(emulator.gradient(points) * SPAN, expected, atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (smooth(UNIT), {"trend": "zero"}),
        (smooth(UNIT), {"trend": "~ x1 + I(x2^3) + x1:x3"}),
        (smooth(UNIT), {"log_inputs": ["x2"], "periodic": {"x1": 7}}),
        (smooth(UNIT), {"process": "x1 + x2 + I(x3^2) + x1:x2", "log_inputs": ["x1:x2"]}),
        (smooth(UNIT), {"process": ["x3", "x1"], "trend": "linear", "nugget": "estimate"}),
        (smooth(UNIT), {"isotropic": True, "kernel": "matern_3_2"}),
        (smooth(UNIT), {"kernel": ["power_exponential", "rational_quadratic", "matern"]}),
        (NOISY, {"noise": np.linspace(0.005, 0.02, 24)}),
        *[(NOISY / 8, {"transform": name, "nugget": 0.05}) for name in ("log", "log1p", "sqrt", "logit")],
        (FIELD, {}),
        (FIELD[:, :2], {"outputs": "separate"}),
        (FIELD, {"components": 2, "transform": "log"}),
    ],
)
def test_every_option_is_differentiated(y, options):
    nugget = {} if "noise" in options else {"nugget": 1e-6}
    assert_matches_differences(gasp.fit(X, y, "robustgasp", **nugget | options))


@pytest.mark.parametrize(
    "transform",
    [
        Transform("log", 9.0, -1.0, noise=0.01),
        Transform("sqrt", 9.0, -1.0, noise=0.01),
        Transform("limit", -2.9),
        Transform("limit", 3.3, -1.0),
        Transform("limit", -2.9, width=0.5),
        Transform("binary", -2.0, noise=0.3, width=2.0),
    ],
    ids=repr,
)
def test_the_parts_that_auto_builds_are_differentiated(transform):
    y = smooth(UNIT)
    model, other = (
        fitted_model(gasp.fit(X, transform.forward(y), "robustgasp", kernel=kernel, nugget=1e-6))
        for kernel in ("matern_5_2", "matern_3_2")
    )
    tree = Transformed(Widened(Average((model.tree, other.tree), np.array([0.3, 0.7])), 2.0), transform)
    outputs = fitted_model(gasp.fit(X, y, "robustgasp")).outputs
    assert_matches_differences(gasp.Emulator(replace(model, tree=tree, outputs=outputs)))


def test_it_is_the_simulators_own_gradient_in_the_users_units():
    table = pd.DataFrame(LOW + SPAN * design(50, 3), columns=["a", "b", "c"])
    emulator = gasp.fit(table, (table["a"] ** 2 * np.log(table["b"]) + 100 * table["c"]).rename("flow"))
    gradient = emulator.gradient(pd.DataFrame(NEW, columns=["a", "b", "c"])[["c", "a", "b"]])
    assert gradient.dims == ("run", "input") and list(gradient["input"]) == ["a", "b", "c"]
    assert gradient["extrapolated"].values.tolist() == [False] * 5 + [True]
    a, b, _ = NEW[:5].T
    np.testing.assert_allclose(gradient[:5].T, [2 * a * np.log(b), a**2 / b, [100] * 5], rtol=0.01)


def test_a_field_keeps_its_labels_and_its_constant_and_undefined_cells(monkeypatch):
    y = xr.DataArray(FIELD.reshape(24, 2, 3).copy(), {"depth": [5, 10, 20]}, ("run", "side", "depth"))
    y[:, 0, 0], y[3, 1, 2] = 7.0, np.nan
    emulator = gasp.fit(X, y, "robustgasp", nugget=1e-6)
    whole = emulator.gradient(NEW)
    assert whole.dims == ("run", "side", "depth", "input")
    assert (whole[:, 0, 0] == 0).all() and whole[:, 1, 2].isnull().all() and whole.isnull().sum() == 18
    for module in ("emulator", "data.outputs"):
        monkeypatch.setattr(f"gasp.emulator.{module}.BLOCK_VALUES", 24)
    for cells in ({"depth": [20, 5]}, {"depth": 10}):
        xr.testing.assert_allclose(emulator.gradient(NEW, cells=cells), whole.sel(cells))


def test_a_category_has_no_slope():
    table = pd.DataFrame({"load": UNIT[:, 0], "metal": ["iron", "tin"] * 12})
    emulator = gasp.fit(table, table["load"] ** 2 * np.tile([1, 3], 12), "robustgasp")
    gradient = emulator.gradient({"load": [0.5, 0.5], "metal": ["iron", "tin"]})
    np.testing.assert_allclose(gradient, [[1, np.nan], [3, np.nan]], rtol=0.01)


def test_a_basis_of_ones_own_needs_its_function():
    def basis(x):
        return np.column_stack([np.ones(len(x)), np.sin(x["x1"]), np.sqrt(x["x3"])])

    trend = basis(pd.DataFrame(X, columns=["x1", "x2", "x3"]))
    emulator = gasp.fit(X, smooth(UNIT), "robustgasp", trend=trend, nugget=1e-6)
    with pytest.raises(gasp.GaspError, match="with_basis"):
        emulator.gradient(NEW)
    assert_matches_differences(emulator.with_basis(basis))
    with pytest.raises(gasp.GaspError, match="both sides of x3 = 0"), np.errstate(invalid="ignore"):
        emulator.with_basis(basis).gradient([3, 200, 0])


def test_at_the_runs_and_far_away_it_is_finite():
    emulator = gasp.fit(X, smooth(UNIT), "robustgasp", kernel="exponential", log_inputs=["x2"])
    assert np.isfinite(emulator.gradient(np.vstack([X, [3, 0, 0.02], [1e9, -1, 0.02]]))).all()
    assert emulator.gradient(X[:0]).shape == (0, 3)
