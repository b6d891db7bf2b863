import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import BOREHOLE_RANGES, design, plume, smooth, unit_inputs
from references import GASP, gasp_at_stored
from scipy.stats import qmc

import gasp


def simpson(low, high):
    """GaSP's stored effects are those of Simpson's rule on 11 points, which weighted levels express."""
    return {"levels": np.linspace(low, high, 11).tolist(), "weights": [1, 4, 2, 4, 2, 4, 2, 4, 2, 4, 1]}


@pytest.mark.parametrize("name", ["power_exponential_mle", "formula_with_error"])
def test_gasp_effects(name):
    case = GASP["cases"][name]
    result = gasp.effects(
        gasp_at_stored(name), {f"x{m}": simpson(0, 1) for m in range(1, 6)}, points=11, joint_threshold=0.05
    )
    assert (result["pair_first"].item(), result["pair_second"].item()) == ("x1", "x2")
    for ours, theirs in (("main", case["main_effect"]), ("joint", case["joint_effect"])):
        np.testing.assert_allclose(result[ours].values.ravel(), theirs["y"], rtol=1e-6)
        np.testing.assert_allclose(result[f"{ours}_sd"].values.ravel(), theirs["SE"], rtol=1e-3)
    assert result["average"] == pytest.approx(case["average"], rel=1e-6)
    assert result["average_sd"] == pytest.approx(case["se_average"], rel=1e-3)


def test_vignettes_borehole_effects(vignette_emulator):
    inputs = {name: simpson(*ends) for name, ends in BOREHOLE_RANGES.items()}
    result = gasp.effects(vignette_emulator, inputs, points=11, main_threshold=0.2)
    main = [
        18.42223,
        25.7657,
        35.06013,
        46.01326,
        58.39714,
        72.07113,
        86.98572,
        103.1663,
        120.67941,
        139.58675,
        159.89451,
    ]
    errors = [
        0.5062615,
        0.2033376,
        0.1725205,
        0.1757075,
        0.1850701,
        0.1676012,
        0.1640696,
        0.2255259,
        0.2363277,
        0.2043894,
        0.8503547,
    ]
    np.testing.assert_allclose(result["main"].sel(input="rw"), main, rtol=1e-5)
    np.testing.assert_allclose(result["main_sd"].sel(input="rw"), errors, rtol=1e-3)
    assert result["main"].drop_sel(input="rw").isnull().all()
    pair = result.isel(pair=list(result["pair_second"].values).index("Hu"), point=0, other_point=slice(6))
    np.testing.assert_allclose(
        pair["joint"], [14.87616, 15.41472, 16.01475, 16.67569, 17.39691, 18.1777], rtol=1e-5
    )
    np.testing.assert_allclose(
        pair["joint_sd"], [1.005907, 0.7806689, 0.6337129, 0.5618602, 0.5439814, 0.5504929], rtol=1e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "log"},
        {"isotropic": True},
        {"process": "~ x1*x2 + x3", "transform": "sqrt"},
        {"preset": "auto"},
    ],
)
def test_effects_agree_with_averaged_predictions_and_draws(options):
    x = design(20, 3)
    emulator = gasp.fit(x, smooth(x), **{"preset": "robustgasp"} | options)
    result = gasp.effects(emulator, unit_inputs(3), points=3, joint_threshold=0)
    points = qmc.Sobol(3, rng=0).random(512)
    points[:, 1] = 1.0
    assert result["main"].sel(input="x2")[2] == pytest.approx(
        emulator.predict(points)["mean"].mean().item(), rel=1e-3
    )
    assert result["main_sd"].sel(input="x2")[2] == pytest.approx(
        emulator.sample(points, 1000).mean("run").std().item(), rel=0.25
    )
    points[:, 2] = 0.5
    pair = np.flatnonzero((result["pair_first"] == "x2") & (result["pair_second"] == "x3")).item()
    assert result["joint"][pair, 2, 1] == pytest.approx(
        emulator.predict(points)["mean"].mean().item(), rel=1e-3
    )


@pytest.mark.parametrize("options", [{}, {"components": 4}, {"transform": "log"}])
def test_field_effects_keep_coordinates(options):
    x, places = design(40, 3), np.linspace(0, 1, 9)
    field = xr.DataArray(plume(x, places), {"place": places}, ("run", "place"), attrs={"units": "m"})
    result = gasp.effects(gasp.fit(x, field, "robustgasp", **options), unit_inputs(3), points=3)
    points = qmc.Sobol(3, rng=0).random(512)
    points[:, 0] = 0.5
    np.testing.assert_allclose(
        result["main"].sel(input="x1")[1], plume(points, places).mean(axis=0), atol=0.02
    )
    assert result["main"].dims == ("input", "point", "place") and result["main"].attrs["units"] == "m"


def test_category_effects_carry_their_labels():
    x = pd.DataFrame({"soil": ["sand", "clay"] * 10, "rain": design(20, 1)[:, 0]})
    emulator = gasp.fit(x, (x.soil == "sand") * 3 + x.rain, "robustgasp")
    soil = gasp.effects(emulator, {"soil": {"categories": ["sand", "clay"]}, "rain": [0, 1]}).sel(
        input="soil"
    )
    assert list(soil["label"].values[:3]) == ["sand", "clay", ""]
    np.testing.assert_allclose(soil["main"][:3], [3.5, 0.5, np.nan], atol=0.01)
