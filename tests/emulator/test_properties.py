"""What must hold for any option: interpolation, unit invariance, leave-one-out, and save then load."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import design, plume, smooth
from scipy import stats

import gasp
from gasp.emulator.data import outputs
from gasp.emulator.estimation import layouts

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

EXACT = [
    {"preset": "auto"},
    {"preset": "robustgasp"},
    {"preset": "gasp", "starts": 2},
    {"preset": "gasp", "kernel": "matern", "estimation": "posterior", "starts": 1},
    {"preset": "mlegp", "trend": "linear"},
    {"preset": "robustgasp", "kernel": ["spherical", "rational_quadratic", "matern"], "smoothness": 1.2},
    {"preset": "robustgasp", "prior": "reference_xi", "transform": "log"},
    {"preset": "robustgasp", "prior": "reference_gamma", "kernel": "matern_3_2", "transform": "sqrt"},
    {"preset": "robustgasp", "process": "~ x1*x2 + x3", "trend": "~ I(x2^2)", "log_inputs": ["x3"]},
    {"preset": "mlegp", "prior": "jointly_robust", "kernel": "exponential", "trend": "zero"},
]
NOISY = [
    {"preset": "robustgasp", "nugget": "estimate"},
    {"preset": "mlegp", "nugget": 0.01},
    {"preset": "auto", "nugget": "estimate"},
]
X, NEW = design(24, 3), design(7, 3, seed=1)


@pytest.mark.parametrize("options", EXACT)
def test_interpolation(options):
    y = smooth(X)
    prediction = gasp.fit(X, y, **options).predict(X)
    np.testing.assert_allclose(prediction["mean"], y, atol=2e-4 * y.std())
    assert prediction["sd"].max() < 2e-3 * y.std()


@pytest.mark.parametrize("options", EXACT + NOISY)
def test_units_change_nothing(options):
    y, scales = smooth(X) + 0.01 * np.sin(1e3 * X[:, 0]), np.array([1e-9, 1.0, 1e12])
    plain = gasp.fit(X, y, **options).predict(NEW)
    scaled = gasp.fit(X * scales, y * 1e-14, **options).predict(NEW * scales)
    for name in ("mean", "upper"):
        np.testing.assert_allclose(scaled[name] * 1e14, plain[name], rtol=1e-5)


@pytest.mark.parametrize("preset", ["robustgasp", "mlegp", "auto"])
def test_offsets_change_nothing(preset):
    options = {"preset": preset, "transform": "none"}
    plain = gasp.fit(X, smooth(X), **options).predict(NEW)
    shifted = gasp.fit(X - 1e3, smooth(X) + 1e6, **options).predict(NEW - 1e3)
    np.testing.assert_allclose(shifted["mean"] - 1e6, plain["mean"], rtol=1e-4)


@pytest.mark.parametrize("trend", ["zero", "constant", "linear"])
@pytest.mark.parametrize("repeats", [0, 8])
def test_leave_one_out_equals_refitting(trend, repeats):
    x = np.vstack([X, X[:repeats]])
    y = plume(x, np.array([0.2, 0.7])) + 0.02 * np.random.default_rng(0).normal(size=(len(x), 2))
    options = {"preset": "robustgasp", "ranges": [0.5, 1, 2], "nugget": 0.01, "trend": trend}
    left_out = gasp.fit(x, y, **options).cross_validate()
    for run in (0, 12):
        others = (x != x[run]).any(axis=1)
        refitted = gasp.fit(x[others], y[others], **options).predict(x[[run]])
        for name in ("mean", "sd", "lower"):
            np.testing.assert_allclose(left_out[name][run], refitted[name][0], rtol=1e-8)


def test_repeated_runs_have_the_likelihood_of_all_runs():
    rng = np.random.default_rng(0)
    x = X[rng.integers(0, 10, 30)]
    y, noise = smooth(x) + 0.1 * rng.normal(size=30), rng.uniform(0.005, 0.02, 30)
    fitted = gasp.fit(x, y, "mlegp", noise=noise, nugget="estimate").parameters()[0]
    covariance = fitted["variance"].item() * np.exp(-((x[:, None] - x) ** 2) @ fitted["theta"].values)
    covariance += np.diag(noise / noise.mean() * fitted["noise_variance"].item())
    expected = stats.multivariate_normal(np.full(30, fitted["trend_coefficients"].item()), covariance).logpdf(
        y
    )
    assert fitted["log_likelihood"] == pytest.approx(expected, rel=1e-8)


def field(x):
    values = plume(x, np.linspace(0, 1, 20)).reshape(-1, 4, 5)
    values[:, 0, 0], values[:, 1, 1] = 3.0, np.nan
    coords = {
        "time": pd.date_range("2000-01-01", periods=4),
        "depth": ("depth", np.arange(5.0)[::-1], {"units": "m"}),
    }
    return xr.DataArray(values, coords, ("member", "time", "depth"), "salt", {"units": "g/kg"})


FIELDS = [
    {},
    {"preset": "robustgasp", "transform": "log1p"},
    {"preset": "mlegp", "components": 0.999, "starts": 1},
]


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (smooth(X), options)
        for options in [*EXACT, *NOISY, {"preset": "mlegp", "noise": np.linspace(0, 0.1, 24)}]
    ]
    + [(field(X), options) for options in FIELDS],
)
def test_save_then_load(y, options, tmp_path):
    emulator = gasp.fit(X, y, **options)
    emulator.save(tmp_path / "emulator.nc")
    loaded = gasp.load(tmp_path / "emulator.nc")
    loaded.save(tmp_path / "emulator.nc")
    for ask in (lambda e: e.predict(NEW), lambda e: e.cross_validate(), lambda e: e.sample(NEW, 2)):
        xr.testing.assert_identical(ask(loaded), ask(emulator))
    assert repr(loaded) == repr(emulator)


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "stored").glob("*.nc")), ids=lambda path: path.stem
)
def test_files_of_released_formats_still_predict_the_same(path):
    expected = pd.read_csv(path.with_suffix(".csv"))
    emulator = gasp.load(path)
    prediction = emulator.predict(
        emulator.x.iloc[::-1].reset_index(drop=True).assign(x1=emulator.x["x1"]).head(3)
    )
    for name in expected:
        np.testing.assert_allclose(prediction[name].values.ravel(), expected[name], rtol=1e-6)
    assert np.isfinite(gasp.validate(emulator)["rmse"])


def test_files_that_are_not_ours_are_refused(tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(gasp.GaspError, match="not an emulator"):
        gasp.load(tmp_path / "other.nc")
    gasp.fit(X, smooth(X), "robustgasp").save(tmp_path / "ours.nc")
    stored = xr.load_dataset(tmp_path / "ours.nc")
    stored.assign_attrs(gasp_format_version=99).to_netcdf(tmp_path / "newer.nc")
    with pytest.raises(gasp.GaspError, match="Upgrade"):
        gasp.load(tmp_path / "newer.nc")
    stored.isel(gasp_byte=slice(100)).to_netcdf(tmp_path / "cut.nc")
    with pytest.raises(gasp.GaspError, match="damaged"):
        gasp.load(tmp_path / "cut.nc")


@pytest.mark.parametrize("options", FIELDS)
def test_fields_keep_their_labels_and_chosen_cells_agree(options):
    emulator, truth = gasp.fit(X, field(X), **options), field(NEW)
    prediction = emulator.predict(NEW)
    assert prediction["mean"].dims == ("run", "time", "depth") and prediction["sd"].attrs["units"] == "g/kg"
    xr.testing.assert_identical(prediction["depth"], truth["depth"])
    np.testing.assert_allclose(prediction["mean"], truth, atol=0.1)
    assert (prediction["sd"][:, 0, 0] == 0).all() and prediction["upper"][:, 1, 1].isnull().all()
    cells = {"time": slice("2000-01-01", "2000-01-02"), "depth": [0.0, 4.0, 3.0]}
    xr.testing.assert_allclose(emulator.predict(NEW, cells=cells), prediction.sel(cells))


@pytest.mark.parametrize("options", [{}, {"components": 3}])
def test_a_field_streamed_from_disk_gives_the_same_results(options, tmp_path, monkeypatch):
    def results(y):
        emulator = gasp.fit(X, y, "robustgasp", **options)
        emulator.save(tmp_path / "emulator.nc")
        emulator = gasp.load(tmp_path / "emulator.nc")
        return emulator.predict(NEW), gasp.sobol(emulator, draws=0), gasp.validate(emulator, NEW, field(NEW))

    whole = results(field(X))
    field(X).to_netcdf(tmp_path / "field.nc")
    monkeypatch.setattr(outputs, "BLOCK_VALUES", 24 * 3)
    monkeypatch.setattr(outputs, "IN_MEMORY_VALUES", 0)
    with xr.open_dataarray(tmp_path / "field.nc", cache=False) as lazy:
        for streamed, expected in zip(results(lazy), whole, strict=True):
            xr.testing.assert_allclose(streamed, expected, rtol=1e-5, atol=1e-7)


def test_draws_have_the_predictive_distribution_and_are_joint():
    emulator = gasp.fit(X, np.column_stack([smooth(X), -2 * smooth(X)]), "robustgasp")
    points = np.vstack([NEW, NEW[0] + 1e-4])
    draws, prediction = emulator.sample(points, 20_000), emulator.predict(points)
    np.testing.assert_allclose(draws.std("draw"), prediction["sd"], rtol=0.03)
    assert ((prediction["lower"] < draws) & (draws < prediction["upper"])).mean() == pytest.approx(
        0.95, abs=0.005
    )
    assert np.corrcoef(draws[:, 0, 0], draws[:, -1, 0])[0, 1] > 0.999
    assert np.corrcoef(draws[:, 0, 0], draws[:, 0, 1])[0, 1] < -0.999


def test_truncation_error_is_in_the_intervals():
    x, new, places = design(60, 3), design(300, 3, seed=2), np.linspace(0, 1, 30)
    result = gasp.validate(gasp.fit(x, plume(x, places), "mlegp", components=1), new, plume(new, places))
    assert result["nrmse"] > 0.3 and result["coverage"] == pytest.approx(0.95, abs=0.04)


def test_share_of_variation_chooses_the_number_of_components():
    y = plume(X, np.linspace(0, 1, 30))
    variation = np.linalg.svd(y - y.mean(axis=0), compute_uv=False) ** 2
    count = np.argmax(np.cumsum(variation) / variation.sum() >= 0.995) + 1
    *components, _ = gasp.fit(X, y, "robustgasp", components=0.995).parameters()
    np.testing.assert_allclose(
        [one.attrs["variation"] for one in components], variation[:count] / variation.sum()
    )


def test_one_failed_output_does_not_stop_the_others():
    y = pd.DataFrame(
        {"good": smooth(X), "signed": smooth(X) - 3, "gappy": np.where(X[:, 0] > 0.9, np.nan, X[:, 0])}
    )
    emulator = gasp.fit(X, y, "mlegp", transform="log")
    mean = emulator.predict(NEW)["mean"]
    np.testing.assert_allclose(mean.sel(output="good"), smooth(NEW), rtol=0.05)
    assert mean.sel(output=["signed", "gappy"]).isnull().all()
    assert "output=signed" in repr(emulator) and "output=gappy" in repr(emulator)


def test_too_many_separate_outputs_are_refused(monkeypatch):
    monkeypatch.setattr(layouts, "MAX_SEPARATE", 5)
    with pytest.raises(gasp.GaspError, match="outputs: components"):
        gasp.fit(X, field(X), "mlegp")
