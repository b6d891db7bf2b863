from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture
def shared_data():
    """The folder of other people's ensembles, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real ensembles in ../shared/data are absent")
    return SHARED / "data"
