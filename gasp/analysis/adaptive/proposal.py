"""`gasp.propose`: the runs that would improve an emulator most."""

import warnings
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from gasp.analysis.adaptive.batch import choose_batch
from gasp.analysis.adaptive.least_error import LeastError
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.design.inputs import parse_inputs
from gasp.emulator.emulator import Emulator, fitted_model
from gasp.emulator.fitted_model import FittedModel
from gasp.errors import GaspError, GaspWarning

MAX_BATCH = 500


def propose(
    emulator: Emulator | Sequence[Emulator],
    runs: int,
    inputs: Mapping[str, Any] | None = None,
    *,
    dependence: Any = None,
    failed: Any = None,
    weights: Any = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Choose the next runs to make.

    They are chosen together, to be run in parallel, so as to lower the emulator's squared error over the
    inputs' distributions.

    Parameters
    ----------
    emulator : Emulator or list of Emulator
        The emulator to improve. In a list, each counts by its error over its output's variance.
    runs : int
        How many runs to propose.
    inputs : dict, optional
        Each input's distribution, as under `inputs` in a study file, or a SALib problem. By default each
        input is uniform over its range in the runs.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file. The new runs meet all its
        constraints.
    failed : array_like or DataFrame, optional
        The inputs of runs that failed. The new runs keep away from where those cluster.
    weights : array_like or str or list, optional
        The weights of a field's cells, as in `gasp.sobol`, or a list of them for a list of emulators.
    seed : int
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    design : DataFrame
        It has one row for each new run, in the inputs' units. If every combination of levels has been run, it
        is shorter than asked for, and a warning says so.

    Notes
    -----
    A point is repeated only for a simulator that is noisy, and only where that gains about as much as a new
    one.

    References
    ----------
    - Sacks, Welch, Mitchell and Wynn (1989). Design and analysis of computer experiments. *Statistical
      Science* 4, 409–423.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
    >>> new = gasp.propose(emulator, 3, inputs)
    >>> new.shape, list(new)
    ((3, 2), ['a', 'b'])
    """
    models, cell_weights = _checked(emulator, runs, weights)
    # Its inputs describe the points, and the others look theirs up by name.
    lead = max(models, key=lambda model: len(model.coding.names))
    space, rng = Space(lead, inputs, dependence), np.random.default_rng(seed)
    failures = space.snapped(_failed_points(lead, space, failed))
    with lead.threads():
        acquisition = LeastError(models, cell_weights, lead, space, int(rng.integers(2**32)))
        picks = choose_batch(acquisition, lead, space, failures, runs, rng)
    if len(picks) < runs:
        warnings.warn(
            f"Only {len(picks)} of the {runs} runs are worth making: every other combination of the inputs' "
            "levels has been run, or is likely to fail.",
            GaspWarning,
            stacklevel=2,
        )
    return _as_table(lead, space, inputs, picks)


def _checked(emulator: Any, runs: Any, weights: Any) -> tuple[list[FittedModel], list[Any]]:
    is_list = isinstance(emulator, list | tuple)
    models = [fitted_model(one) for one in (emulator if is_list else [emulator])]
    if not models:
        raise GaspError("The list of emulators is empty. Give at least one from `gasp.fit(x, y)`.")
    if isinstance(runs, bool) or not isinstance(runs, int | np.integer) or not 1 <= runs <= MAX_BATCH:
        raise GaspError(
            f"`runs` is {runs!r}, but must be a whole number from 1 to {MAX_BATCH}. For more, make those, "
            "fit again and ask again."
        )
    if not is_list or weights is None:
        return models, [weights] * len(models)
    if not isinstance(weights, list | tuple) or len(weights) != len(models):
        raise GaspError("For a list of emulators, `weights` must be a list with an entry, or None, for each.")
    return models, list(weights)


def _failed_points(model: FittedModel, space: Space, failed: Any) -> Array:
    """Without those in a category that has never worked, since the emulator proposes none of it."""
    if failed is None or (isinstance(failed, Sized) and not len(failed)):
        return np.empty((0, len(space)))
    if isinstance(failed, pd.DataFrame):
        if not model.coding.named and set(space.names) <= set(failed):
            failed = failed[space.names].set_axis(model.coding.names, axis=1)
        for name, labels in model.coding.categories.items():
            failed = failed[failed[name].astype(str).isin(labels)] if name in failed else failed
    try:
        return model.coding.encode(failed)
    except GaspError as error:
        raise GaspError(f"`failed` must be a table of the failed runs' inputs. {error}") from error


def _as_table(model: FittedModel, space: Space, inputs: Any, values: Array) -> pd.DataFrame:
    """With the columns, their order and their types that `gasp.maximin_lhs` gives."""
    table = model.coding.decode(values).set_axis(space.names, axis=1)
    specs = dict(zip(space.names, space.specs, strict=True)) if inputs is None else parse_inputs(inputs)
    columns = {}
    for name, spec in specs.items():
        usual = spec.quantile(np.full(len(table), 0.5))
        columns[name] = (
            table[name].to_numpy(object if spec.categories else usual.dtype) if name in table else usual
        )
    return pd.DataFrame(columns)
