"""Studies of made-up runs, taken in this process from ensemble.nc to summary.json."""

from importlib import import_module

import numpy as np
import xarray as xr

from gasp.io.ensemble import write_ensemble
from gasp.study.config.schema import restore_study
from gasp.study.layout import Results
from gasp.study.planning.plan import Plan


def analysed(folder, runs, specs, outputs, failed=(), test=0, **settings):
    """`outputs` are arrays or DataArrays with the run first; the last `test` runs are held out."""
    settings = {
        "inputs": specs,
        "data": {"table": "runs.csv", "outputs": "*"},
        "emulator": {"preset": "robustgasp"},
    } | settings
    study, results = restore_study(settings, folder), Results(folder)
    is_test = np.arange(len(runs)) >= len(runs) - test
    with write_ensemble(
        results.ensemble, runs, specs=specs, seed=1, settings={}, designed=False, is_test=is_test
    ) as writer:
        for name, values in outputs.items():
            values = xr.DataArray(values).astype(float)
            values[list(failed)] = np.nan
            writer.put_block(name, 0, values)
        for run in failed:
            writer.fail(run, "diverged: <b>CFL</b> > 1", last_words=f"<u>residual {run}e9")
    for step in ("fit", "validate", "indices", "screen", "effects", "distribution", "summarise"):
        import_module(f"gasp.study.steps.{step}").run(Plan(study, results))
    return study, results
