"""`gasp.effects`: the output averaged over all inputs but one, or all but two."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from gasp.analysis.gap_warnings import gap_warnings, own_dependence_warnings, warn
from gasp.analysis.gaps import design_gaps, unseen_shares
from gasp.analysis.sensitivity.indices import sobol
from gasp.analysis.sensitivity.local_effects import LocalEffects
from gasp.analysis.sensitivity.separable import (
    coefficients,
    factors,
    is_separable,
    mean_correlation,
    quadrature,
)
from gasp.analysis.shapley.shares import shapley
from gasp.analysis.space import Space
from gasp.core.arrays import Array
from gasp.core.linalg import product
from gasp.emulator.data.cells import ChosenCells
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.transform import Transform
from gasp.emulator.emulator import Emulator, check_levels, fitted_model
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.parts import Transformed, walk
from gasp.emulator.tree.process import Process
from gasp.emulator.tree.values import Mean, Moments
from gasp.errors import GaspError

MAX_PAIRS = 12
_MAX_VALUES = 2_000_000  # in each main-effect variable of a field, which is thinned to fit
_SAMPLE = 1024  # points to average over where there is no closed form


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
    averages: _Averages | LocalEffects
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
        averages, second = _Averages(model, space, levels), indices["second"].values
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
            assert isinstance(averages, _Averages)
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


@dataclass(frozen=True)
class _Effect:
    """An effect and, if a transform needs them, the predictions (value, sample, cell) it averages."""

    moments: Moments
    spread: Mean

    @classmethod
    def mix(cls, values: Sequence[Self], weights: Array) -> Self:
        return cls(
            Moments.mix([v.moments for v in values], weights), Mean.mix([v.spread for v in values], weights)
        )

    @classmethod
    def stack(cls, values: Sequence[Self]) -> Self:
        return cls(Moments.stack([v.moments for v in values]), Mean.stack([v.spread for v in values]))

    def expand(self, loadings: Array, rest: Self) -> Self:
        return type(self)(
            self.moments.expand(loadings, rest.moments), self.spread.expand(loadings, rest.spread)
        )

    def invert(self, transform: Transform) -> Self:
        """The mean is of the back-transformed predictions; its error is scaled by their typical slope."""
        spread, sd = self.spread.invert(transform), self.moments.sd[:, None]
        change = transform.inverse(self.spread.mean + sd) - transform.inverse(self.spread.mean - sd)
        slope = np.sqrt((change**2).mean(axis=1)) / np.maximum(2 * self.moments.sd, 1e-300)
        scaled = {name: slope * getattr(self.moments, name) for name in ("sd", "below", "above")}
        return type(self)(replace(self.moments, mean=spread.mean.mean(axis=1), **scaled), spread)

    def inflate(self, factor: float) -> Self:
        return type(self)(self.moments.inflate(factor), self.spread)


def _sampling_variance(predictions: Array) -> Array | float:
    """Of the mean over the second axis, from the scatter of its quarters, each an even sample in itself."""
    if not predictions.shape[1]:
        return 0.0
    return np.var([quarter.mean(axis=1) for quarter in np.split(predictions, 4, axis=1)], axis=0, ddof=1) / 4


class _Averages:
    """Predicts averages of the emulator over some of its inputs; such an average is a linear functional."""

    def __init__(self, model: FittedModel, space: Space, levels: Array) -> None:
        self._model, self._space, self._levels = model, space, levels
        self.transformed = any(isinstance(part, Transformed) for part in walk(model.tree))
        self._is_separable = all(map(is_separable, model.tree.leaves()))
        self._sample = space.sample(_SAMPLE, seed=0)
        self._integrals: dict[Process, tuple[Array, Array]] = {}
        self._sampled_factors: dict[Process, Array] = {}

    def values_per_cell(self, points: int) -> int:
        return points * (_SAMPLE if self.transformed or not self._is_separable else 8)

    def average(self, block: Block) -> Array:
        overall = self.over_all_but(block, {})
        return np.array([overall.mean[0], overall.sd[0]])

    def effect(self, block: Block, m: int, grid: Array, _: Array) -> Array:
        e = self.over_all_but(block, {m: grid})
        return np.array([e.mean, e.sd, e.mean - e.below[0], e.mean + e.above[0]])

    def over_all_but(self, block: Block, held: dict[int, Array]) -> Moments:
        def leaf(process: Process, y: Array) -> _Effect:
            average = self._from_neighbours if process.neighbours else self._as_functional
            mean, variance, spread = average(process, y, held)
            at = np.tile(self._model.points.values[0], (len(mean), 1))
            at[:, list(held)] = np.transpose(list(held.values()))
            variance *= process.widening(process.training.features.coordinates(at)) ** 2
            squares = np.outer(variance, process.solve(y).variance)
            if not self.transformed:  # then nothing further up needs the predictions themselves
                squares, spread = squares + _sampling_variance(spread), spread[:, :0]
            return _Effect(process.moments(mean, squares, self._levels), Mean(spread))

        effect = self._model.tree.evaluate(leaf, block)
        moments, error = effect.moments, np.sqrt(_sampling_variance(effect.spread.mean))
        below, above = (np.hypot(side, moments.z * error) for side in (moments.below, moments.above))
        return replace(moments, sd=np.hypot(moments.sd, error), below=below, above=above)

    def _as_functional(
        self, process: Process, y: Array, held: dict[int, Array]
    ) -> tuple[Array, Array, Array]:
        """The averages, their variances in units of σ², and any predictions that were averaged."""
        rows, prior, spread = (self._separable if is_separable(process) else self._sampled)(process, y, held)
        return *process.functionals(rows, prior, y), spread

    def _from_neighbours(
        self, process: Process, y: Array, held: dict[int, Array]
    ) -> tuple[Array, Array, Array]:
        """Likewise. Errors are taken to average out as much at each value held as at the middle one."""
        samples = np.array(list(self._samples(held)))
        x, basis = process.locate(self._model.at(samples.reshape(-1, samples.shape[2])))
        spread, variance = process.posterior.predict(x, basis, process.solve(y))
        spread = spread.reshape(*samples.shape[:2], -1)
        middle = process.posterior.joint_covariance(
            *process.locate(self._model.at(samples[len(samples) // 2]))
        )
        kept = middle.mean() / middle.diagonal().mean()
        return spread.mean(axis=1), kept * variance.reshape(samples.shape[:2]).mean(axis=1), spread

    def _samples(self, held: dict[int, Array]) -> Iterator[Array]:
        for values in zip(*held.values(), strict=True) if held else [()]:
            sample = self._points(held).copy()
            sample[:, list(held)] = values
            yield sample

    def _separable(self, process: Process, y: Array, held: dict[int, Array]) -> tuple[Array, Array, Array]:
        inputs = range(len(self._space))
        if process not in self._integrals:
            rules = [quadrature(self._space, m, [process]) for m in inputs]
            self._integrals[process] = (
                np.array(
                    [
                        np.einsum("q,qi->i", w, factors(process, m, nodes))
                        for m, (nodes, w) in enumerate(rules)
                    ]
                ),
                np.array([mean_correlation(process, m, *rule) for m, rule in enumerate(rules)]),
            )
        means, overall = (
            np.delete(integral, list(held), axis=0).prod(axis=0) for integral in self._integrals[process]
        )
        own = math.prod(
            (factors(process, m, values) for m, values in held.items()), start=np.ones((1, len(means)))
        )
        if not self.transformed:
            return own * means, overall, np.empty((len(own), 0, y.shape[1]))
        rest, weights = self._rest(process, list(held))[: len(self._points(held))], coefficients(process, y)
        if y.shape[1] == 1:
            return own * means, overall, product(own * weights.T, rest.T)[..., None]
        return own * means, overall, np.array([product(rest * row, weights) for row in own])

    def _rest(self, process: Process, held: list[int]) -> Array:
        """Sample points × terms: the product of the factors of the inputs that are not held."""

        def product_over(inputs: Sequence[int]) -> Array:
            return math.prod((factors(process, m, self._sample[:, m]) for m in inputs), start=np.ones(1))

        inputs = range(len(self._space))
        if process not in self._sampled_factors:
            self._sampled_factors = dict(list(self._sampled_factors.items())[-7:])
            self._sampled_factors[process] = product_over(inputs)
        divisor = product_over(held)
        if np.abs(divisor).min() > 1e-12:
            return self._sampled_factors[process] / divisor
        return product_over([m for m in inputs if m not in held]) * np.ones_like(divisor)

    def _sampled(self, process: Process, y: Array, held: dict[int, Array]) -> tuple[Array, Array, Array]:
        kernel, weights = process.model.kernel, coefficients(process, y)
        rows, priors, spread = [], [], []
        for sample in self._samples(held):
            x, basis = process.locate(self._model.at(sample))
            terms = np.hstack([kernel.cross(x, process.training.sites.x), basis])
            rows.append(terms.mean(axis=0))
            priors.append(kernel.cross(x, x).mean())
            spread.append(product(terms, weights))
        return np.array(rows), np.array(priors), np.array(spread)

    def _points(self, held: Collection[int]) -> Array:
        """A kernel that is no product is evaluated afresh at each value held, so it gets fewer points."""
        if self._is_separable:
            return self._sample
        for_main, for_joint = (256, 32) if self._model.has_many_runs else (512, 128)
        return self._sample[: for_main if len(held) < 2 else for_joint]
