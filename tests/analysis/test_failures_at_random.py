"""A wide table's failures get the slow emulator only if a quick one sees something in them."""

import numpy as np
import pandas as pd
import pytest

from gasp.analysis import failures


@pytest.mark.parametrize(("cause", "presets"), [("chance", ["robustgasp"]), ("sum", ["robustgasp", "auto"])])
def test_failures_at_random_are_not_searched_at_length(monkeypatch, cause, presets):
    rng, asked, fit = np.random.default_rng(0), [], failures.fit
    x = pd.DataFrame(rng.random((250, 20))).add_prefix("x")
    failed = rng.random(250) < 0.1 if cause == "chance" else (x.x0 + x.x1 + x.x2 > 2.15).to_numpy()

    def only_quickly(x, y, preset="auto", **options):
        asked.append(preset)
        if preset == "auto":
            raise failures.GaspError("too slow for a test")
        return fit(x, y, preset, **options)

    monkeypatch.setattr(failures, "fit", only_quickly)
    failures.failure_drivers(x, failed)
    assert asked == presets
