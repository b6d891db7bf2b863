"""Concentration in a long narrow channel after a spill at its origin and a later one downstream."""

import argparse
import json
from pathlib import Path

import netCDF4
import numpy as np


def plume(mass, diffusion, distance, age):
    """One-dimensional diffusion from a point; nothing before the spill."""
    spread = 4 * diffusion * np.where(age > 0, age, np.inf)
    return mass / np.sqrt(np.pi * spread) * np.exp(-(distance**2) / spread)


parser = argparse.ArgumentParser(description=__doc__)
for name in ("mass", "diffusion", "place", "delay"):
    parser.add_argument(f"--{name}", type=float, required=True)
given = parser.parse_args()

x, time = np.linspace(0, 3, 31), np.linspace(3, 60, 20)
first = plume(given.mass, given.diffusion, x[:, None], time)
second = plume(given.mass, given.diffusion, x[:, None] - given.place, time - given.delay)
concentration = first + second

with netCDF4.Dataset("field.nc", "w") as file:
    for name, points, units in (("x", x, "km"), ("time", time, "h")):
        file.createDimension(name, len(points))
        file.createVariable(name, "f8", name)[:] = points
        file[name].units = units
    file.createVariable("c", "f8", ("x", "time"))[:] = concentration
    file["c"].units = "kg/km"

gauge = np.argmin(np.abs(x - 2.5))
Path("result.json").write_text(json.dumps({"peak": concentration[gauge].max()}))
