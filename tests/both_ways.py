"""The same files, read as a simulator's outputs and as existing runs."""

import importlib.util
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from existing_runs import design, imported
from studies import skip_or_fail

from gasp.errors import GaspWarning
from gasp.io.notices import Doubt, listening
from gasp.simulation.outputs.settings import Reading
from gasp.simulation.outputs.survey import Survey
from gasp.simulation.store import Record

RUNS = design(12)


def need(module):
    if importlib.util.find_spec(module) is None:
        skip_or_fail(f"{module} not installed")
    return importlib.import_module(module)


@pytest.fixture(params=["simulator", "existing"])
def gathered(request, tmp_path):
    """`write(path, a, b)` makes one run's `file`. The keywords are the outputs, as in a study file."""

    def gather(file, write, weights=None, **outputs):
        folders = [tmp_path / f"run_{run}" for run in range(len(RUNS))]
        for folder, (a, b) in zip(folders, RUNS.to_numpy(), strict=True):
            folder.mkdir(exist_ok=True)
            if write:
                write(folder / file, a, b)
        if request.param == "existing":
            study = {"outputs": outputs, "analysis": {"cell_weights": weights or {}}}
            return imported(tmp_path, RUNS, study, outputs=list(outputs), output_file=f"run_{{run}}/{file}")
        readings = {
            name: Reading(file=file, **keys).weighted_by((weights or {}).get(name))
            for name, keys in outputs.items()
        }
        return _simulated(folders, readings)

    return gather


def _simulated(folders, readings):
    records = {run: Record({}, None, "ok", "", "", 0, 1, 0, "", folder) for run, folder in enumerate(folders)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaspWarning)
        with listening() as heard:
            survey = Survey(records, readings, folders[0].parent)
            survey.check_markers()
    whole = {
        run: {name: xr.DataArray(one) for name, one in values.items()} for run, values in survey.whole_runs()
    }
    out = {}
    for name in readings if whole else ():
        first = next(iter(whole.values()))[name]
        rows = [whole[run][name].values if run in whole else np.full(first.shape, np.nan) for run in records]
        out[name] = xr.DataArray(rows, first.coords, ("run", *first.dims), attrs=first.attrs)
    reasons = [survey.failures[run].reason if run in survey.failures else "" for run in records]
    return SimpleNamespace(out=out, failed=sorted(survey.failures), reasons=reasons, doubts=heard.of(Doubt))
