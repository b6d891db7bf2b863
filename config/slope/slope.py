"""The factor of safety of a long slope of soil on rock. Below 1, it slides."""

import numpy as np
import xarray as xr

WATER = 9.81  # kN/m³
ANGLES = np.arange(20.0, 46.0)


def simulate(cohesion, friction, soil_depth, water_height, sand, silt, clay):
    unit_weight = 20.5 * sand + 18.5 * silt + 16.5 * clay
    angle, load = np.radians(ANGLES), unit_weight * soil_depth
    grip = (load - WATER * water_height) * np.cos(angle) ** 2 * np.tan(np.radians(friction))
    safety = (cohesion + grip) / (load * np.sin(angle) * np.cos(angle))
    by_angle = xr.DataArray(safety, {"angle": ("angle", ANGLES, {"units": "degrees"})})
    return {"safety": float(by_angle.sel(angle=30)), "safety_by_angle": by_angle}
