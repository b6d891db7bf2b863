"""One point takes short cuts, which must give what many points give."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from functions import design, plume, smooth
from threadpoolctl import threadpool_info, threadpool_limits

import gasp

X = pd.DataFrame(design(20, 3), columns=["c", "a", "b"])
NEW = pd.DataFrame([[0.2, 0.5, 0.7], [0.4, 3.0, 0.1]], columns=X.columns)
FIELD = xr.DataArray(
    plume(X.to_numpy(), np.linspace(0, 1, 4)),
    {"time": [0, 5, 10, 15], "phase": ("time", list("wxyz"))},
    ("run", "time"),
    "depth",
    {"units": "m"},
)


@pytest.mark.parametrize(("y", "cells"), [(smooth(X.to_numpy()), None), (FIELD, None), (FIELD, {"time": 5})])
def test_one_point_has_the_labels_and_numbers_of_many(y, cells):
    emulator = gasp.fit(X, y, "robustgasp", nugget=1e-4)
    results = [
        emulator.predict(NEW[row : row + 1], level, cells=cells) for row, level in enumerate((0.5, 0.9))
    ]
    for row, (one, level) in enumerate(zip(results, (0.5, 0.9), strict=True)):
        expected = emulator.predict(NEW, level, cells=cells).isel(run=[row])
        xr.testing.assert_allclose(one, expected, rtol=1e-9)
        xr.testing.assert_identical(one.copy(data={name: expected[name] for name in one}), expected)
        assert one["extrapolated"].item() == bool(row)


def test_editing_a_result_changes_no_later_one():
    emulator = gasp.fit(X, FIELD, "robustgasp")
    first = emulator.predict(NEW[:1])
    expected = first.copy(deep=True)
    first["mean"].values[:], first["extrapolated"].values[:] = 0, True
    first["sd"].attrs["units"], first.attrs["output"], first["more"] = "km", "other", 1
    xr.testing.assert_identical(emulator.predict(NEW[:1]), expected)


def test_a_transformed_field_gives_each_cell_its_own_noise_in_any_order_of_calls():
    noisy = np.exp(FIELD + np.random.default_rng(0).normal(size=FIELD.shape) * [0.01, 0.1, 0.3, 0.6])
    emulator, fresh = (gasp.fit(X, noisy, "robustgasp", transform="log", nugget=0.01) for _ in range(2))
    whole = fresh.predict(NEW[:1])
    for cells in (None, {"time": 15}, {"time": 0}, None, None):
        xr.testing.assert_allclose(emulator.predict(NEW[:1], cells=cells), whole.sel(cells), rtol=1e-9)


def test_every_way_to_give_a_point_agrees():
    emulator, row = gasp.fit(X, smooth(X.to_numpy()), "robustgasp"), NEW[:1]
    by_name = {"a": 0.5, "b": 0.7, "c": 0.2}
    for given in (
        row.to_numpy(),
        row.to_numpy()[0],
        [0.2, 0.5, 0.7],
        by_name,
        row[["a", "b", "c"]],
        row.iloc[0],
    ):
        xr.testing.assert_identical(emulator.predict(given), emulator.predict(row))
    for given, message in ((by_name | {"b": np.nan}, "'b' is nan"), ([0.2, 0.5], "2 columns")):
        with pytest.raises(gasp.GaspError, match=message):
            emulator.predict(given)


def test_the_callers_threads_are_as_they_were():
    emulator = gasp.fit(X, smooth(X.to_numpy()), "robustgasp")
    with threadpool_limits(2):
        before = threadpool_info()
        emulator.predict(NEW[:1])
        assert threadpool_info() == before
