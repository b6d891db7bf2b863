import numpy as np
import pandas as pd
import pytest
from functions import borehole, design, ishigami, plume, smooth, sobol_g

import gasp

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")


def scores(function, runs, inputs, noise=0.0):
    rng = np.random.default_rng(0)
    x, new = design(runs, inputs), rng.random((500, inputs))
    y, truth = (
        function(u) + noise * rng.normal(size=len(u)).reshape(-1, *[1] * (function(u).ndim - 1))
        for u in (x, new)
    )
    emulator = gasp.fit(x, y)
    return emulator, *(
        gasp.validate(fitted, new, truth) for fitted in (emulator, gasp.fit(x, y, "robustgasp"))
    )


@pytest.mark.parametrize(
    ("function", "runs", "inputs", "says"),
    [
        (borehole, 40, 8, "log of the output"),
        (lambda u: -borehole(u), 40, 8, "log of the output"),
        (ishigami, 100, 3, "near-additive"),
        (sobol_g, 60, 4, "near-additive"),
        (lambda u: np.sqrt(u[:, 0]) * np.log(u[:, 1] + 0.02), 25, 2, "warped"),
        (lambda u: plume(u, np.linspace(0, 1, 40)), 30, 3, "published RobustGaSP"),
    ],
)
def test_auto_beats_the_published_model_and_covers(function, runs, inputs, says):
    emulator, ours, published = scores(function, runs, inputs)
    assert ours["nrmse"] < 0.75 * published["nrmse"]
    assert ours["coverage"] > 0.85
    assert says in repr(emulator)


def test_noise_is_noticed_without_repeats():
    emulator, ours, _ = scores(smooth, 100, 3, noise=0.2)
    assert "noise" in repr(emulator)
    assert ours["rmse"] == pytest.approx(0.2, rel=0.2) and 0.9 < ours["coverage"] < 0.99


def test_mostly_zero_output_is_never_predicted_below_zero():
    emulator, ours, published = scores(lambda u: np.maximum(u[:, 0] + u[:, 1] ** 2 - 1.1, 0), 40, 3)
    assert ours["lower"].min() == 0 and ours["nrmse"] < published["nrmse"]
    assert "stop at 0" in repr(emulator)


def test_log_uniform_input_is_put_on_a_log_scale():
    x, new = (
        pd.DataFrame({"rate": 10 ** (6 * u[:, 0]), "b": u[:, 1]}) for u in (design(30, 2), design(200, 2, 1))
    )
    y, truth = (np.sin(0.5 * np.log(u.rate)) + u.b for u in (x, new))
    assert gasp.validate(gasp.fit(x, y), new, truth)["nrmse"] < 0.01


def test_very_few_runs_give_the_published_mean():
    x, new = design(8, 3), design(5, 3, 1)
    np.testing.assert_allclose(
        *(gasp.fit(x, smooth(x), preset).predict(new)["mean"] for preset in ("auto", "robustgasp"))
    )


def test_options_constrain_the_rivals():
    x = design(30, 3)
    for fitted in gasp.fit(
        x, smooth(x), kernel="matern_3_2", nugget=0.01, trend="linear", transform="none"
    ).parameters():
        assert set(fitted["kernel"].values) == {"matern_3_2"} and fitted.sizes["term"] == 4
        assert fitted["nugget"] == pytest.approx(0.01) and fitted.attrs["role"] == "y"


def test_columns_of_a_table_may_be_in_any_units():
    x, new = design(25, 3), design(5, 3, 1)
    y, scales = np.column_stack([smooth(x), ishigami(x)]), np.array([1e-9, 1e9])
    np.testing.assert_allclose(
        gasp.fit(x, y * scales).predict(new)["mean"] / scales, gasp.fit(x, y).predict(new)["mean"], rtol=1e-3
    )


def test_a_large_field_keeps_exact_indices():
    x, new, places = design(20, 3), design(50, 3, 1), np.linspace(0, 1, 6000)
    emulator = gasp.fit(x, plume(x, places))
    assert gasp.validate(emulator, new, plume(new, places))["nrmse"] < 0.1
    assert gasp.sobol(emulator, draws=0).attrs["method"] == "exact"
