"""What the examples' results must show. Usage: expect.py NAME RESULTS..."""

import json
import sys
from pathlib import Path

import numpy as np
import xarray as xr


def outputs(results):
    summary = json.loads((results / "summary.json").read_text())
    assert summary["runs"]["failed"] == 0
    assert (results / "report.html").stat().st_size > 10_000
    return summary["outputs"]


def borehole(results):
    total = outputs(results)["flow"]["total"]
    assert abs(total["rw"] - 0.867) <= 0.01, total
    assert max(total["r"], total["Tu"], total["Tl"]) < 0.001, total


def piston(results):
    total = outputs(results)["cycle"]["total"]
    assert json.loads((results / "summary.json").read_text())["adaptation"]["stopped"] == "tolerance"
    # By Monte Carlo on the simulator itself.
    assert abs(total["area"] - 0.600) <= 0.02 and abs(total["volume"] - 0.353) <= 0.02, total


def spill(results):
    outputs(results)
    with xr.open_dataset(results / "indices" / "concentration.nc") as indices:
        assert indices.x.units == "km" and indices.time.units == "h"
        # The second spill cannot matter before it happens.
        assert indices.total_map.sel(input="place", time=slice(10, 29)).median() < 0.05
        assert indices.total_map.sel(input="place", time=slice(33, 40)).median() > 0.5


def circuit(results):
    # The cut-off goes as 1/sqrt(R1 R2 C1 C2), and the capacitors vary four times as much as the resistors.
    total = outputs(results)["cutoff"]["total"]
    assert total["C1"] + total["C2"] > 0.8 and total["gbw"] < 0.01, total


def flood(results):
    total = outputs(results)["depth"]["total"]
    assert max(total, key=total.get) == "rain", total
    with xr.open_dataset(results / "indices" / "depth.nc") as indices:
        assert set(indices.total_map.dims) == {"input", "y", "x"}


def mpi(results):
    # The peak is 100 exp(-10 (π² diffusivity / length² + loss)).
    with xr.open_dataset(results / "ensemble.nc") as runs:
        exact = 100 * np.exp(-10 * (runs.diffusivity * (np.pi / runs.length) ** 2 + runs.loss))
        np.testing.assert_allclose(runs.peak, exact, rtol=0.005)


def slope(results):
    with xr.open_dataset(results / "ensemble.nc") as runs:
        assert (runs.water_height < runs.soil_depth).all()
        np.testing.assert_allclose(runs.sand + runs.silt + runs.clay, 1)
    safety = outputs(results)["safety"]
    assert max(safety["shapley"], key=safety["shapley"].get) == "water_height", safety
    assert safety["quality"] == "good" and safety["inert"] == ["sand", "silt", "clay"], safety


def same(results, other):
    for kind in ("first", "total"):
        ours, theirs = (list(outputs(folder)["flow"][kind].values()) for folder in (results, other))
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


check = {
    function.__name__: function for function in (borehole, piston, spill, circuit, flood, mpi, slope, same)
}[sys.argv[1]]
check(*map(Path, sys.argv[2:]))
