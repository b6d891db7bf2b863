"""The inputs' joint distribution, lined up with an emulator's inputs."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

from gasp.analysis.dependence import Dependence, dependences, independent_runs, never_together
from gasp.analysis.first_round import came_later
from gasp.core.arrays import Array, Mask
from gasp.design.distributions import atom_index
from gasp.design.inputs import Input, parse_inputs
from gasp.design.joint.distribution import Joint
from gasp.design.joint.relations import FEWEST_DRAWS, Relations, relations_of
from gasp.emulator.data.coding import Points
from gasp.emulator.fitted_model import FittedModel
from gasp.errors import GaspError, suggestion

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_MOST_OUTSIDE = 0.95
_TAIL_EDGES = 4.0 ** -np.arange(12, 0, -1)
_SURVEY = 2048
# A sample that has fewer draws than this for each run is smoothed, or new points would often be old runs.
_DRAWS_PER_RUN = 4


class Space:
    """Values are in the emulator's terms, with categories as codes.

    `dependence` is as in a study file. Points from `at` and `sample` follow it, and break no constraint.
    """

    def __init__(self, model: FittedModel, inputs: Mapping[str, Any] | None, dependence: Any = None) -> None:
        self._model, self._coding = model, model.coding
        described = parse_inputs(inputs) if inputs is not None else _from_runs(model)
        specs = _aligned(model, described)
        self.names, self.specs = list(specs), list(specs.values())
        relations = relations_of(dependence, described, has_ranges=inputs is not None)
        if relations.from_runs and relations.sample is None:
            self.joint = Joint(specs, Relations())
            relations = replace(relations, sample=self._dependent_runs())
        self.joint = Joint(specs, relations)
        self.is_dependent = bool(relations)
        self.is_from_runs = relations.from_runs and relations.sample is not None
        self.is_given = inputs is not None or self.is_dependent
        #: For each input, the share of its distribution that lies beyond the runs.
        self.outside = np.zeros(len(specs)) if not self.is_given else self._share_outside()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def coords(self) -> dict[str, Any]:
        return {"input": self.names, "input_units": ("input", [spec.units or "" for spec in self.specs])}

    def position(self, name: str, option: str) -> int:
        if name not in self.names:
            raise GaspError(
                f"`{option}` names {name!r}, which is not a varying input.{suggestion(name, self.names)}"
            )
        return self.names.index(name)

    def coded(self, m: int, values: Any) -> Array:
        name = self._coding.names[m]
        try:
            return self._coding.encode_column(name, values)
        except GaspError as error:
            known = self._coding.categories.get(name)
            seen = f"only the categories {', '.join(known)}" if known else "numbers"
            raise GaspError(
                f"The runs have {seen} for {self.names[m]!r}, and `inputs` gives it other values. Make "
                "them agree."
            ) from error

    def at(self, unit: Array) -> Array:
        """Points of the unit cube as input values. Use it for whole points: their columns belong together."""
        if self.is_dependent:
            return self.from_joint(self._joint_at(unit))
        unit = np.clip(unit, 1e-12, 1 - 1e-12)
        return np.column_stack(
            [self.coded(m, spec.quantile(unit[:, m])) for m, spec in enumerate(self.specs)]
        )

    def sample(self, count: int, seed: int) -> Array:
        """`count`, a power of two, scrambled Sobol points."""
        return self.at(qmc.Sobol(len(self), rng=seed).random(count))

    def joint_sample(self, count: int, seed: int) -> Array:
        """As `sample`, in the values of `joint`."""
        return self._joint_at(qmc.Sobol(len(self), rng=seed).random(count))

    def _joint_at(self, unit: Array) -> Array:
        return self.joint.at(unit, distinct=_DRAWS_PER_RUN * len(self._model.points))

    def from_joint(self, values: Array) -> Array:
        """The values of `joint`, which counts categories in the order of their description."""
        coded = values.copy()
        for m, spec in enumerate(self.specs):
            if spec.categories or isinstance(spec.value, str):
                coded[..., m] = self.coded(m, spec.atoms()[0])[values[..., m].astype(int)]
            elif self._coding.names[m] in self._coding.categories:
                levels = spec.atoms()[0]
                coded[..., m] = self.coded(m, levels)[np.searchsorted(levels, values[..., m])]
        return coded

    def snapped(self, values: Array) -> Array:
        """With each number that is a level written in few digits, such as 0.17 for 1/6, at that level."""
        snapped = values.copy()
        for m, spec in enumerate(self.specs):
            if spec.kind == "discrete" and self._coding.names[m] not in self._coding.categories:
                levels = spec.atoms()[0][atom_index(spec, values[:, m])]
                written = [[float(f"{level:.{digits}g}") for digits in range(1, 7)] for level in levels]
                # The tolerance is for single precision, and for more digits than these.
                is_level = np.isclose(values[:, [m]], np.reshape(written, (-1, 6)), 1e-5, 0).any(axis=1)
                snapped[is_level, m] = levels[is_level]
        return snapped

    def admits(self, values: Array) -> Mask:
        """Which points break no constraint, and have fractions that sum to one."""
        table = self._coding.decode(values).set_axis(self.names, axis=1)
        broken = self.joint.breaches(self.joint.numbers(table)).values()
        return ~np.any([np.zeros(len(values), bool), *broken], axis=0)

    @cached_property
    def survey(self) -> Array:
        """Enough points to show where the inputs lie."""
        return self.sample(_SURVEY, seed=0)

    def cdf(self, m: int, values: Array) -> Array:
        if self.joint.is_tied[m]:
            return np.searchsorted(np.sort(self.survey[:, m]), values, "right") / _SURVEY
        return self.specs[m].cdf(values)

    def came_later(self, dependence: Dependence, runs: Array) -> bool:
        continuous = [m for m, spec in enumerate(self.specs) if spec.kind == "continuous"]
        return came_later(dependence, runs, [self.cdf(m, runs[:, m]) for m in continuous])

    def quadrature(self, m: int, panels: int) -> tuple[Array, Array]:
        """Nodes and weights for expectations over input m: Gauss–Legendre panels of equal probability."""
        spec = self.specs[m]
        if spec.kind != "continuous":
            values, probabilities = spec.atoms()
            return self.coded(m, values), probabilities
        edges = np.linspace(0, 1, panels + 1)
        if spec.distribution not in ("uniform", "loguniform"):  # the quantile function is steep in thin tails
            tail = _TAIL_EDGES / panels
            edges = np.concatenate([[0], tail, edges[1:-1], 1 - tail[::-1], [1]])
        half = np.diff(edges)[:, None] / 2
        nodes = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        return self.coded(m, spec.quantile(nodes)), (half * _WEIGHTS).ravel()

    def _dependent_runs(self) -> pd.DataFrame | None:
        """The runs' values of those inputs that are clearly dependent in them, if any are."""
        runs, sites = independent_runs(self._model), np.unique(self._model.points.values, axis=0)
        varied = [m for m, spec in enumerate(self.specs) if spec.kind != "fixed"]
        # A sweep shows where someone looked, not where the inputs lie, and so do runs that were added later.
        if len(runs) < FEWEST_DRAWS or never_together(sites, varied):
            return None
        found = [one for one in dependences(runs, thorough=True) if not self.came_later(one, runs)]
        tied = [m for m in varied if any(m in one.inputs for one in found)]
        return self._coding.decode(sites).set_axis(self.names, axis=1).iloc[:, tied] if tied else None

    def _share_outside(self) -> Array:
        grid = np.tile(np.linspace(0.0025, 0.9975, 200)[:, None], len(self))
        points = self.survey if self.is_dependent else self.at(grid)
        outside, runs = self._model.outside(Points(points)).mean(axis=0), self._model.points.values
        sample = self.joint.relations.sample
        for m in np.flatnonzero(outside > _MOST_OUTSIDE):
            given = "the `sample`" if sample is not None and self.names[m] in sample else "`inputs`"
            raise GaspError(
                f"{outside[m]:.0%} of the distribution of {self.names[m]!r} lies outside the runs' range, "
                f"{runs[:, m].min():.4g} to {runs[:, m].max():.4g}, so they say nothing of it. Give "
                f"{given} in the units and the order of the runs, and with ranges that the runs cover."
            )
        return outside


def _aligned(model: FittedModel, specs: dict[str, Input]) -> dict[str, Input]:
    names = model.coding.names
    if model.coding.named or set(names) <= set(specs):
        for name in names:
            if name not in specs:
                raise GaspError(
                    f"`inputs` lacks {name!r}.{suggestion(name, set(specs) - set(names))} Describe every "
                    "input."
                )
        for name, spec in specs.items():
            if name not in names and spec.kind != "fixed":
                raise GaspError(f"`inputs` has {name!r}, which the emulator was not fitted to. Leave it out.")
        return {name: specs[name] for name in names}
    if len(specs) != len(names):
        specs = {name: spec for name, spec in specs.items() if spec.kind != "fixed"}
    if len(specs) != len(names):
        raise GaspError(
            f"`inputs` describes {len(specs)} inputs, but the emulator has {len(names)}. Give one for "
            "each column."
        )
    return specs


def _from_runs(model: FittedModel) -> dict[str, Input]:
    """Uniform over what the runs cover."""
    specs: dict[str, Any] = {}
    for name, values in zip(model.coding.names, model.points.values.T, strict=True):
        distinct = np.unique(values)
        if name in model.coding.categories:
            specs[name] = {"categories": model.coding.categories[name]}
        elif len(distinct) == 2:
            specs[name] = {"levels": distinct.tolist()}
        else:
            specs[name] = {"range": [distinct[0], distinct[-1]]}
    return parse_inputs(specs)
