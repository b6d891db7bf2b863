"""Every kind of part gives one distribution: its intervals, covariances and draws agree with each other."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr
from functions import design

import gasp
from gasp.emulator.auto.neighbours import by_neighbours
from gasp.emulator.data.transform import Transform
from gasp.emulator.emulator import fitted_model
from gasp.emulator.tree.distribution import LEVEL
from gasp.emulator.tree.parts import Average, Composite, Transformed, Widened, walk

pytestmark = pytest.mark.filterwarnings("ignore::gasp.GaspWarning")

X, T, DRAWS = design(30, 2), np.linspace(0, 1, 5), 20_000
A, B = X.T
NOISE = np.random.default_rng(0).normal(size=(30, 60))
# Two pairs of neighbours, a point near the cliff, and one beyond the runs.
POINTS = np.array([[0.2, 0.3], [0.23, 0.31], [0.7, 0.8], [0.72, 0.77], [0.5, 0.49], [1.04, 0.5]])
CURVES = xr.DataArray(3 + np.sin(7 * np.outer(A, T) + 2 * B[:, None]), {"time": T}, ("run", "time"))
NOISY = CURVES + 0.05 * NOISE[:, :5]


def plain(y, **options):
    return fitted_model(gasp.fit(X, y, "robustgasp", **{"kernel": "matern_3_2", **options}))


def wrapped(model, wrap):
    return replace(model, tree=wrap(model.tree))


def average(y, **options):
    other = plain(y, kernel="matern_5_2", **options).tree
    return wrapped(plain(y, **options), lambda tree: Average((tree, other), np.array([0.4, 0.6])))


KINDS = {
    "process": lambda: plain(CURVES),
    "noisy process": lambda: plain(NOISY, nugget="estimate"),
    "more cells than runs": lambda: plain(np.outer(A, np.ones(60)) + 0.2 * NOISE, nugget="estimate"),
    "neighbours": lambda: wrapped(
        model := plain(CURVES), lambda tree: by_neighbours(tree, CURVES.values, model.options)
    ),
    "log": lambda: plain(NOISY, nugget="estimate", transform="log"),
    "limit": lambda: wrapped(plain(CURVES), lambda tree: Transformed(tree, Transform("limit", -2.0))),
    "widened": lambda: wrapped(plain(NOISY, nugget="estimate"), lambda tree: Widened(tree, 2.5)),
    "average": lambda: average(NOISY, nugget=0.01),
    "separate": lambda: plain(CURVES, outputs="separate"),
    "components": lambda: plain(CURVES, components=2),
    # Its sides have a kink, or their errors would be nothing but rounding.
    "cliff": lambda: fitted_model(gasp.fit(X, 2.0 * (A + 0.6 * B > 0.8) + 0.2 * np.abs(B - 0.5))),
    "known noise": lambda: fitted_model(gasp.fit(X, np.sin(4 * A) + 0.3 * NOISE[:, 0], noise=0.09)),
    "auto field": lambda: fitted_model(gasp.fit(X, np.sin(np.outer(5 * A + B**2, np.linspace(0.2, 1, 14))))),
}


@cache
def views(kind):
    model = KINDS[kind]()
    block = model.outputs.block(np.arange(len(model.outputs.active)))
    emulator = gasp.Emulator(model)
    errors = emulator.sample(POINTS, DRAWS).values.reshape(DRAWS, len(POINTS), -1)
    at = model.distribution(model.at(POINTS), block)
    return model, block, at, errors - at.mean


def test_every_kind_of_part_is_tried():
    def concrete(kind):
        return {kind} if not kind.__subclasses__() else set().union(*map(concrete, kind.__subclasses__()))

    assert concrete(Composite) <= {type(part) for kind in KINDS for part in walk(views(kind)[0].tree)}
    assert any(process.cliff for process in views("cliff")[0].tree.leaves())


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_draws_have_the_predicted_spread_and_fill_the_intervals(kind, noise):
    model, block, _, _ = views(kind)
    emulator, many = gasp.Emulator(model), np.tile(POINTS, (DRAWS // 4, 1))
    at = emulator.predict(POINTS, noise=noise)
    drawn = [emulator.sample(POINTS, DRAWS, noise=noise).values]
    if noise:
        uniforms = np.random.default_rng(0).random((len(many), 3))
        drawn.append(model.draw_each(model.at(many), block, uniforms)[0].reshape(-1, *drawn[0].shape[1:]))
    # An average's interval follows its variance. If one model is far surer than another, it can hold 91.5%.
    least = 0.91 if any(isinstance(part, Average) for part in walk(model.tree)) else 0.94
    for draws in drawn:
        np.testing.assert_allclose(
            np.sqrt(((draws - at["mean"].values) ** 2).mean(axis=0)), at["sd"], rtol=0.07
        )
        assert least < ((at["lower"].values <= draws) & (draws <= at["upper"].values)).mean() < 0.965


@pytest.mark.parametrize("kind", KINDS)
def test_covariances_between_points_are_those_of_the_draws(kind):
    model, block, at, errors = views(kind)
    sd, few = at.moments(LEVEL, noise=False).sd, model.distribution(model.at(POINTS[:4]), block)
    np.testing.assert_allclose(np.einsum("iik->ik", at.covariance(at)), sd**2, rtol=1e-5, atol=1e-14)
    expected, scale = np.einsum("dik,djk->ijk", errors[:, :4], errors) / DRAWS, sd[:4, None] * sd
    np.testing.assert_allclose(few.covariance(at) / scale, expected / scale, atol=0.07)


@pytest.mark.parametrize("kind", KINDS)
def test_covariances_between_cells_are_those_of_the_draws(kind):
    _, _, at, errors = views(kind)
    sd, (factors, diagonal) = at.moments(LEVEL, noise=False).sd, at.across_cells()
    covariance = np.einsum("irk,irl->ikl", factors, factors) + diagonal[..., None] * np.eye(sd.shape[1])
    np.testing.assert_allclose(np.einsum("ikk->ik", covariance), sd**2, rtol=1e-5)
    expected, scale = np.einsum("dik,dil->ikl", errors, errors) / DRAWS, sd[..., None] * sd[:, None]
    # Correlations are those before a limit, which only the cells that come near it change.
    is_clear = at.mean - at.moments(LEVEL, noise=False).below[0] != 2
    both = is_clear[..., None] & is_clear[:, None]
    np.testing.assert_allclose((covariance / scale)[both], (expected / scale)[both], atol=0.07)


@pytest.mark.parametrize("kind", ["process", "log", "limit", "widened", "average", "separate"])
def test_a_run_left_out_is_predicted_as_by_the_same_parts_without_it(kind):
    model, block, _, _ = views(kind)
    others = np.arange(1, len(X))

    def without_the_first(process, _):
        return replace(process, rows=others, training=replace(process.training, points=model.points[others]))

    expected = wrapped(model, lambda tree: tree.rebuilt(without_the_first, block)).moments(
        model.points[:1], block
    )
    found = model.left_out(block, runs=np.array([0]), groups=model.sites)
    for name in ("mean", "sd", "below", "above"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-3)


def test_errors_between_cells_are_correlated_as_the_true_ones_are():
    def field(u):
        return np.exp(np.outer(u[:, 0], t := np.linspace(0, 2, 40)) * np.cos(3 * u[:, [1]] + t))

    x, new = design(60, 2), np.random.default_rng(0).random((2000, 2))
    model = fitted_model(gasp.fit(x, field(x), "robustgasp"))
    at = model.distribution(model.at(new), model.outputs.block(np.arange(39)))
    sd, (factors, _) = at.moments(LEVEL, noise=False).sd, at.across_cells()
    true = np.corrcoef(((at.mean - field(new)[:, 1:]) / sd).T)
    stated = (factors[0] / sd[0]).T @ (factors[0] / sd[0])
    assert np.abs(stated - true).mean() < np.abs(np.eye(39) - true).mean() / 2


def test_the_part_of_the_error_that_no_run_has_shown_is_white():
    white, smooth = (views(kind)[2] for kind in ("more cells than runs", "process"))
    shares = [at.across_cells().diagonal / at.moments(LEVEL, noise=False).sd ** 2 for at in (white, smooth)]
    assert shares[0].mean() == pytest.approx(1 - 28 / 60, abs=0.1) and shares[1].max() < 1e-6


def test_stated_noise_is_never_rescaled_and_stops_at_a_floor_like_the_rest():
    model, block, _, _ = views("known noise")
    assert model.widening != pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(model.noise_variance(model.at(POINTS), block), 0.09)
    depth = gasp.fit(X, np.maximum(0.8 * A[:, None] + 0.3 * B[:, None] ** 2 - np.linspace(0, 1, 14), 0))
    assert depth.sample(POINTS, 200).min() == 0 == depth.predict(POINTS)["lower"].min()
    assert gasp.sobol(depth, draws=0).attrs["method"] == "exact"


def test_parts_know_where_their_cells_lie():
    model, seen = views("separate")[0], []
    model.tree.rebuilt(
        lambda process, block: seen.append(block.coordinates) or process,
        model.outputs.block(np.array([1, 3])),
    )
    assert [one["time"].tolist() for one in seen] == [[0.25], [0.75]]
