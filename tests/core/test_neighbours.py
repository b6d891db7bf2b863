"""The nearest-neighbour solver, against brute force and the exact solver."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gasp.core.kernels.product import RATE, SHARE, WARP, Factor, ProductKernel
from gasp.core.kernels.radial import RadialKernel
from gasp.core.model import Model, Response, Sites
from gasp.core.solvers.dense_posterior import DensePosterior
from gasp.core.solvers.nearest import Nearest
from gasp.core.solvers.neighbour_likelihood import NeighbourLikelihood
from gasp.core.solvers.neighbour_posterior import NeighbourPosterior


def product(*factors):
    kernel = ProductKernel.plain(factors).with_block(RATE, [1.0, 0.5, 0.0])
    return kernel.with_block(SHARE, 0.5).with_block(WARP, [0.4, -0.3, 0.2])


KERNELS = {
    "compiled": product(*[Factor("blend_5_2")] * 3),
    "periodic": product(Factor("blend_5_2"), Factor("blend_3_2", period=1.0), Factor("blend_5_2")),
    "radial": RadialKernel.plain(3).with_direction(np.array([2.0, -1.0, 0.5])),
}


def data(n, outputs=2, repeats=False, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((n, 3))
    y = np.sin(x @ rng.normal(0, 3, (3, outputs))) + 0.05 * rng.standard_normal((n, outputs))
    extra = rng.integers(0, 3, n) * repeats
    scatter = 0.003 * rng.gamma(extra[:, None] / 2 + 1e-9, 2, y.shape) if repeats else None
    return Sites(x, np.empty((n, 0)), 1 / (1 + extra), extra), Response(y, scatter)


@pytest.mark.parametrize(("sites", "inputs", "count"), [(700, 1, 5), (513, 9, 40), (30, 3, 12)])
def test_the_nearest_sites_are_those_of_brute_force(sites, inputs, count):
    rng = np.random.default_rng(sites)
    x, points = 1000 + rng.random((sites, inputs)), 1000 + rng.random((150, inputs))
    distances, nearest = cdist(points, x), Nearest(x)
    before, groups, own = rng.integers(count, sites, 150), np.arange(sites) % 3, rng.integers(0, 3, 150)
    for found, hidden in [
        (nearest.to(points, count), False),
        (nearest.to(points, count, before), np.arange(sites) >= before[:, None]),
        (nearest.outside_group(points, count, groups, own), groups == own[:, None]),
    ]:
        expected = np.argsort(np.where(hidden, np.inf, distances))[:, :count]
        np.testing.assert_array_equal(found, np.sort(expected))


@pytest.mark.parametrize("name", KERNELS)
def test_the_likelihood_is_a_sum_of_normal_conditionals(name):
    (sites, response), model = data(40), Model(KERNELS[name], nugget=0.01, variance=1.5)
    likelihood = NeighbourLikelihood(sites, response)

    def brute_force(model):
        covariance = model.variance * (model.kernel.cross(sites.x, sites.x) + model.nugget * np.eye(40))
        total = 0.0
        for *others, own in likelihood.members:
            weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, own])
            variance = covariance[own, own] - weights @ covariance[others, own]
            errors = response.means[own] - weights @ response.means[others]
            total -= (np.log(variance) + errors**2 / variance).sum() / 2
        return total

    other = replace(model.at(model.vector + 0.3), variance=0.7)
    change = likelihood(model).value - likelihood(other).value
    assert change == pytest.approx(brute_force(model) - brute_force(other), rel=1e-8)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("settings", [{}, {"variance": 2.0}, {"known_noise": True}])
def test_the_gradient_matches_finite_differences(name, settings):
    model = Model(KERNELS[name], nugget=0.02, **settings)
    likelihood, vector = NeighbourLikelihood(*data(36, repeats=True)), model.vector
    free = np.arange(len(vector)) != (3 * WARP + 1 if name == "periodic" else -1)  # an angle has no warp
    found = likelihood(model, free)
    slopes = [
        (likelihood(model.at(vector + step)).value - likelihood(model.at(vector - step)).value) / 2e-5
        for step in 1e-5 * np.eye(len(vector))[free]
    ]
    np.testing.assert_allclose(found.gradient, slopes, rtol=1e-5, atol=1e-5)
    assert np.linalg.eigvalsh(found.information).min() > -1e-8


@pytest.mark.parametrize("name", KERNELS)
def test_with_every_other_site_as_a_neighbour_leaving_out_is_exact(name):
    (sites, response), model = data(48), Model(KERNELS[name], nugget=0.01, variance=1.0)
    asked, groups = np.arange(0, 48, 5), np.arange(48) // 3
    found = NeighbourPosterior(model, sites, 100).leave_out(response, asked, groups)
    exact = DensePosterior(model, sites).leave_out(response, asked, groups)
    np.testing.assert_allclose(found.mean, exact.mean, atol=1e-8)
    np.testing.assert_allclose(found.variance, exact.variance, atol=1e-8)


def test_predictions_and_covariances_come_close_to_the_exact_ones():
    kernel = ProductKernel.plain((Factor("matern_3_2"),) * 3).with_block(RATE, [2.0, 1.0, -3.0])
    sites, model = data(400)[0], Model(kernel, nugget=1e-3, variance=1.0)
    root = np.linalg.cholesky(kernel.cross(sites.x, sites.x) + 1e-3 * np.eye(400))
    response = Response(root @ np.random.default_rng(2).standard_normal((400, 300)))
    x = np.random.default_rng(1).random((25, 3))
    x = np.vstack([x, x + 0.01, x[:2]])
    basis = np.empty((len(x), 0))
    near, exact = NeighbourPosterior(model, sites, 60), DensePosterior(model, sites)
    mean, variance = near.predict(x, basis, near.solve(response))
    exact_mean, exact_variance = exact.predict(x, basis, exact.solve(response))
    # For draws of the process, what the neighbours miss is what their variance has beyond the exact one.
    missed = ((mean - exact_mean) ** 2).mean(axis=1) / (variance - exact_variance)
    assert missed.mean() == pytest.approx(1, abs=0.1)
    assert (exact_variance <= variance * (1 + 1e-9)).all() and np.median(variance / exact_variance) < 1.05

    covariance = near.joint_covariance(x, basis)
    np.testing.assert_allclose(covariance.diagonal(), variance)
    expected = exact.cross_covariance((x, basis), (x, basis))
    scale = np.sqrt(np.outer(exact_variance, exact_variance))
    few, some, most = (
        np.abs((NeighbourPosterior(model, sites, count).joint_covariance(x, basis) - expected) / scale).max()
        for count in (15, 60, 390)
    )
    assert few > some > most and most < 0.01 and np.median(np.diag(expected / scale, 25)) > 0.6


def test_the_variance_of_a_drawn_process_is_recovered():
    sites, kernel = data(900)[0], ProductKernel.plain((Factor("matern_3_2"),) * 3).with_block(RATE, 1.0)
    covariance = 4.0 * (kernel.cross(sites.x, sites.x) + 0.01 * np.eye(900))
    y = np.linalg.cholesky(covariance) @ np.random.default_rng(2).standard_normal((900, 3))
    posterior = NeighbourPosterior(Model(kernel, nugget=0.01), replace(sites, basis=np.ones((900, 1))), 30)
    np.testing.assert_allclose(posterior.solve(Response(y + 7)).variance, 4.0, rtol=0.15)


def test_sites_too_close_to_tell_apart_are_still_interpolated():
    x = np.linspace(0, 1, 3000)[:, None]
    sites = Sites(x, np.ones((3000, 1)), np.ones(3000), np.zeros(3000, np.intp))
    posterior = NeighbourPosterior(Model(ProductKernel.plain((Factor("gaussian"),))), sites, 143)
    new = np.array([[0.12345], [x[7, 0]], [0.9999]])
    mean, variance = posterior.predict(new, np.ones((3, 1)), posterior.solve(Response(np.sin(3 * x))))
    np.testing.assert_allclose(mean, np.sin(3 * new), atol=1e-6)
    assert (variance > 0).all() and (variance < 1e-10).all()
