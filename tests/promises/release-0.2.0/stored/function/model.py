import math
import os
from pathlib import Path

import xarray as xr

PLACES = [0.0, 0.5, 1.0, 2.0]


def simulate(load, span, wood, scale, seed):
    with open(Path(__file__).with_name("calls"), "a") as calls:
        print(load, span, wood, seed, file=calls)
    if load > 1 + 13 / 14:
        os._exit(3)  # a traceback would put the folder of the study into the ensemble
    sag = scale * load * math.sqrt(span) + {"oak": 0, "pine": 1}[wood] + math.sin(3 * load)
    curve = [load * math.cos(place * span / 4) + place for place in PLACES]
    area = ("place", [1.0, 1.0, 2.0, 3.0])
    return {"sag": sag, "curve": xr.DataArray(curve, {"place": PLACES, "area": area}, "place")}
