"""A run whose levels were written with few digits has been made, and is not proposed again."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import gasp
from gasp.design.inputs import parse_inputs

EVEN = {"range": [0, 1], "levels": 7}
LOGARITHMIC = {"range": [1e-3, 1], "levels": 8, "distribution": "loguniform"}


def grid_of(inputs):
    levels = [spec.atoms()[0] for spec in parse_inputs(inputs).values()]
    return pd.DataFrame(product(*levels), columns=list(inputs)).sample(frac=1, random_state=0)


def rows(table):
    return set(table.itertuples(index=False))


@pytest.mark.parametrize(("spec", "digits"), [(EVEN, "{:.8f}"), (EVEN, "{:.1f}"), (LOGARITHMIC, "{:.2g}")])
def test_exactly_the_combinations_that_are_left_are_proposed(spec, digits):
    grid = grid_of(inputs := {"i": {"range": [1, 4], "integer": True}, "l": spec})
    written = grid.assign(l=[float(digits.format(value)) for value in grid["l"]])
    x, failed = written[:20], written[20:21]
    emulator = gasp.fit(x, np.sin(x["i"]) * x["l"], "robustgasp")
    assert rows(gasp.propose(emulator, len(grid) - 20, inputs)) == rows(grid[20:])
    with pytest.warns(gasp.GaspWarning):
        assert rows(gasp.propose(emulator, len(grid), inputs, failed=failed)) <= rows(grid[21:])


def test_a_run_between_two_levels_is_neither():
    grid = grid_of(inputs := {"i": {"levels": [1, 2]}, "l": EVEN})
    x = grid.assign(l=grid["l"] + 0.01)
    emulator = gasp.fit(x, x["i"] * np.sin(3 * x["l"]), "robustgasp")
    assert rows(gasp.propose(emulator, len(grid), inputs)) == rows(grid)
