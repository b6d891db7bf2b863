import os
from pathlib import Path

import pytest

# The tests run side by side, one a core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def shared_data():
    """The folder of other people's ensembles, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real ensembles in ../shared/data are absent")
    return SHARED / "data"


@pytest.fixture
def vignette_emulator(shared_data):
    """The borehole model at the parameters printed in the GaSP vignette."""
    import pandas as pd

    import gasp

    runs = pd.read_csv(shared_data / "borehole/train.csv")
    theta = [5.767699e01, 0, 0, 1.433571e-06, 0, 2.366557e-06, 1.695619e-07, 2.454376e-09]
    smoothness = [2, 2, 2, 2, 2, 2, 2 - 2.494862e-03, 2]
    return gasp.fit(
        runs.drop(columns="y"), runs["y"], "gasp", theta=theta, smoothness=smoothness, variance=38783.7
    )
