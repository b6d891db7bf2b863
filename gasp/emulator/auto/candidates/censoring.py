"""A smooth function cut off at a limit, as a depth is at zero."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.core.search import Search
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.product_models import product_model
from gasp.emulator.data.coding import Coding, Points
from gasp.emulator.data.transform import Transform
from gasp.emulator.options import Options
from gasp.emulator.tree.prediction import Prediction
from gasp.emulator.tree.process import Process
from gasp.errors import GaspError


def fit_censored(
    coding: Coding, points: Points, y: Array, options: Options, limit: Transform
) -> Iterator[Process]:
    """A process through the runs off the limit, which carries on smoothly beyond it, if one can be fitted.

    A run on the limit only says that the function lies beyond, so it is used only where the others disagree.
    """
    on_limit = np.isin(
        y[:, 0], [end for end in (y.min(), y.max()) if np.isclose(end, limit.limits, 1e-12, 0).any()]
    )
    rows = np.flatnonzero(~on_limit)
    if not tuning.LIMIT_RUNS <= len(rows) < len(y):
        return
    try:
        part = product_model(
            coding, points[rows], y[rows], options.model_copy(update={"transform": "none"}), []
        )
        process, rows = _obeying(next(part.leaves()), points, y, rows, np.flatnonzero(on_limit))
    except GaspError:  # these runs alone leave an input or a trend term constant
        return
    estimate = Search(process.training.sites, process.training.response(y[rows])[0]).optimise(
        process.model, process.objective
    )
    yield replace(
        process, model=estimate.model, objective_value=estimate.value, rows=rows, extrapolation_inflation=0.0
    )


def _obeying(
    process: Process, points: Points, y: Array, rows: Index, limited: Index
) -> tuple[Process, Index]:
    """Add the runs on the limit that are predicted on its wrong side, worst first."""
    while True:
        noise = process.noise_surface.at(points[rows]) if process.noise_surface else None
        process = replace(process, training=replace(process.training, points=points[rows], noise=noise))
        others = np.setdiff1d(limited, rows)
        inwards = np.where(y[others, 0] == y.min(), 1, -1)
        excess = inwards * (Prediction(process, points[others], y[rows]).mean - y[others])[:, 0]
        if not (excess > 0).any():
            return process, rows
        rows = np.union1d(rows, others[np.argsort(-excess)[: 1 + (excess > 0).sum() // 10]])
