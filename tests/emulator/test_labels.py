"""In Python, labels on both sides are joined or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from both_ways import need
from numpy.testing import assert_allclose

import gasp

X = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
Y = pd.DataFrame({"p": 3 * X.a + X.b**2, "q": X.a - X.b})
ORDER = np.random.default_rng(1).permutation(20)


@pytest.fixture(scope="module")
def emulator():
    return gasp.fit(X, Y, "robustgasp")


def array(frame, dims=("run", "input")):
    return xr.DataArray(frame.to_numpy(), [frame.index, frame.columns], dims)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        (X, array(Y.iloc[ORDER], ("run", "output"))),
        (X, array(Y.iloc[ORDER], ("run", "output")).T),
        (array(X.iloc[ORDER]), Y),
        (X.to_xarray(), Y.iloc[ORDER]),
        (dict(X.iloc[ORDER].items()), Y),
        (X.set_axis(X.index + 1), Y.set_axis(X.index + 5)),
        (X.rename(index="run_{}".format), array(Y.iloc[ORDER], ("member", "output"))),
        (X, xr.DataArray(Y.values[ORDER], {"run_id": ("run", ORDER)}, ("run", "output"))),
    ],
    ids=range(8),
)
def test_rows_whose_labels_disagree_are_refused(emulator, x, y):
    for call in (gasp.fit, lambda x, y: gasp.validate(emulator, x, y)):
        with pytest.raises(gasp.GaspError, match="row labels"):
            call(x, y)


def test_rows_that_pandas_only_counted_get_a_warning(emulator):
    with pytest.warns(gasp.GaspWarning, match="paired in the order"):
        gasp.validate(emulator, X[5:], Y[5:].reset_index(drop=True))


FORMS = {
    "records": lambda frame: frame.to_records(index=False),
    "rows": lambda frame: frame.to_dict("records"),
    "mapping": lambda frame: frame.to_dict("list"),
    "arrow": lambda frame: need("pyarrow").Table.from_pandas(frame),
    "xarray": array,
    "turned": lambda frame: array(frame).T,
}


@pytest.mark.parametrize("form", FORMS)
def test_columns_are_joined_by_name(emulator, form):
    x, y = (FORMS[form](frame.iloc[:, ::-1]) for frame in (X, Y))
    assert_allclose(emulator.predict(x)["mean"], Y, atol=1e-3)
    assert gasp.validate(emulator, x, y)["max_error"] < 1e-3


def test_numbered_columns_and_a_single_point_are_joined(emulator):
    assert_allclose(emulator.predict(array(X)[3, ::-1])["mean"][0], Y.iloc[3], atol=1e-3)
    numbered = pd.DataFrame(X.to_numpy())
    assert_allclose(gasp.fit(numbered, Y, "robustgasp").predict(numbered[[1, 0]])["mean"], Y, atol=1e-3)


def test_weights_ranges_and_a_basis_follow_their_labels(emulator):
    weighted = gasp.sobol(emulator, weights=pd.Series({"q": 1.0, "p": 0.0}), draws=0)
    assert_allclose(weighted["first"], weighted["first_map"].sel(output="q"))
    ranges = {"b": 0.3, "a": 0.1}
    one, other = (
        gasp.fit(X, Y.p, "robustgasp", ranges=given, trend=X) for given in (ranges, pd.Series(ranges))
    )
    new = X + 0.01
    assert_allclose(other.predict(new, basis=new[["b", "a"]])["mean"], one.predict(new, basis=new)["mean"])


def test_held_out_cells_of_a_mesh_are_joined_on_their_places():
    field = xr.DataArray(Y.to_numpy(), {"x": ("node", [0.0, 1]), "y": ("node", [5.0, 2])}, ("run", "node"))
    emulator = gasp.fit(X, field, "robustgasp")
    assert gasp.validate(emulator, X, field[:, ::-1])["max_error"] < 1e-3
    with pytest.raises(gasp.GaspError, match="different values of x"):
        gasp.validate(emulator, X, field.assign_coords(x=field.x + 1))


def test_a_list_of_series_is_joined_by_name(emulator):
    rows = [row for _, row in X[["b", "a"]].iterrows()]
    assert_allclose(emulator.predict(rows)["mean"], emulator.predict(X)["mean"])


def test_names_of_runs_count_under_any_coordinate():
    names = [f"r{run}" for run in X.index]
    y = xr.DataArray(Y.p.to_numpy(), {"name": ("run", names)}, "run")
    with pytest.raises(gasp.GaspError, match="different orders"):
        gasp.fit(X.set_axis(names), y[ORDER], "robustgasp")
