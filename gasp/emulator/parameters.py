"""An emulator's estimates as Datasets."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import xarray as xr

from gasp.core.arrays import Array, Index
from gasp.core.kernels.product import ProductKernel
from gasp.core.model import Model
from gasp.core.solvers.choice import DENSE
from gasp.emulator.data.coding import Coding
from gasp.emulator.data.formula import label
from gasp.emulator.data.outputs import Block
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.parts import Average, Components, Part, Separate, Transformed, is_limit
from gasp.emulator.tree.process import Process


def term_names(process: Process, coding: Coding) -> list[str]:
    if process.model.product_kernel.isotropic:
        return ["all inputs"]
    return [label(term, coding.names) for term in process.training.features.process]


def ranges(process: Process) -> Array:
    """In the inputs' units."""
    log_rates = process.model.product_kernel.log_rates
    return np.array(process.training.features.span[: len(log_rates)]) * np.exp(-log_rates)


def estimates(fitted: FittedModel) -> list[xr.Dataset]:
    """Each process's estimates, with its `role` in the emulator and its `weight` in any average."""
    coding, outputs = fitted.coding, fitted.outputs

    def visit(part: Part, block: Block, cells: Index | None, attrs: dict[str, Any]) -> Iterator[xr.Dataset]:
        role = attrs["role"]
        if isinstance(part, Process):
            found = _of_process(part, part.own(block.values), coding).assign_attrs(attrs)
            yield found if cells is None else found.assign_coords(cell=cells)
            return
        inside = part.split(block)
        if isinstance(part, Average):
            for (child, own), share in zip(inside, part.weights, strict=True):
                yield from visit(child, own, cells, attrs | {"weight": attrs["weight"] * share})
        elif isinstance(part, Separate):
            for child, own in inside:
                where = {"role": f"{role} at {outputs.describe_cell(outputs.active[own.columns.item()])}"}
                yield from visit(child, own, outputs.active[own.columns], attrs | where)
        elif isinstance(part, Components):
            (leading, scores), (rest, remainder) = inside
            shares = (part.loadings(block) ** 2).sum(axis=1) / (
                block.values.var(axis=0).sum() * len(block.values)
            )
            for c, (child, own) in enumerate(cast(Separate, leading).split(scores)):
                yield from visit(
                    child, own, None, attrs | {"role": f"component {c + 1} of {role}", "variation": shares[c]}
                )
            yield from visit(rest, remainder, cells, attrs | {"role": f"remainder of {role}"})
        else:
            role = (
                f"{part.transform.name} of {role}"
                if isinstance(part, Transformed) and not is_limit(part)
                else role
            )
            yield from visit(*inside[0], cells, attrs | {"role": role})

    block = estimation_block(outputs)
    return list(
        visit(fitted.tree, block, outputs.active[block.columns], {"role": outputs.name, "weight": 1.0})
    )


def _of_process(process: Process, y: Array, coding: Coding) -> xr.Dataset:
    training, solution = process.training, process.solve(y)
    trend, nugget = training.features.trend, process.model.nugget * training.run_noise.mean()
    terms = (
        [f"column {t}" for t in range(len(solution.coefficients))]
        if trend is None
        else [label(t, coding.names) for t in trend]
    )
    sites = training.first_runs if process.rows is None else process.rows[training.first_runs]
    return (
        _of_kernel(process, coding)
        .assign(
            nugget=nugget,
            jitter=process.posterior.model.jitter,
            variance=("cell", solution.variance.copy()),
            noise_variance=("cell", solution.variance * nugget),
            trend_coefficients=(("term", "cell"), solution.coefficients.copy()),
            prediction_coefficients=(
                ("site", "cell"),
                solution.weights * (np.nan if process.neighbours else 1),
            ),
            objective=process.objective_value,
            log_likelihood=_log_likelihood(process, y),
            condition_number=process.posterior.condition_number,
            start_objective=("start", np.array([start.objective for start in process.starts], float)),
            start_cv_rmse=("start", np.array([start.cv_rmse for start in process.starts], float)),
        )
        .assign_coords(term=terms, site=sites)
    )


def _of_kernel(process: Process, coding: Coding) -> xr.Dataset:
    kernel = process.model.kernel
    if not isinstance(kernel, ProductKernel):
        return xr.Dataset(
            {"kernel": kernel.name, "kernel_parameters": ("parameter", kernel.parameters.copy())}
        )
    scale, power = kernel.theta_form()
    families = [factor.family for factor in kernel.factors]
    shaped = np.isin(families, ["matern", "power_exponential", "rational_quadratic"])
    start_ranges = np.reshape([start.ranges for start in process.starts], (-1, len(power)))
    return xr.Dataset(
        {
            "kernel": ("input", families),
            "range": ("input", ranges(process)),
            "theta": ("input", (scale / ranges(process)) ** power),
            "smoothness": ("input", np.where(shaped, kernel.shapes, np.nan)),
            "share": ("input", kernel.shares),
            "warp": ("input", kernel.warps),
            "start_range": (("start", "input"), start_ranges),
        },
        {"input": term_names(process, coding)},
    )


def _log_likelihood(process: Process, y: Array) -> float:
    """The full Gaussian log likelihood, with the trend and any free σ² at their best values."""
    if process.neighbours:  # its likelihood sums over a sample of the sites
        return np.nan
    training, fitted = process.training, process.posterior.model
    model = Model(fitted.kernel, fitted.nugget, fitted.jitter, False, fitted.variance, fitted.known_noise)
    count = len(training.sites.x) + training.sites.repeats.sum()
    constant = count * (np.log(count / (2 * np.pi)) - 1) / 2 + training.log_constant
    likelihood = DENSE.likelihood(training.sites, training.response(y)[0])
    return float(likelihood(model).value + y.shape[1] * constant)
