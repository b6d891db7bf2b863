"""What the options and the repeated runs say about noise."""

from dataclasses import replace

import numpy as np

from gasp.core.arrays import Array
from gasp.core.model import Model
from gasp.core.search import Objective
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.options import Options
from gasp.errors import GaspError

_NUGGET_LIMITS = (1e-15, 1e4)
FIRST_NUGGET = 1e-4


def log_nugget_bounds(least: float | None) -> Array:
    return np.log([max(least or 0, _NUGGET_LIMITS[0]), _NUGGET_LIMITS[1]])


def with_free_nugget(objective: Objective, least: float | None) -> Objective:
    lower, upper = log_nugget_bounds(least)
    return replace(
        objective, lower=np.append(objective.lower[:-1], lower), upper=np.append(objective.upper[:-1], upper)
    )


def choose_noise(
    training: TrainingRuns, model: Model, y: Array, options: Options, notes: list[str]
) -> tuple[TrainingRuns, Model, bool]:
    """The runs and the model with their noise set, and whether the nugget is to be estimated."""
    differing = training.repeats_differ(y)
    floor = options.min_nugget or 0.0
    variances = (
        _given(options, len(y))
        if options.noise is not None
        else _sampled(training, y, options, len(differing))
    )
    if variances is not None and variances.any() and options.nugget != "estimate":
        training = replace(
            training, noise=variances, uses_scatter=training.has_repeats and options.replicates == "all"
        )
        process_variance = options.variance or float(y.var(axis=0).mean())
        return (
            training,
            replace(model, nugget=1 / process_variance, known_noise=True),
            options.variance is None,
        )

    nugget = (
        0.0 if options.nugget == "none" or (variances is not None and not variances.any()) else options.nugget
    )
    if len(differing):
        first = training.first_runs[training.site_of_run[differing[0]]]
        pair = f"Rows {first} and {differing[0]} (counting from 0)"
        if nugget == 0:
            raise GaspError(
                f"{pair} have the same inputs but different outputs, which an emulator without noise cannot "
                "fit. Set `nugget: estimate`, or leave one out."
            )
        if nugget is None:
            nugget = "estimate"
            notes.append(f"{pair} have the same inputs but different outputs, so noise is estimated.")
    elif training.has_repeats:
        notes.append(f"{len(y) - len(training.first_runs)} runs repeat others exactly and add nothing.")
    relative = variances / variances.mean() if variances is not None and variances.any() else None
    training = (
        replace(training, noise=relative, uses_scatter=bool(len(differing)))
        if len(differing) or relative is not None
        else training
    )
    if nugget == "estimate":
        return training, replace(model, nugget=max(FIRST_NUGGET, floor)), True
    return training, replace(model, nugget=max(float(nugget or 0.0), floor)), False


def _given(options: Options, runs: int) -> Array:
    variances = np.array(options.noise, float)
    if variances.ndim and variances.shape != (runs,):
        raise GaspError(
            f"`noise` has shape {variances.shape}. Give one variance, or one for each of the {runs} runs."
        )
    return np.broadcast_to(variances, runs).copy()


def _sampled(training: TrainingRuns, y: Array, options: Options, differing: int) -> Array | None:
    if options.replicates == "all":
        return None
    if not differing:
        raise GaspError(
            f"`replicates: {options.replicates}` needs repeated runs that differ, and there are none."
        )
    scatter, dof = training.scatter(y)[:, 0], training.counts - 1
    pooled = scatter.sum() / dof.sum()
    if options.replicates == "pooled":
        return np.full(len(y), pooled)
    # A site with one run, or with equal ones by chance, has no variance of its own.
    return np.where(scatter > 1e-12 * pooled, scatter / np.maximum(dof, 1), pooled)[training.site_of_run]
