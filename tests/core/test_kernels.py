"""Every family passes the same checks, on the fused path and the plain one."""

import math

import numpy as np
import pytest
from scipy.special import expit, gamma, kv
from threadpoolctl import threadpool_limits

from gasp.core.doubled import Doubled
from gasp.core.kernels import fused
from gasp.core.kernels.conditioning import condition_bound
from gasp.core.kernels.families import FAMILIES
from gasp.core.kernels.polynomial import PolynomialKernel
from gasp.core.kernels.product import RATE, SHAPE, SHARE, WARP, Factor, ProductKernel
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import RegimeKernel
from gasp.core.kernels.warps import warp
from gasp.core.model import Model, Response, Sites
from gasp.core.priors import Exponential, JointlyRobust, Normal, Reference, merged
from gasp.core.search import Search
from gasp.core.solvers.dense_likelihood import DenseLikelihood


def matern(s, order):
    t = np.sqrt(2 * order) * s + 1e-30
    return 2 ** (1 - order) / gamma(order) * t**order * kv(order, t)


FORMULAS = {
    "matern_5_2": (0, lambda s: matern(s, 2.5)),
    "matern_3_2": (0, lambda s: matern(s, 1.5)),
    "exponential": (0, lambda s: np.exp(-s)),
    "matern": (1.2, lambda s: matern(s, 1.2)),
    "power_exponential": (1.6, lambda s: np.exp(-(s**1.6))),
    "gaussian": (0, lambda s: np.exp(-(s**2))),
    "spherical": (0, lambda s: (1 - 1.5 * s + 0.5 * s**3) * (s < 1)),
    "rational_quadratic": (0.7, lambda s: (1 + s**2) ** -0.7),
    "blend_5_2": (-0.5, lambda s: np.exp(-(s**2)) * matern(s * np.exp(-0.5), 2.5)),
    "blend_3_2": (0.3, lambda s: np.exp(-(s**2)) * matern(s * np.exp(0.3), 1.5)),
}
PRIORS = [
    JointlyRobust(0.2, 1.3, (0.3, 0.4, 0.5)),
    Exponential(0.1),
    Normal(RATE, 0.2, 1.0, 2.0),
    Reference(False, (0, 0, 0)),
    Reference(True, (0.1, 0.2, 0.3)),
]


def kernel_of(family, rich=False, **second):
    kernel = ProductKernel.plain((Factor(family), Factor(family, **second), Factor(family)))
    kernel.table[RATE], kernel.table[SHAPE] = [0.9, 0.4, 1.3], FORMULAS[family][0]
    if rich:
        kernel.table[SHARE], kernel.table[WARP] = [0.5, np.inf, -1.0], [-1.5, 0.0, 0.7]
    return kernel


def data(outputs=1, repeats=False, runs=19):
    rng = np.random.default_rng(0)
    x = rng.random((runs, 3))
    counts = rng.integers(0, 3, runs) * repeats
    sites = Sites(x, np.column_stack([np.ones(runs), x[:, 0]]), rng.uniform(0.5, 2, runs), counts)
    y = np.sin(x @ rng.uniform(1, 4, (3, outputs)))
    return sites, Response(y, 0.01 * rng.random(y.shape) * counts[:, None] if repeats else None)


def assert_gradient(model, free, priors=(), **kinds):
    search = Search(*data(**kinds))
    gradient = search.evaluate(model, priors, free).gradient
    steps = 1e-5 * np.eye(len(free))[free]
    values = [
        [search.evaluate(model.at(model.vector + s * step), priors, free).value for s in (1, -1)]
        for step in steps
    ]
    np.testing.assert_allclose(gradient, np.subtract(*np.transpose(values)) / 2e-5, rtol=2e-5, atol=2e-6)


def mask(*rows, nugget=False):
    return np.append(np.repeat(np.isin(range(4), rows), 3), nugget)


def test_every_family_has_a_formula_here():
    assert set(FORMULAS) == set(FAMILIES)


def test_exp_is_exact_to_rounding():
    for t in [0.0, 1e-300, *np.random.default_rng(0).exponential(5, 2000), 699.0]:
        assert fused._decay(t) == pytest.approx(math.exp(-t), rel=4e-16, abs=0)


@pytest.mark.parametrize("rich", [False, True])
@pytest.mark.parametrize("family", FORMULAS)
def test_correlations_follow_the_formula(family, rich):
    kernel = kernel_of(family, rich)
    left, right = np.random.default_rng(1).uniform(-0.2, 1.2, (2, 21, 3))
    distances = np.abs(warp(left, kernel.table[WARP])[0][:, None] - warp(right, kernel.table[WARP])[0])
    share = expit(kernel.table[SHARE])
    expected = np.prod(
        1 - share + share * FORMULAS[family][1](distances * np.exp(kernel.table[RATE])), axis=2
    )
    np.testing.assert_allclose(kernel.cross(left, right), expected, rtol=1e-10, atol=1e-15)


@pytest.mark.parametrize("far", [1, 300])
@pytest.mark.parametrize("family", ["matern_5_2", "blend_3_2", "gaussian"])
def test_weak_inputs_are_exact_to_rounding_even_far_from_the_runs(family, far):
    kernel = kernel_of(family, rich=True).with_block(RATE, [-6.4, -9.0, -2.8]).with_block(WARP, 0.0)
    left, right = np.random.default_rng(1).random((2, 60, 3))
    left[0] *= far
    np.testing.assert_allclose(kernel.cross(left, right), kernel.precise_cross(right)(left).high, rtol=2e-15)


def test_gradients_of_weak_inputs():
    kernel = kernel_of("blend_5_2", rich=True).with_block(RATE, [-6.0, 0.4, -7.0])
    free = mask(RATE, SHAPE, SHARE, WARP)
    free[3 * SHARE + 1] = False
    assert_gradient(Model(kernel, nugget=1e-3), free, runs=50)


def test_merged_priors_are_the_same_density():
    model, free = Model(kernel_of("blend_5_2", rich=True), nugget=0.1), mask(RATE, WARP, nugget=True)
    priors, search = [Normal(RATE, 0.2, 1.0, 2.0), PRIORS[0], Normal(WARP, -0.3, 0.8)], Search(*data())
    apart, together = (
        search.evaluate(model, own, free) for own in (priors, merged(priors, model.kernel, free))
    )
    for name, expected in vars(apart).items():
        np.testing.assert_allclose(getattr(together, name), expected, rtol=1e-12)


@pytest.mark.parametrize("second", [{}, {"period": 0.8}])
@pytest.mark.parametrize("family", FORMULAS)
def test_kernel_gradients(family, second):
    free = mask(RATE, SHARE, WARP, *[SHAPE] * family.startswith(("power", "blend")), nugget=True)
    free[[3 * SHARE + 1, 3 * WARP + 1]] = False, not second
    assert_gradient(Model(kernel_of(family, rich=True, **second), nugget=0.01), free)
    assert_gradient(Model(kernel_of(family, **second)), mask(RATE))


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("outputs", [1, 3, 50])
@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"marginal": False},
        {"variance": 0.7},
        {"known_noise": True},
        {"known_noise": True, "marginal": False},
    ],
)
def test_likelihood_gradients(kind, outputs, repeats):
    model = Model(kernel_of("matern_5_2"), nugget=0.05, **kind)
    assert_gradient(model, mask(RATE, nugget=True), outputs=outputs, repeats=repeats)


@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize("family", [name for name in FORMULAS if not name.startswith("blend")])
def test_prior_gradients(family, prior):
    assert_gradient(Model(kernel_of(family)), mask(RATE), [prior])
    assert_gradient(Model(kernel_of(family), nugget=0.02), mask(RATE, nugget=True), [prior], repeats=True)


def test_exponential_prior_gradient_in_the_exponent():
    assert_gradient(Model(kernel_of("power_exponential")), mask(RATE, SHAPE), [Exponential(0.1)])


def test_isotropic_gradient():
    kernel = ProductKernel.plain((Factor("matern_5_2"),), isotropic=True).with_block(RATE, 1.0)
    assert_gradient(Model(kernel), np.arange(5) == 0, [Reference(False, (0,))])


def test_threads_and_blocks_give_the_plain_result():
    """Large enough to be split between threads; a period of 1e6 changes nothing but the path taken."""
    likelihood, free = DenseLikelihood(*data(runs=900)), mask(RATE, nugget=True)
    with threadpool_limits(2):
        fast, plain = (
            likelihood(Model(kernel_of("matern_3_2", **second), 0.01), free)
            for second in ({}, {"period": 1e6})
        )
    assert fast.value == pytest.approx(plain.value, rel=1e-9)
    np.testing.assert_allclose(fast.gradient, plain.gradient, rtol=1e-7)
    np.testing.assert_allclose(fast.information, plain.information, rtol=1e-7)


def test_hundreds_of_short_ranges_do_not_overflow():
    x = np.random.default_rng(0).random((5, 300))
    kernel = ProductKernel.plain((Factor("matern_5_2"),) * 300).with_block(RATE, 9.0)
    np.testing.assert_array_equal(kernel.cross(x, x), np.eye(5))
    np.testing.assert_array_equal(kernel.precise_cross(x)(x).high, np.eye(5))


def test_condition_bound_extrapolates_the_measured_condition_number():
    x = np.random.default_rng(0).random((30, 3))
    kernel = kernel_of("matern_5_2")
    log_rates = condition_bound(kernel, x)
    far, near = (
        np.log10(np.linalg.cond(kernel.with_block(RATE, log_rates + step).cross(x, x), 1)) for step in (3, 2)
    )
    assert near + 2 * (near - far) == pytest.approx(18, abs=1)


def radial(rank):
    return RadialKernel(np.random.default_rng(0).normal(size=5 + 3 * rank), 3)


OTHER_KERNELS = {
    "radial": radial(0),
    "directions": radial(2),
    "regimes": RegimeKernel(radial(0), np.array([-0.5, 0.3]), np.random.default_rng(1).normal(0, 0.3, 7)),
    "polynomial": PolynomialKernel(np.array([[1, 0, 0], [2, 0, 3]])),
}


def test_the_other_kernels_follow_their_formulas():
    x = np.random.default_rng(1).random((21, 3))
    u, kernel, regimes = x - 0.5, OTHER_KERNELS["directions"], OTHER_KERNELS["regimes"]
    log_rates, (logit, log_linear), directions = np.split(kernel.parameters, [3, 5])
    scaled, a = u * np.exp(log_rates), expit(logit)
    features = np.column_stack([scaled, u @ directions.reshape(2, 3).T])
    r = np.linalg.norm(features[:, None] - features, axis=2)
    expected = np.exp(-(1 - a) * r**2) * matern(np.sqrt(a) * r, 2.5) + np.exp(log_linear) * scaled @ scaled.T
    np.testing.assert_allclose(kernel.cross(x, x), expected, atol=1e-12)

    b, within = regimes.boundary, radial(0).cross(x, x)
    gate = np.tanh(10 * (b[0] + u @ b[1:4] + (u**2 - 1 / 12) @ b[4:]))
    expected = within + np.outer(gate, gate) * (np.exp(-0.5) * within + np.exp(0.3))
    np.testing.assert_allclose(regimes.cross(x, x), expected, atol=1e-12)

    z = 2 * u.T
    terms = np.array([3**0.5 * z[0], 35**0.5 * (3 * z[0] ** 2 - 1) * (5 * z[2] ** 3 - 3 * z[2]) / 4])
    np.testing.assert_allclose(OTHER_KERNELS["polynomial"].cross(x, x), terms.T @ terms, atol=1e-12)


@pytest.mark.parametrize("name", OTHER_KERNELS)
def test_the_other_kernels_agree_with_themselves_and_with_finite_differences(name):
    kernel, x = OTHER_KERNELS[name], data()[0].x
    count, probe, lower = len(kernel.parameters), np.random.default_rng(2).normal(size=19), np.zeros((19, 19))
    kernel.fill_lower(x, lower)
    np.testing.assert_allclose(np.tril(lower), np.tril(kernel.cross(x, x)), atol=1e-12)
    np.testing.assert_allclose(kernel.diagonal(x), lower.diagonal(), atol=1e-12)
    assert_gradient(Model(kernel, nugget=0.01), np.ones(count + 1, bool), [Normal(0, 0.2, 1.0, 2.0)])
    images = kernel.contract(x, np.ones(count, bool), lower, np.eye(19), probe)[1]
    for image, step in zip(images, 1e-6 * np.eye(count), strict=True):
        up, down = (kernel.at(kernel.parameters + s * step).cross(x, x) for s in (1, -1))
        np.testing.assert_allclose(image, (up - down) @ probe / 2e-6, atol=1e-6)


EVERY_KERNEL = {
    **OTHER_KERNELS,
    **{family: kernel_of(family, rich=True) for family in FORMULAS},
    **{f"periodic {family}": kernel_of(family, period=0.8) for family in FORMULAS},
    **{
        f"isotropic {family}": ProductKernel((Factor(family),), kernel_of(family).table[:, :1], True)
        for family in FORMULAS
    },
}


@pytest.mark.parametrize("name", EVERY_KERNEL)
def test_gradients_by_the_points_agree_with_finite_differences(name):
    kernel, sites, x = EVERY_KERNEL[name], data()[0].x, np.random.default_rng(3).uniform(-0.2, 1.2, (8, 3))
    weights = {-2: 1, -1: -8, 1: 8, 2: -1}
    expected = [
        sum(weight * kernel.cross(x + k * step, sites) for k, weight in weights.items()) / 12e-6
        for step in 1e-6 * np.eye(3)
    ]
    np.testing.assert_allclose(kernel.cross_gradient(x, sites), np.stack(expected, 1), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", EVERY_KERNEL)
def test_precise_correlations_are_the_plain_ones(name):
    kernel, sites = EVERY_KERNEL[name], data()[0].x
    x = np.vstack([np.random.default_rng(3).uniform(-0.2, 1.2, (8, 3)), sites[:2], [40, -1e6, 0.5]])
    precise = kernel.precise_cross(sites)(x)
    np.testing.assert_allclose(precise.high + precise.low, kernel.cross(x, sites), rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize("order", [0.05, 0.4, 1.0, 3.0, 30.0])
def test_the_mixture_of_gaussians_is_a_matern_of_any_order(order):
    s = np.append(0, np.geomspace(1e-7, 30, 200))
    precise = FAMILIES["matern"].precise_value(Doubled.of(s), order)
    np.testing.assert_allclose(precise.high, FAMILIES["matern"].value(s, order), rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", [name for name in EVERY_KERNEL if "spherical" not in name])
def test_precise_correlations_keep_a_difference_that_plain_ones_lose(name):
    """A second difference over sites 2^-30 apart, which the plain kernel gives as rounding error alone."""
    kernel, step = EVERY_KERNEL[name], 2.0**-30
    sites = np.array([0.25, 0.5, 0.75]) + step * np.arange(3)[:, None]
    x = np.array([0.4, 0.3, 0.6]) + 1e-9 * np.arange(30)[:, None]
    sums = kernel.precise_cross(sites)(x).times(np.array([[1.0], [-2.0], [1.0]])).high
    assert 0 < np.abs(np.diff(sums, 2, axis=0)).max() < 1e-25 < np.abs(sums).max()
