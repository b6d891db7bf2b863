"""Importing files that a test has written, and reading the result."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd

from gasp.errors import GaspWarning
from gasp.io.ensemble import open_ensemble
from gasp.study.config.schema import parse_study
from gasp.study.layout import Results
from gasp.study.planning.plan import Plan
from gasp.study.steps import import_runs


def design(n=12, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((n, 2)), columns=["a", "b"])


def imported(folder, table=None, study=None, **data):
    """The ensemble that `data` gives. `table`, if a DataFrame, is saved as the table of runs."""
    if isinstance(table, pd.DataFrame):
        table.to_csv(folder / "runs.csv", index=False)
        table = "runs.csv"
    results = Results(folder / "results")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GaspWarning)
        settings = {"data": {"table": str(table), **data}, **(study or {})}
        import_runs.run(Plan(parse_study(settings, folder), results))
    with open_ensemble(results.ensemble) as ensemble:
        return SimpleNamespace(
            **{key: value for key, value in vars(ensemble).items() if key[0] != "_"},
            out={name: ensemble.output(name).load() for name in ensemble.output_names},
            told=" ".join(ensemble.notices + ensemble.doubts),
            failed=np.flatnonzero(~ensemble.ok).tolist(),
        )
