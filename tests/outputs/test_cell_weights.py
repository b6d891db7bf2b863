"""Weights against areas worked out by hand."""

import json

import numpy as np
import pytest
import xarray as xr
from both_ways import RUNS
from existing_runs import imported
from numpy.testing import assert_allclose
from studies import Bench

import gasp
from gasp.io.outputs.geometry import with_geometry
from gasp.io.outputs.weights import cell_weights
from gasp.study.execution.job import carry_out

POLAR = 1 - np.sin(np.radians(50))
NORTH, EAST = {"units": "degrees_north"}, {"units": "degrees_east"}


def globe(kind):
    """A Dataset whose variable `polar` is true over the share POLAR of its area."""
    lat, lon = np.arange(-85.0, 90, 10), np.arange(5.0, 360, 10)
    if kind in ("latitude", "descending"):
        lat = lat[::-1] if kind == "descending" else lat
        return xr.Dataset({"polar": ("lat", abs(lat) > 50)}, {"lat": ("lat", lat, NORTH)})
    if kind == "bounds":
        edges = [[-90, -50], [-50, 40], [40, 50], [50, 90]]
        rows = ("row", [-60.0, 0, 45, 55], NORTH | {"bounds": "edges"})
        return xr.Dataset({"polar": ("row", [1, 0, 0, 1]), "edges": (("row", "two"), edges)}, {"row": rows})
    if kind in ("measure", "variable"):
        attrs = {"cell_measures": "area: size"} if kind == "measure" else {}
        return xr.Dataset({"polar": ("cell", [1, 0, 0], attrs), "size": ("cell", [POLAR, 0.5, 0.5 - POLAR])})
    x, y = np.meshgrid(lon, lat)
    dims = ("j", "i")
    grid = xr.Dataset({"polar": (dims, abs(y) > 50)}, {"lon": (dims, x, EAST), "lat": (dims, y, NORTH)})
    if kind == "corners":
        grid["xs"] = (*dims, "four"), x[..., None] + [-5, 5, 5, -5]
        grid["ys"] = (*dims, "four"), y[..., None] + [-5, -5, 5, 5]
        grid.lon.attrs["bounds"], grid.lat.attrs["bounds"] = "xs", "ys"
    return grid


def run_on(grid, a, b):
    t = xr.where(grid.polar.variable, a, b)
    return grid.drop_vars("polar").assign(t=(t.dims, t.values, grid.polar.attrs))


@pytest.mark.parametrize(
    # Cells with corners have great circles for edges, and centres alone only estimate an area.
    ("kind", "error"),
    [
        ("latitude", 1e-12),
        ("descending", 1e-12),
        ("bounds", 1e-12),
        ("measure", 1e-12),
        ("variable", 1e-12),
        ("corners", 2e-3),
        ("centres", 5e-3),
    ],
)
def test_a_mean_is_over_the_area(gathered, kind, error):
    weights, grid = {"t": "size"} if kind == "variable" else None, globe(kind)
    found = gathered(
        "out.nc", lambda path, a, b: run_on(grid, a, b).to_netcdf(path), weights, t={"reduce": "mean"}
    )
    assert_allclose(found.out["t"], POLAR * RUNS.a + (1 - POLAR) * RUNS.b, atol=error, rtol=0)
    assert found.out["t"].averaged_with


def test_a_sum_and_equal_weights_count_every_cell_once(gathered):
    outputs = {"t": {"reduce": "mean"}, "all": {"variable": "t", "reduce": "sum"}}
    found = gathered(
        "o.nc", lambda path, a, b: run_on(globe("latitude"), a, b).to_netcdf(path), {"t": "none"}, **outputs
    )
    assert_allclose([18 * found.out["t"], found.out["all"]], [8 * RUNS.a + 10 * RUNS.b] * 2)


def test_layers_and_months_count_by_their_bounds_and_stations_equally():
    file = xr.Dataset(
        {"t": (("z", "station"), np.ones((2, 3))), "edges": (("z", "two"), [[0, 1], [1, 4]])},
        {
            "z": ("z", [0.5, 2.5], {"bounds": "edges"}),
            "lat": ("station", [0, 60, 80]),
            "lon": ("station", [1, 2, 3]),
        },
    )
    field = with_geometry(file.t, "t", {name: file[name] for name in file.variables})
    assert cell_weights(field).on(field).tolist() == [[1, 1, 1], [3, 3, 3]]


@pytest.mark.parametrize("kind", ["latitude", "bounds", "measure"])
def test_indices_follow_the_area_through_every_file(tmp_path, kind):
    runs = run_on(globe(kind), *(xr.Variable("run", RUNS[name].values) for name in "ab"))
    runs.to_netcdf(tmp_path / "o.nc")
    from_file = imported(tmp_path, RUNS, outputs="t", output_file="o.nc").out["t"]
    for y in (from_file, runs):
        gasp.fit(RUNS, y, "robustgasp", trend="linear").save(tmp_path / "emulator.nc")
        emulator, inputs = gasp.load(tmp_path / "emulator.nc"), {"a": [0.1, 0.8], "b": [0.1, 0.8]}
        indices = gasp.sobol(emulator, inputs, draws=0)
        assert_allclose(indices["first"], [POLAR, 1 - POLAR], atol=1e-4)
        assert indices.cell_weights != "none"
    equal = gasp.sobol(emulator, inputs, weights="none", draws=0)
    assert_allclose(equal["first"][0], globe(kind).polar.mean(), atol=1e-4)
    assert equal.cell_weights == "none"


def test_a_study_says_which_weights_it_used_and_what_it_doubts(tmp_path):
    body = """
        import xarray as xr
        t = ("cell", [a, b])
        return xr.Dataset({"t": t, "size": ("cell", [1.0, 3.0]), "converged": int(a < 0.9)})
    """
    outputs = {"t": {}, "mean": {"key": "t", "reduce": "mean"}}
    bench = Bench(tmp_path, body, outputs=outputs, analysis={"cell_weights": {"t": "size"}})
    bench.run()
    before = bench.plan().digests["gather"]
    bench.set(analysis={"cell_weights": {"t": "size", "mean": "size"}})
    assert bench.plan().digests["gather"] != before and bench.run() == 0
    for step in ("fit", "validate", "indices", "screen", "summarise"):
        carry_out(bench.plan(), step)
    summary = json.loads((bench.results / "summary.json").read_text())
    for name, share in [("t", 0.25), ("mean", 0.1)]:
        assert summary["outputs"][name]["first"]["a"] == pytest.approx(share, abs=0.01)
        assert summary["outputs"][name]["cell_weights"] == "size"
    assert "converged = 0" in summary["study_warnings"][0]
