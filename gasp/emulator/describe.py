"""An emulator's estimates as Datasets, and its make-up in words."""

from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np
import xarray as xr
from scipy.special import expit

from gasp.core.arrays import Array, Index
from gasp.core.kernels.product import RATE, SHAPE, SHARE, WARP
from gasp.core.model import Model
from gasp.core.solvers.dense_likelihood import Likelihood
from gasp.emulator.data.coding import Coding
from gasp.emulator.data.formula import label
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.estimation.layouts import estimation_block
from gasp.emulator.options import Options
from gasp.emulator.tree.folds import Selection
from gasp.emulator.tree.parts import (
    Average,
    Components,
    Part,
    Separate,
    Stretched,
    Transformed,
    column,
    split_components,
)
from gasp.emulator.tree.process import Process
from gasp.phrases import counted

_KERNELS = {
    "matern_5_2": "Matérn 5/2",
    "matern_3_2": "Matérn 3/2",
    "matern": "Matérn",
    "gaussian": "Gaussian",
    "blend_5_2": "Gaussian–Matérn 5/2",
    "blend_3_2": "Gaussian–Matérn 3/2",
}
_LISTED = 3


def term_names(process: Process, coding: Coding) -> list[str]:
    if process.model.kernel.isotropic:
        return ["all inputs"]
    return [label(term, coding.names) for term in process.frame.features.process]


def ranges(process: Process) -> Array:
    """In the inputs' units."""
    table = process.model.kernel.table
    return np.array(process.frame.features.span[: table.shape[1]]) * np.exp(-table[RATE])


def parameters(tree: Part, coding: Coding, outputs: Outputs) -> list[xr.Dataset]:
    """Each process's estimates, with its `role` in the emulator and its `weight` in any average."""

    def visit(part: Part, block: Block, cells: Index | None, attrs: dict[str, Any]) -> Iterator[xr.Dataset]:
        role = attrs["role"]
        if isinstance(part, Process):
            estimates = _estimates(part, part.own(block.values), coding).assign_attrs(attrs)
            yield estimates if cells is None else estimates.assign_coords(cell=cells)
        elif isinstance(part, Transformed):
            role = role if _is_limit(part) else f"{part.transform.name} of {role}"
            yield from visit(part.part, part.inner(block), cells, attrs | {"role": role})
        elif isinstance(part, Stretched):
            yield from visit(part.part, block, cells, attrs)
        elif isinstance(part, Average):
            for child, share in zip(part.parts, part.weights, strict=True):
                yield from visit(child, block, cells, attrs | {"weight": attrs["weight"] * share})
        elif isinstance(part, Separate):
            for i, c in enumerate(block.columns):
                where = {"role": f"{role} at {outputs.describe_cell(outputs.active[c])}"}
                yield from visit(part.parts[c], column(block.values, i), outputs.active[[c]], attrs | where)
        else:
            loadings, remainder = split_components(part.scores, block)
            shares = (loadings**2).sum(axis=1) / (block.values.var(axis=0).sum() * len(block.values))
            for c, child in enumerate(part.leading.parts):
                which = {"role": f"component {c + 1} of {role}", "variation": shares[c]}
                yield from visit(child, column(part.scores, c), None, attrs | which)
            yield from visit(part.rest, remainder, cells, attrs | {"role": f"remainder of {role}"})

    block = estimation_block(outputs)
    return list(visit(tree, block, outputs.active[block.columns], {"role": outputs.name, "weight": 1.0}))


def _estimates(process: Process, y: Array, coding: Coding) -> xr.Dataset:
    kernel, frame, solution = process.model.kernel, process.frame, process.solve(y)
    scale, power = kernel.theta_form()
    trend = frame.features.trend
    terms = (
        [f"column {t}" for t in range(len(solution.coefficients))]
        if trend is None
        else [label(t, coding.names) for t in trend]
    )
    shaped = [
        factor.family in ("matern", "power_exponential", "rational_quadratic") for factor in kernel.factors
    ]
    starts = process.starts
    return xr.Dataset(
        {
            "kernel": ("input", [factor.family for factor in kernel.factors]),
            "range": ("input", ranges(process)),
            "theta": ("input", (scale / ranges(process)) ** power),
            "smoothness": ("input", np.where(shaped, kernel.table[SHAPE], np.nan)),
            "share": ("input", expit(kernel.table[SHARE])),
            "warp": ("input", kernel.table[WARP].copy()),
            "nugget": process.model.nugget * frame.run_noise.mean(),
            "jitter": process.posterior.model.jitter,
            "variance": ("cell", solution.variance),
            "noise_variance": ("cell", solution.variance * process.model.nugget * frame.run_noise.mean()),
            "trend_coefficients": (("term", "cell"), solution.coefficients),
            "prediction_coefficients": (("site", "cell"), solution.weights),
            "objective": process.objective,
            "log_likelihood": _log_likelihood(process, y),
            "condition_number": process.posterior.condition_number,
            "start_range": (("start", "input"), np.reshape([s.ranges for s in starts], (-1, len(power)))),
            "start_objective": ("start", np.array([s.objective for s in starts], float)),
            "start_cv_rmse": ("start", np.array([s.cv_rmse for s in starts], float)),
        },
        {
            "input": term_names(process, coding),
            "term": terms,
            "site": frame.first_runs if process.rows is None else process.rows[frame.first_runs],
        },
    )


def _log_likelihood(process: Process, y: Array) -> float:
    """The full Gaussian log likelihood, with the trend and any free σ² at their best values."""
    frame, fitted = process.frame, process.posterior.model
    model = Model(fitted.kernel, fitted.nugget, fitted.jitter, False, fitted.variance, fitted.known_noise)
    count = len(frame.sites.x) + frame.sites.repeats.sum()
    constant = count * (np.log(count / (2 * np.pi)) - 1) / 2 + frame.log_constant
    return float(Likelihood(frame.sites, frame.response(y)[0])(model).value + y.shape[1] * constant)


def summary(
    tree: Part,
    coding: Coding,
    outputs: Outputs,
    options: Options,
    selection: Selection | None,
    notes: tuple[str, ...],
) -> str:
    cells = f", {len(outputs.active):,} varying cells of {outputs.size:,}" if outputs.shape else ""
    lines = [
        f"Emulator of {outputs.name} (preset {options.preset}): {len(outputs.array):,} runs, "
        f"{counted(len(coding.names), 'input')}{cells}.",
        *in_words(tree, selection),
    ]
    if isinstance(tree, Process):
        pairs = zip(term_names(tree, coding), ranges(tree), strict=True)
        lines.append("Ranges: " + ", ".join(f"{name} {value:.3g}" for name, value in pairs) + ".")
    return "\n".join([*lines, *notes])


def in_words(tree: Part, selection: Selection | None) -> list[str]:
    closing = []
    while isinstance(tree, Stretched) or _is_limit(tree):
        if isinstance(tree, Stretched):
            closing.append(
                f"Its intervals are scaled by {tree.factor:.2f} to match its cross-validated errors."
            )
        else:
            limit = -tree.transform.sign * tree.transform.shift + 0.0
            closing.append(f"Predictions stop at {limit:g}, a limit that many runs reach.")
        tree = tree.part
    closing = list(dict.fromkeys(closing))
    if selection:
        closing.append(
            f"Its cross-validated error is {_percent(selection.nrmse)} of the output's standard deviation, "
            f"against {_percent(selection.published_nrmse)} for the published RobustGaSP model."
        )
    members = sorted(_members(tree, 1.0), key=lambda member: -member[0])
    if len(members) == 1:
        return [f"It is {_phrase(tree)}.", *closing]
    listed = "; ".join(f"{weight:.0%} {_phrase(part)}" for weight, part in members[:_LISTED])
    more = "; and others" if len(members) > _LISTED else ""
    return [f"It is a weighted average of {len(members)} models: {listed}{more}.", *closing]


def _is_limit(part: Part) -> TypeGuard[Transformed]:
    return isinstance(part, Transformed) and part.transform.kind == "limit"


def _members(part: Part, weight: float) -> Iterator[tuple[float, Part]]:
    if isinstance(part, Average):
        for child, share in zip(part.parts, part.weights, strict=True):
            yield from _members(child, weight * share)
    else:
        yield weight, part


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:.0f}%"


def _phrase(part: Part) -> str:
    if isinstance(part, Stretched) or _is_limit(part):
        return _phrase(part.part)
    if isinstance(part, Transformed):
        return f"{_phrase(part.part)}, fitted to the {part.transform.name} of the output"
    if isinstance(part, Separate):
        return f"a separate emulator for each of the {len(part.parts)} outputs"
    if isinstance(part, Average):
        return f"an average of {len(part.parts)} Gaussian processes"
    if isinstance(part, Components):
        truncated = isinstance(part.rest, Process) and part.rest.noise_is_error
        rest = "the rest counted as error" if truncated else "one shared kernel (PP GaSP) for the rest"
        count = len(part.leading.parts)
        which = f"each of {count} principal components" if count > 1 else "the first principal component"
        return f"an emulator for {which}, with {rest}"
    kernel = part.model.kernel
    names = dict.fromkeys(_KERNELS.get(f.family, f.family.replace("_", " ")) for f in kernel.factors)
    traits = ["near-additive structure"] * bool(np.isfinite(kernel.table[SHARE]).any())
    traits += ["warped inputs"] * bool(kernel.table[WARP].any() or any(part.frame.features.logged))
    if part.model.nugget > 1e-11 or part.model.known_noise:  # less only steadies the arithmetic
        traits.append(
            "uneven noise" if part.noise_surface else "known noise" if part.model.known_noise else "noise"
        )
    traits += ["continued smoothly past the limit"] * (part.rows is not None)
    details = ", ".join([f"{'isotropic ' * kernel.isotropic}{' and '.join(names)} kernel", *traits])
    return f"a Gaussian process ({details})"
