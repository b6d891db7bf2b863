"""Noise that varies with the inputs, seen in the scatter of repeated runs or else in the residuals."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from gasp.core.arrays import Array
from gasp.core.kernels.regimes import boundary_terms
from gasp.emulator.auto import tuning
from gasp.emulator.auto.candidates.modes import Mode
from gasp.emulator.data.coding import Coding
from gasp.emulator.estimation.single import noise_surface
from gasp.emulator.tree import prediction
from gasp.emulator.tree.process import Process


def with_uneven_noise(mode: Mode, y: Array, coding: Coding) -> Process | None:
    """The mode's process with a smoothed noise variance for each run, unless one variance will do."""
    process, training = mode.process, mode.process.training
    y, runs = mode.transform.forward(y) if mode.transform else y, np.arange(len(y))
    left_out = prediction.left_out(process, training.points, runs, training.site_of_run, y)
    if training.uses_scatter and 2 * (training.counts - 1).sum() >= len(y):
        variances, dof = (
            training.scatter(y)[:, 0] / np.maximum(training.counts - 1, 1),
            training.counts.astype(float) - 1,
        )
        variances, dof = variances[training.site_of_run], (dof / training.counts)[training.site_of_run]
    elif np.mean(left_out.noise) > np.mean(left_out.error):  # or they show only what is hard to follow
        variances, dof = (left_out.mean - y)[:, 0] ** 2, np.ones(len(y))
    else:
        return None
    if not _varies(training.sites.x[training.site_of_run][dof > 0], variances[dof > 0], dof[dof > 0]):
        return None
    surface = noise_surface(
        coding, replace(training, noise=variances), dof * training.counts[training.site_of_run]
    )
    assert surface is not None
    relative = surface.at(training.points)
    return replace(
        process,
        training=replace(training, noise=relative / relative.mean()),
        noise_surface=replace(surface, scale=surface.scale / relative.mean()),
    )


def _varies(x: Array, variances: Array, dof: Array) -> bool:
    """Koenker's (1981) form of the Breusch–Pagan test, of the standard deviations on a quadratic."""
    terms, sds = boundary_terms(x), np.sqrt(variances)
    coefficients, _, rank, _ = np.linalg.lstsq(terms, sds)
    explained = (terms @ coefficients).var() / (sds.var() + 1e-300)
    return bool(chdtrc(rank - 1, dof.sum() * explained) < tuning.UNEVEN_NOISE_SIGNIFICANCE)
