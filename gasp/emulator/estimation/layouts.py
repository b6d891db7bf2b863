"""Arranging many outputs: one shared kernel, separate emulators, or principal components."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from scipy.linalg import blas, eigh

from gasp import progress
from gasp.core.arrays import Array
from gasp.core.kernels.product import RATE, ProductKernel
from gasp.core.model import Model
from gasp.core.search import Objective
from gasp.emulator.data.outputs import Block, Outputs
from gasp.emulator.data.training import TrainingRuns
from gasp.emulator.tree.parts import Part, Separate
from gasp.emulator.tree.process import Process
from gasp.errors import GaspError

MAX_SEPARATE = 2000
# Parameters are estimated from at most this many values; more cells would not move them.
ESTIMATION_VALUES = 2**23


def estimation_block(outputs: Outputs) -> Block:
    return outputs.block(outputs.spread(ESTIMATION_VALUES // len(outputs.array)))


def principal_components(blocks: Iterable[Array], runs: int) -> tuple[Array, Array]:
    """Orthonormal scores (runs × components) of the centred outputs, and each one's share of variation."""
    gram = np.zeros((runs, runs), order="F")
    for values in blocks:
        blas.dsyrk(1.0, (values - values.mean(axis=0)).T, beta=1.0, c=gram, trans=1, overwrite_c=1)
    variation, scores = eigh(gram, lower=False)
    kept = np.flatnonzero(variation > 1e-13 * variation[-1])[::-1]
    scores = scores[:, kept] * np.sign(scores[np.abs(scores[:, kept]).argmax(axis=0), kept])
    return np.ascontiguousarray(scores), variation[kept] / variation[kept].sum()


def component_count(shares: Array, wanted: float | None, notes: list[str]) -> int:
    wanted = wanted or 0.99
    if wanted < 1:
        return min(int(np.searchsorted(np.cumsum(shares), wanted)) + 1, len(shares))
    if wanted > len(shares):
        notes.append(f"The outputs have only {len(shares)} principal components, so all are kept.")
    return min(int(wanted), len(shares))


def truncation(like: Process) -> Process:
    """Predicts what the components leave out by its mean, with its variance as the error."""
    features = replace(like.training.features, trend=((0,) * like.training.points.values.shape[1],))
    training = TrainingRuns(features, like.training.points)
    training = replace(training, uses_scatter=training.has_repeats)
    kernel = ProductKernel.plain(
        like.model.product_kernel.factors, like.model.product_kernel.isotropic
    ).with_block(RATE, -np.inf)
    model = Model(kernel, nugget=1.0)
    held = np.zeros(len(model.vector))
    return Process(training, model, Objective((), held, held), 0.0, noise_is_error=True)


def fit_separately(outputs: Outputs, fit_one: Callable[[Array, int], Part], notes: list[str]) -> Separate:
    """Fit each varying cell alone. One that cannot be fitted becomes undefined and stops no other."""
    count = len(outputs.active)
    if count > MAX_SEPARATE:
        raise GaspError(
            f"{count:,} outputs are too many for separate emulators (the limit is {MAX_SEPARATE:,}). "
            "Set `outputs: components` or `outputs: shared`."
        )
    values = outputs.block(np.arange(count)).values
    parts, failures = [], {}
    for column, cell in enumerate(outputs.active.tolist()):
        try:
            parts.append(fit_one(values[:, [column]], cell))
        except GaspError as error:
            failures[cell] = error
        progress.report("outputs", column + 1, count)
    if not parts:
        raise next(iter(failures.values()))
    notes += [
        f"{outputs.describe_cell(cell)} was not fitted and is undefined: {why}"
        for cell, why in failures.items()
    ]
    outputs.give_up(list(failures))
    return Separate(tuple(parts))
