"""Maximin Latin hypercubes, new or grown around runs that exist."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from os import PathLike
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.design.distributions import atom_index
from gasp.design.exchange import spread
from gasp.design.inputs import MAX_INPUTS, Input, absent_categories, parse_inputs
from gasp.design.joint.distribution import Joint
from gasp.design.joint.filling import fill_region
from gasp.design.joint.relations import relations_of
from gasp.errors import GaspError, GaspWarning

MAX_RUNS = 100_000

Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator


@overload
def maximin_lhs(n: int, inputs: int, seed: Seed = 0, *, dependence: Any = None) -> NDArray[np.float64]: ...
@overload
def maximin_lhs(
    n: int, inputs: Mapping[str, Any], seed: Seed = 0, *, dependence: Any = None
) -> pd.DataFrame: ...
def maximin_lhs(
    n: int, inputs: int | Mapping[str, Any], seed: Seed = 0, *, dependence: Any = None
) -> NDArray[np.float64] | pd.DataFrame:
    """Make a design: a Latin hypercube whose two closest runs are far apart.

    A continuous input has one run in each of `n` equally likely intervals. Each level or category has its
    share of the runs, to within one, except that the commonest give way so that every listed one has a run. A
    warning names any category that has none even so.

    Parameters
    ----------
    n : int
        The number of runs. About ten for each input are a good start.
    inputs : int or dict or str or Path
        The number of inputs, or their distributions as under `inputs` in a study file, or a SALib problem or
        its file.
    seed : int
        The seed of the random numbers. The same seed gives the same design.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file. The runs then fill the
        region where the inputs lie together, and none breaks a constraint. An input that is constrained, a
        fraction or sampled follows its joint distribution and not the equally likely intervals.

    Returns
    -------
    design : ndarray or DataFrame
        It has one row for each run. For a number of inputs it is an array in the unit cube, and otherwise a
        DataFrame in the inputs' units.

    References
    ----------
    - Morris and Mitchell (1995). Exploratory designs for computational experiments. *Journal of Statistical
      Planning and Inference* 43, 381–402.

    Examples
    --------
    >>> import gasp
    >>> gasp.maximin_lhs(10, 3, seed=1).shape
    (10, 3)
    >>> inputs = {"depth": [10, 50], "soil": {"categories": ["sand", "clay"]}}
    >>> x = gasp.maximin_lhs(4, inputs, seed=1)
    >>> sorted(x["depth"] // 10), sorted(x["soil"])
    ([1.0, 2.0, 3.0, 4.0], ['clay', 'clay', 'sand', 'sand'])
    """
    _check_count("runs", n, 1, MAX_RUNS)
    if isinstance(inputs, Mapping | str | PathLike):
        specs = parse_inputs(inputs)
        design = _new_runs(pd.DataFrame(columns=list(specs)), n, specs, seed, dependence)
        for note in absent_categories(specs, design):
            warnings.warn(note, GaspWarning, stacklevel=2)
        return design
    if dependence:
        raise GaspError("`dependence` names inputs, so give `inputs` by name, as in {'a': [0, 1]}.")
    _check_count("inputs", inputs, 1, MAX_INPUTS)
    return maximin_lhs(n, {str(column): (0, 1) for column in range(inputs)}, seed).to_numpy(copy=True)


def extend_design(
    existing: pd.DataFrame, extra: int, inputs: Mapping[str, Any], seed: Seed = 0, *, dependence: Any = None
) -> pd.DataFrame:
    """The `existing` runs, unchanged and in order, followed by `extra` new ones that fill the gaps.

    Each input is divided afresh into as many intervals as there will be runs, and new runs take only
    empty ones. So a Latin hypercube grown to a multiple of its size is a Latin hypercube again.
    """
    specs = parse_inputs(inputs)
    _check_count("added runs", extra, 0, MAX_RUNS - len(existing))
    existing = existing[list(specs)]
    parts = [existing, _new_runs(existing, extra, specs, seed, dependence)]
    return pd.concat([part for part in parts if len(part)] or [existing], ignore_index=True)


def _check_count(what: str, count: Any, least: int, most: int) -> None:
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= int(count) <= most:
        raise GaspError(
            f"The number of {what} must be a whole number from {least} to {most:,}, not {count!r}."
        )


def _new_runs(
    existing: pd.DataFrame, extra: int, specs: dict[str, Input], seed: Seed, dependence: Any
) -> pd.DataFrame:
    _check_count("inputs", len(specs), 1, MAX_INPUTS)
    try:
        rng = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise GaspError(f"The seed must be a whole number, 0 or more, not {seed!r}.") from None
    varied = {name: spec for name, spec in specs.items() if spec.kind != "fixed"}
    kept = len(existing)
    points = np.empty((kept + extra, len(varied)))  # every input on the scale of its probability
    for column, (name, spec) in enumerate(varied.items()):
        fill = _fill_strata if spec.kind == "continuous" else _fill_levels
        old, new = fill(spec, existing[name].to_numpy(), extra, rng)
        points[:, column] = np.append(old, rng.permutation(new))
    relations = relations_of(dependence, specs)
    if relations.from_runs:
        raise GaspError("A new design has no runs to take its dependence from. Give those as a `sample`.")
    if not relations:
        order = spread(points, np.array([spec.kind == "category" for spec in varied.values()]), kept, rng)
        points = np.take_along_axis(points, order, axis=0)
    unit = dict(zip(varied, points[kept:].T, strict=True))
    runs = pd.DataFrame(
        {name: spec.quantile(unit.get(name, np.zeros(extra))) for name, spec in specs.items()}
    )
    if not (relations and extra):
        return runs
    joint = Joint(specs, relations)
    return joint.table(fill_region(joint, joint.numbers(existing), joint.numbers(runs), rng))


def _fill_strata(
    spec: Input, values: NDArray[Any], extra: int, rng: np.random.Generator
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The positions of the old values, and of new ones in evenly chosen empty strata."""
    old, strata = spec.cdf(values), len(values) + extra
    empty = np.setdiff1d(np.arange(strata), np.minimum(old * strata, strata - 1).astype(int))
    chosen = empty[((np.arange(extra) + rng.random()) * len(empty) / max(extra, 1)).astype(int)]
    # Not the centres, which a test design would share; not the edges, where rounding changes the stratum.
    return old, (chosen + 0.1 + 0.8 * rng.random(extra)) / strata


def _fill_levels(
    spec: Input, values: NDArray[Any], extra: int, rng: np.random.Generator
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The positions of the old values, and of new ones shared out among the levels that are owed runs."""
    _, probabilities = spec.atoms()
    middles, old = np.cumsum(probabilities) - probabilities / 2, atom_index(spec, values)
    owed = np.maximum(probabilities * (len(old) + extra) - np.bincount(old, minlength=len(middles)), 0)
    marks = (np.arange(extra) + rng.random()) * owed.sum() / max(extra, 1)
    new = np.searchsorted(np.cumsum(owed)[:-1], marks, side="right")
    for level in np.argsort(-probabilities, kind="stable") if spec.is_listed and extra else ():
        counts = np.bincount(np.append(old, new), minlength=len(middles))
        if not counts[level] and counts[new].max() > 1:
            new[counts[new].argmax()] = level
    return middles[old], middles[new]
