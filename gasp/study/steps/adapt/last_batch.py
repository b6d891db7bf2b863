"""Validation of an adaptive study, whose last runs test the emulator that was fitted before them."""

from typing import Any

import numpy as np
import xarray as xr

import gasp
from gasp.analysis.adaptive.assessment import BatchTest, with_batch_test
from gasp.analysis.space import Space
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.errors import GaspError
from gasp.io.ensemble import Ensemble
from gasp.study.config.schema import Study
from gasp.study.fitted import predictable_runs
from gasp.study.planning.stopping import runs_to_test
from gasp.study.steps.fit import fit_output

_FEWEST_USABLE = 3


def cross_validation(
    study: Study, ensemble: Ensemble, name: str, emulator: Emulator, inputs: Any, dependence: Any
) -> xr.Dataset:
    """Corrected by the last batch, if the study has one."""
    crossed, model = gasp.validate(emulator, inputs=inputs, dependence=dependence), fitted_model(emulator)
    test = _last_batch(study, ensemble, name)
    return with_batch_test(crossed, test, model, Space(model, inputs, dependence)) if test else crossed


def _last_batch(study: Study, ensemble: Ensemble, name: str) -> BatchTest | None:
    """The earlier fit is made again, so that the test is of today's outputs and settings."""
    if not (count := runs_to_test(ensemble.adaptation["batches"] if ensemble.adaptation else [])):
        return None
    first = len(ensemble.ok) - count
    try:
        earlier = fit_output(study, ensemble, name, before=first)[0]
    except GaspError:  # such as for an output that had not varied until then
        return None
    output = ensemble.output(name)
    rows = predictable_runs(ensemble, output, fitted_model(earlier).coding.categories)
    rows[:first] = False
    if rows.sum() < _FEWEST_USABLE:
        return None
    return BatchTest.of(gasp.validate(earlier, ensemble.inputs[rows], output[np.flatnonzero(rows)]))
