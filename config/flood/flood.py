"""The greatest water depth during a storm over a winding valley, from Landlab's OverlandFlow."""

import numpy as np
import xarray as xr
from landlab import RasterModelGrid
from landlab.components import OverlandFlow

ROWS, COLUMNS, SPACING = 40, 30, 20.0
DRAINING_SECONDS = 900
LONGEST_STEP = 5.0


def valley():
    """Falls to the south, where the water leaves, with a hollow beside the stream."""
    grid = RasterModelGrid((ROWS, COLUMNS), xy_spacing=SPACING)
    x, y = grid.x_of_node, grid.y_of_node
    stream = 290 + 70 * np.sin(y / 130)
    hollow = np.exp(-((x - 400) ** 2 + (y - 480) ** 2) / 70**2)
    grid.add_field("topographic__elevation", 0.004 * y + 0.012 * np.hypot(x - stream, 30) - hollow, at="node")
    grid.add_zeros("surface_water__depth", at="node")
    grid.set_closed_boundaries_at_grid_edges(True, True, True, False)
    return grid


def simulate(rain, duration, roughness, losses):
    grid = valley()
    flow = OverlandFlow(grid, mannings_n=roughness, steep_slopes=True)
    deepest = np.zeros(grid.number_of_nodes)
    for seconds, millimetres_an_hour in ((60 * duration, rain - losses), (DRAINING_SECONDS, 0.0)):
        flow.rainfall_intensity = millimetres_an_hour / 3.6e6
        while seconds > 0:
            step = min(flow.calc_time_step(), LONGEST_STEP, seconds)
            flow.run_one_step(step)
            seconds -= step
            np.maximum(deepest, grid.at_node["surface_water__depth"], out=deepest)

    depth = deepest.reshape(ROWS, COLUMNS)[1:-1, 1:-1]
    hectares = np.sum(depth > 0.05) * SPACING**2 / 1e4
    return xr.Dataset(
        {
            "depth": (("y", "x"), depth, {"units": "m", "long_name": "greatest depth"}),
            "flooded_area": ((), hectares, {"units": "ha", "long_name": "area under more than 5 cm"}),
        },
        {
            "y": ("y", SPACING * np.arange(1, ROWS - 1), {"units": "m"}),
            "x": ("x", SPACING * np.arange(1, COLUMNS - 1), {"units": "m"}),
        },
    )
