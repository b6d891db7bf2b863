"""`gasp.effects`: the output averaged over all inputs but one, or all but two."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from gasp.analysis.gap_warnings import gap_warnings, own_dependence_warnings, warn
from gasp.analysis.gaps import design_gaps, unseen_shares
from gasp.analysis.sensitivity.averages import Averages
from gasp.analysis.sensitivity.indices import sobol
from gasp.analysis.sensitivity.local_effects import LocalEffects
from gasp.analysis.shapley.shares import shapley
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.emulator.data.cells import ChosenCells
from gasp.emulator.emulator import Emulator, check_levels, fitted_model
from gasp.errors import GaspError

MAX_PAIRS = 12
_MAX_VALUES = 2_000_000  # in each main-effect variable of a field, which is thinned to fit


def effects(
    emulator: Emulator,
    inputs: Mapping[str, Any] | None = None,
    *,
    dependence: Any = None,
    main_threshold: float = 0.0,
    joint_threshold: float = 0.01,
    points: int = 21,
    level: float = 0.95,
    cells: Mapping[str, Any] | None = None,
    indices: xr.Dataset | None = None,
) -> xr.Dataset:
    """Compute how the output changes with each input, and with pairs of inputs.

    A main effect is the output at one value of an input, averaged over all the others. A joint effect holds
    two inputs fixed. Both are in the output's units.

    Parameters
    ----------
    emulator : Emulator
        An emulator from `gasp.fit` or `gasp.load`.
    inputs : dict, optional
        Each input's distribution, as under `inputs` in a study file, or a SALib problem. By default each
        input is uniform over its range in the runs.
    dependence : dict, optional
        How the inputs depend on each other, as under `dependence` in a study file. The main effects are then
        accumulated local effects, which visit only points where the inputs lie, and the attribute `method`
        says so. There are then no joint effects.
    main_threshold : float
        An input whose first-order index is below this gets NaN for its main effect. With a `dependence` the
        threshold is on the Shapley effect.
    joint_threshold : float
        A pair whose second-order index is below this is left out.
    points : int
        At how many values of each input the effects are computed, from 2 to 1,000.
    level : float
        The probability that each interval should hold, between 0 and 1.
    cells : dict, optional
        Part of a field, picked by its coordinates as in xarray's `sel`, such as `{"time": [0, 10]}`. Without
        it, a very large field is thinned.
    indices : xarray.Dataset, optional
        The result of `gasp.sobol` or `gasp.shapley` for the same inputs, which saves computing it again.

    Returns
    -------
    result : xarray.Dataset
        It has these variables:

        - `main`, `main_sd`, `main_lower` and `main_upper` over (`input`, `point`), at the input's `value`, or
          its `label` for a category. A field's have its dimensions too.
        - `joint` and `joint_sd` over (`pair`, `point`, `other_point`), for the inputs `pair_first` and
          `pair_second`. A field's are at its most variable cell among those shown, which the attribute
          `joint_cell` names.
        - `average` and `average_sd`, over all the inputs.

    References
    ----------
    - Schonlau and Welch (2006). Screening the input variables to a computer model via analysis of variance
      and visualization. In *Screening*, 308–327. Springer.
    - Apley and Zhu (2020). Visualizing the effects of predictor variables in black box supervised learning
      models. *Journal of the Royal Statistical Society B* 82, 1059–1086.

    Examples
    --------
    >>> import gasp
    >>> inputs = {"a": [0, 1], "b": [0, 1]}
    >>> x = gasp.maximin_lhs(20, inputs, seed=1)
    >>> emulator = gasp.fit(x, x["a"] ** 2 + x["b"], "robustgasp")
    >>> effect = gasp.effects(emulator, inputs, points=3).sel(input="a")
    >>> effect["value"].values, effect["main"].values.round(2)
    (array([0. , 0.5, 1. ]), array([0.5 , 0.75, 1.5 ]))
    """
    model = fitted_model(emulator)
    if not 2 <= points <= 1000:
        raise GaspError(f"`points` is {points}, but must be from 2 to 1000.")
    space, outputs = Space(model, inputs, dependence), model.outputs
    levels = check_levels(level)
    averages: Averages | LocalEffects
    if space.is_dependent:
        averages, shown, pairs = LocalEffects(model, space, level), list(range(len(space))), []
        if main_threshold:
            if indices is None or "shapley" not in indices:
                indices = shapley(emulator, inputs, dependence=dependence, draws=0)
            shown = np.flatnonzero(~(indices["shapley"].values < main_threshold)).tolist()
        if indices is None:
            warn([*own_dependence_warnings(space), *gap_warnings(design_gaps(model, space), space.names)])
        grids = [_local_grid(space, averages, m, points) for m in range(len(space))]
    else:
        if indices is not None and "second" not in indices:
            raise GaspError("These `indices` are for dependent inputs. Give their `dependence` too.")
        indices = sobol(emulator, inputs, draws=0) if indices is None else indices
        averages, second = Averages(model, space, levels), indices["second"].values
        shown = np.flatnonzero(~(indices["first"].values < main_threshold)).tolist()
        pairs = [pair for pair in combinations(range(len(space)), 2) if second[pair] >= joint_threshold]
        pairs = sorted(pairs, key=lambda pair: -second[pair])[: MAX_PAIRS if joint_threshold else None]
        grids = [_grid(space, m, points) for m in range(len(space))]
    width = max(len(values) for values, _ in grids)
    value, label = np.full((len(space), width), np.nan), np.full((len(space), width), "", object)
    for m, (values, labels) in enumerate(grids):
        value[m, : len(values)], label[m, : len(labels)] = values, labels

    limit = (
        _MAX_VALUES // value.size // (8 if isinstance(averages, LocalEffects) or averages.transformed else 1)
    )
    chosen = (
        model.chosen_cells(cells).positions if cells else _thinned(outputs.template, limit, outputs.variance)
    )
    picked = ChosenCells(outputs, chosen)
    columns, source, varies = picked.columns, picked.source, picked.varies
    if not len(columns):
        raise GaspError("None of the chosen `cells` varies between runs, so they have no effects.")
    main = np.full((4, len(space), width, len(columns)), np.nan)
    average = np.empty((2, len(columns)))
    peak = columns[outputs.variance[outputs.active[columns]].argmax()]
    joint = np.full((2, len(pairs), width, width), np.nan)
    with model.threads():
        for block in outputs.blocks(columns, rows=averages.values_per_cell(width)):
            where = np.searchsorted(columns, block.columns)
            average[:, where] = averages.average(block)
            for m in shown:
                grid = grids[m][0]
                main[:, m, : len(grid)][..., where] = averages.effect(block, m, grid, average[:, where])
        for row, pair in enumerate(pairs):
            assert isinstance(averages, Averages)
            mesh = np.meshgrid(*(grids[m][0] for m in pair), indexing="ij")
            e = averages.over_all_but(
                outputs.block(np.array([peak])), {m: axis.ravel() for m, axis in zip(pair, mesh, strict=True)}
            )
            joint[:, row, : mesh[0].shape[0], : mesh[0].shape[1]] = np.reshape(
                [e.mean, e.sd], (2, *mesh[0].shape)
            )

    # What may hide in a gap of the design could bend that input's effect, and shift every other.
    unseen = unseen_shares(design_gaps(model, space), len(space))
    hidden = np.outer(np.maximum(unseen, unseen.max() / 4), outputs.variance[outputs.active[columns]])[
        :, None
    ]
    if unseen.any():
        reach = np.hypot(main[2:] - main[0], ndtri((1 + level) / 2) * np.sqrt(hidden))
        main[1:] = np.sqrt(main[1] ** 2 + hidden), main[0] - reach[0], main[0] + reach[1]
        average[1] = np.sqrt(average[1] ** 2 + hidden.min(axis=(0, 1)))
        joint[1] = np.sqrt(joint[1] ** 2 + unseen.max() * outputs.variance[outputs.active[peak]])

    def on_cells(values: Array, *dims: str) -> tuple[tuple[Any, ...], Array, dict[str, Any]]:
        full = np.full((*values.shape[:-1], chosen.size), np.nan)
        full[..., varies] = values[..., source]
        return (*dims, *chosen.dims), full.reshape((*values.shape[:-1], *chosen.shape)), outputs.units

    names = np.array(space.names, object)[np.array(pairs, int).reshape(-1, 2)]
    return xr.Dataset(
        {
            **{
                name: on_cells(v, "input", "point")
                for name, v in zip(("main", "main_sd", "main_lower", "main_upper"), main, strict=True)
            },
            **{name: on_cells(v) for name, v in zip(("average", "average_sd"), average, strict=True)},
            **{
                name: (("pair", "point", "other_point"), v, outputs.units)
                for name, v in zip(("joint", "joint_sd"), joint, strict=True)
            },
        },
        {
            **chosen.coords,
            **space.coords,
            "value": (("input", "point"), value),
            "label": (("input", "point"), label.astype(str)),
            "input_scale": ("input", [_scale(space, m) for m in range(len(space))]),
            "pair_first": ("pair", names[:, 0].astype(str)),
            "pair_second": ("pair", names[:, 1].astype(str)),
        },
        {"output": outputs.name, "level": level}
        | ({"method": "accumulated local effects"} if space.is_dependent else {})
        | ({"joint_cell": outputs.describe_cell(outputs.active[peak])} if outputs.shape else {}),
    )


def _scale(space: Space, m: int) -> str:
    spec = space.specs[m]
    if spec.kind != "continuous":
        return "category" if spec.kind == "category" else "discrete"
    return "log" if spec.distribution in ("loguniform", "lognormal") else "linear"


def _grid(space: Space, m: int, points: int) -> tuple[Array, list[str]]:
    """Values spread over the input's range, or over the middle 99% of a distribution without one."""
    spec = space.specs[m]
    if spec.kind == "continuous":
        low, high = (
            end if np.isfinite(end) and (spec.range or _scale(space, m) != "log") else float(spec.quantile(u))
            for end, u in zip(spec.bounds(), (0.005, 0.995), strict=True)
        )
        return (np.geomspace if _scale(space, m) == "log" else np.linspace)(low, high, points), []
    values = spec.atoms()[0]
    if spec.kind == "category":
        return space.coded(m, values), values.tolist()
    return space.coded(m, values[np.unique(np.linspace(0, len(values) - 1, points).round().astype(int))]), []


def _local_grid(space: Space, local: LocalEffects, m: int, points: int) -> tuple[Array, list[str]]:
    """Only the values that the other inputs leave it."""
    values, labels = _grid(space, m, points)
    if space.specs[m].kind != "continuous":
        occur = local.occur(m, values)
        return values[occur], [label for label, is_kept in zip(labels, occur, strict=False) if is_kept]
    if not space.joint.is_tied[m]:
        return values, labels
    low, high = local.span(m)
    spaced = np.geomspace if _scale(space, m) == "log" and low > 0 else np.linspace
    values = np.unique(spaced(low, high, points))
    is_kept = local.are_possible(m, values)
    is_kept[[0, -1]] = True
    return values[is_kept], []


def _thinned(template: xr.DataArray, limit: int, variance: Array) -> xr.DataArray:
    """Every few cells along each dimension, passing through the most variable one."""
    strides = [1] * template.ndim
    while math.prod(
        sizes := [-(-size // stride) for size, stride in zip(template.shape, strides, strict=True)]
    ) > max(limit, 1):
        strides[int(np.argmax(sizes))] += 1
    peak = np.unravel_index(np.nanargmax(variance), template.shape) if template.ndim else ()
    return template[tuple(slice(at % stride, None, stride) for at, stride in zip(peak, strides, strict=True))]
