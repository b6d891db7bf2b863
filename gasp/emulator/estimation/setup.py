"""From options to the core's terms: the training runs, the model before fitting, and what to maximise."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import qr

from gasp.core.arrays import Array
from gasp.core.kernels.conditioning import LEAST_LOG_RATE, condition_bound
from gasp.core.kernels.product import RATE, SHAPE, Factor, ProductKernel
from gasp.core.model import Model
from gasp.core.priors import Exponential, JointlyRobust, Prior, Reference
from gasp.core.search import Objective
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.features import Features
from gasp.emulator.data.formula import Monomial, label, parse_formula, parse_process, single
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.estimation.noise import choose_noise, log_nugget_bounds
from gasp.emulator.options import Options
from gasp.errors import GaspError

MATERN_ORDERS = {0.5: "exponential", 1.5: "matern_3_2", 2.5: "matern_5_2", np.inf: "gaussian"}
_SMOOTHNESS_LIMITS = {"power_exponential": 2.0, "matern": 30.0, "rational_quadratic": 1e6}
_GREATEST_LOG_RATE = 12.0
_TOLERANCES = {"gasp": 1e-5}  # its exponents leave long, flat ridges


@dataclass(frozen=True)
class Setup:
    training: TrainingRuns
    model: Model
    objective: Objective
    terms: Coding  # the kernel's coordinates, by name
    chosen_orders: tuple[int, ...]  # coordinates whose Matérn order the search picks


def prepare(coding: Coding, points: Points, y: Array, options: Options, notes: list[str]) -> Setup:
    """`options` must be completed. Whatever the user should know is added to `notes`."""
    features, terms = _features(coding, points, options)
    kernel, estimated, orders = _kernel(terms, features, options)
    periods = tuple(factor.period or 0.0 for factor in kernel.factors)
    training, model, nugget_free = choose_noise(
        TrainingRuns(features, points, periods=periods), Model(kernel), y, options, notes
    )
    _check_trend(training, coding, options)
    model = replace(model, marginal=options.estimation != "mle", variance=options.variance)
    fixed = _fixed_rates(kernel, terms, features, options, estimated or orders)
    is_free, rate_bounds = np.isnan(fixed), np.zeros((2, len(fixed)))
    if is_free.any():
        at_one = kernel.with_block(RATE, np.where(is_free, 0.0, fixed))
        rate_bounds = np.where(is_free, _rate_bounds(at_one, training, options), 0.0)
    low, high = options.smoothness_bounds or (1.0, 2.0)
    if estimated and low > 2:
        raise GaspError("The exponent of `power_exponential` is at most 2; lower `smoothness_bounds`.")
    is_estimated, shape_bounds = np.isin(np.arange(len(fixed)), estimated), (low, min(high, 2.0))
    kernel = kernel.with_block(SHAPE, np.where(is_estimated, np.clip(1.9, *shape_bounds), kernel.shapes))
    kernel = kernel.with_block(RATE, np.where(is_free, np.clip(0.0, *rate_bounds), fixed))
    lower, upper = (
        kernel.per_parameter(rates, is_estimated * shape)
        for rates, shape in zip(rate_bounds, shape_bounds, strict=True)
    )
    nugget_bounds = np.zeros(2)
    if nugget_free and model.known_noise:
        nugget_bounds = np.log(model.nugget) + np.array([-35.0, 15.0])
    elif nugget_free:
        nugget_bounds = log_nugget_bounds(options.min_nugget)
    assert options.max_iterations
    objective = Objective(
        _priors(training, terms, options, y.shape[1], bool(estimated)),
        np.append(lower, nugget_bounds[0]),
        np.append(upper, nugget_bounds[1]),
        options.tolerance or _TOLERANCES.get(options.preset, 1e-3),
        options.max_iterations,
    )
    return Setup(training, replace(model, kernel=kernel), objective, terms, tuple(orders))


def _features(coding: Coding, points: Points, options: Options) -> tuple[Features, Coding]:
    process, terms = parse_process(options.process, coding)
    if not process:
        raise GaspError("`process` has no terms. Name at least one input.")
    labels = terms.names
    trend = _trend(coding, points, options)
    for name in coding.categories:
        m = coding.names.index(name)
        if any(term[m] for term in trend or ()) or any(term[m] and sum(term) > 1 for term in process):
            raise GaspError(
                f"{name!r} is a category, which has no powers, products or slope. Take it out of the formula."
            )
    logged = [terms.position(name, "log_inputs") for name in options.log_inputs or ()]
    features = Features(tuple(process), tuple(c in logged for c in range(len(process))), trend)
    for c in logged:
        if labels[c] in terms.categories or points.values[:, features.uses[c] > 0].min() <= 0:
            raise GaspError(f"{labels[c]!r} is not positive in every run, so take it out of `log_inputs`.")
    features = features.scaled_to(
        points, [name in terms.categories for name in labels], bool(options.isotropic)
    )
    for name, span in zip(labels, features.span, strict=True):
        if span == 0:
            raise GaspError(f"The term {name!r} is the same in every run. Take it out of `process`.")
    return features, terms


def _trend(coding: Coding, points: Points, options: Options) -> tuple[Monomial, ...] | None:
    count = len(coding.names)
    constant = (0,) * count
    slopes = [single(m, count) for m, name in enumerate(coding.names) if name not in coding.categories]
    if points.basis is None:
        named = {"zero": [], "constant": [constant], "linear": [constant, *slopes]}
        assert options.trend is not None
        return tuple(
            named[options.trend] if options.trend in named else parse_formula(options.trend, coding, "trend")
        )
    # Columns that are plainly 1, an input or a product of two need not be supplied again at new points.
    products = [
        tuple(np.add(*pair).tolist()) for pair in combinations_with_replacement([constant, *slopes], 2)
    ]
    known = Features((), (), tuple(products)).basis(Points(points.values))
    matches = [np.flatnonzero((known == column[:, None]).all(axis=0)) for column in points.basis.T]
    return (
        tuple(products[match[0]] for match in matches) if all(len(match) == 1 for match in matches) else None
    )


def _kernel(
    terms: Coding, features: Features, options: Options
) -> tuple[ProductKernel, list[int], list[int]]:
    """The kernel, the coordinates whose exponent is estimated, and those whose Matérn order is."""
    families = terms.per_input(options.kernel, "kernel", "matern_5_2")
    smoothness = terms.per_input(options.smoothness, "smoothness")
    periods = terms.per_input(options.periodic, "periodic")
    if options.isotropic:
        if len({*zip(families, smoothness, strict=True)}) > 1 or options.periodic or terms.categories:
            raise GaspError(
                "`isotropic` needs one kernel for all inputs, and no periodic inputs or categories."
            )
        families = families[:1]
    factors, shapes, estimated, orders = [], {}, [], []
    for c, family in enumerate(families):
        name, value = terms.names[c], smoothness[c]
        if value == "estimate" and family == "rational_quadratic":
            raise GaspError(
                "The smoothness of `rational_quadratic` cannot be estimated. Give it as a number."
            )
        if value == "estimate" and family == "power_exponential":
            estimated.append(c)
        elif value == "estimate" and family == "matern":
            orders.append(c)
            family = "matern_5_2"
        elif family == "matern" and (value or 2.5) in MATERN_ORDERS:
            family = MATERN_ORDERS[value or 2.5]
        elif family in _SMOOTHNESS_LIMITS and value is not None:
            if value > _SMOOTHNESS_LIMITS[family]:
                raise GaspError(
                    f"The `smoothness` of {family} is at most {_SMOOTHNESS_LIMITS[family]:g}, not {value:g}."
                )
            shapes[c] = value
        if periods[c] and (name in terms.categories or features.logged[c]):
            raise GaspError(f"{name!r} cannot be periodic as well as a category or on a log scale.")
        factors.append(Factor(family, periods[c] and periods[c] / features.span[c], name in terms.categories))
    if options.smoothness is not None and not {*families} & {*_SMOOTHNESS_LIMITS}:
        raise GaspError(
            f"`smoothness` applies to the kernels {', '.join(_SMOOTHNESS_LIMITS)}. Set `kernel` to one."
        )
    kernel = ProductKernel.plain(tuple(factors), bool(options.isotropic))
    given = np.array([shapes.get(c, usual) for c, usual in enumerate(kernel.shapes)])
    return kernel.with_block(SHAPE, given), estimated, orders


def _per_factor(given: object, option: str, terms: Coding, kernel: ProductKernel) -> Array:
    if kernel.isotropic and isinstance(given, list) and len(given) == 1:
        given = given[0]
    return np.array(terms.per_input(given, option, np.nan), float)[: len(kernel.factors)]


def log_rates(
    ranges: object, option: str, setup_terms: Coding, features: Features, kernel: ProductKernel
) -> Array:
    """Ranges in the inputs' units as log rates; NaN where none is given."""
    values = _per_factor(ranges, option, setup_terms, kernel)
    if (values == 0).any():
        raise GaspError(f"`{option}` must be above zero.")
    return np.log(features.span[: len(values)]) - np.log(values)


def _fixed_rates(
    kernel: ProductKernel, terms: Coding, features: Features, options: Options, loose: list[int]
) -> Array:
    if options.theta is None:
        return log_rates(options.ranges, "ranges", terms, features, kernel)
    if loose:
        raise GaspError(
            "θ has a meaning only at a fixed smoothness. Give `smoothness`, or a `kernel` per input, too."
        )
    scale, power = kernel.theta_form()
    with np.errstate(divide="ignore"):
        log_theta = np.log(_per_factor(options.theta, "theta", terms, kernel))
    return log_theta / power - np.log(scale) + np.log(features.span[: len(scale)])


def theta_limits(kernel: ProductKernel, options: Options) -> Array:
    """The lowest and highest log rates that `theta_bounds` allows."""
    scale, power = kernel.theta_form()
    with np.errstate(divide="ignore"):
        limits = np.log(options.theta_bounds or (0, np.inf))[:, None] / power - np.log(scale)
    return np.clip(limits, LEAST_LOG_RATE, _GREATEST_LOG_RATE)


def _rate_bounds(kernel: ProductKernel, training: TrainingRuns, options: Options) -> Array:
    limits = theta_limits(kernel, options)
    if options.condition_bound:
        limits[0] = np.clip(condition_bound(kernel, training.sites.x), limits[0], limits[1] - 1e-9)
    return limits


def _priors(
    training: TrainingRuns, terms: Coding, options: Options, outputs: int, loose_shape: bool
) -> tuple[Prior, ...]:
    if options.estimation != "posterior":
        return ()
    if options.prior == "exponential":
        return (Exponential(options.prior_rate or 0.0),)
    if options.prior != "jointly_robust":
        if loose_shape:
            raise GaspError("The reference prior holds the smoothness fixed. Give `smoothness` as a number.")
        # The Fisher information is singular with fewer, in the fit or in a fold of its cross-validation.
        needed = math.ceil((training.sites.basis.shape[1] + len(terms.names) + 3) * 8 / 7)
        if len(training.first_runs) < needed:
            raise GaspError(
                f"The reference prior needs at least {needed} distinct runs here. "
                "Add runs, or use `prior: jointly_robust`."
            )
        return (
            Reference(options.prior == "reference_gamma", tuple(np.log(training.features.span).tolist())),
        )
    n, inputs = len(training.first_runs), len(terms.names)
    count = 1 if options.isotropic else inputs
    a = options.prior_a or 0.0
    b = (a + inputs) * (n * outputs) ** (-1 / inputs) if options.prior_b is None else options.prior_b
    given = np.array(terms.per_input(options.prior_c, "prior_c", np.nan)) / training.features.span
    return (JointlyRobust(a, b, tuple(np.where(np.isnan(given), n ** (-1 / count), given)[:count].tolist())),)


def _check_trend(training: TrainingRuns, coding: Coding, options: Options) -> None:
    basis = training.sites.basis
    sites, columns = basis.shape
    if sites < columns + 3:
        raise GaspError(
            f"{sites} distinct runs are too few: this emulator needs at least {columns + 3}, and about 10 "
            "for "
            "each input to be of use. Add runs" + (", or use a simpler `trend`." if columns > 1 else ".")
        )
    if not columns or (columns == 1 and training.features.intercept is not None):
        return
    triangle = qr(basis / (np.abs(basis).max(axis=0) + 1e-300), mode="r", check_finite=False)[0]
    for column in np.flatnonzero(np.abs(triangle.diagonal()) < 1e-11 * np.sqrt(sites)):
        trend = training.features.trend
        name = f"column {column}" if trend is None else f"term {label(trend[column], coding.names)!r}"
        raise GaspError(f"The trend's {name} is a combination of those before it. Take it out of `trend`.")
