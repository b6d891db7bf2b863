"""Libraries load much of themselves only when first used. The step server uses each once, for every step."""

import warnings


def compiler() -> None:
    import xarray as xr
    from numba.core.registry import cpu_target

    from gasp.core import threads

    cpu_target.target_context.refresh()
    xr.backends.list_engines()
    threads.available()


def analyses() -> None:
    import numpy as np
    import pandas as pd

    import gasp

    x = pd.DataFrame(np.random.default_rng(0).random((8, 2)), columns=["a", "b"])
    with warnings.catch_warnings(action="ignore"):
        emulator = gasp.fit(x, x["a"] + x["b"] ** 2, "robustgasp")
        gasp.validate(emulator, x, x["a"])["observed"].to_dataframe().to_csv()


def drawing() -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    from gasp.report.figures.style import house_style

    Image.init()
    with house_style():
        (figure := Figure(figsize=(1, 1))).add_subplot().contourf([[0, 1], [1, 0]])
        FigureCanvasAgg(figure).draw()
