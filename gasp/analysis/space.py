"""The inputs' distributions, lined up with an emulator's inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.stats import qmc

from gasp.core.arrays import Array
from gasp.design.inputs import Input, parse_inputs
from gasp.emulator.data.coding import Points
from gasp.emulator.fitted_model import FittedModel
from gasp.errors import GaspError, suggestion

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_MOST_OUTSIDE = 0.95
_TAIL_EDGES = 4.0 ** -np.arange(12, 0, -1)


class Space:
    """Independent inputs. Values are in the emulator's terms, with categories as codes."""

    def __init__(self, model: FittedModel, inputs: Mapping[str, Any] | None) -> None:
        self._model, self._coding = model, model.coding
        specs = _aligned(model, parse_inputs(inputs)) if inputs is not None else _from_runs(model)
        self.names, self.specs = list(specs), list(specs.values())
        self.is_given = inputs is not None
        #: For each input, the share of its distribution that lies beyond the runs.
        self.outside = np.zeros(len(specs)) if inputs is None else self._share_outside()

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
        """Points of the unit cube as input values."""
        unit = np.clip(unit, 1e-12, 1 - 1e-12)
        return np.column_stack(
            [self.coded(m, spec.quantile(unit[:, m])) for m, spec in enumerate(self.specs)]
        )

    def sample(self, count: int, seed: int) -> Array:
        """`count`, a power of two, scrambled Sobol points."""
        return self.at(qmc.Sobol(len(self), rng=seed).random(count))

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

    def _share_outside(self) -> Array:
        grid = np.tile(np.linspace(0.0025, 0.9975, 200)[:, None], len(self))
        outside, runs = self._model.outside(Points(self.at(grid))).mean(axis=0), self._model.points.values
        for m in np.flatnonzero(outside > _MOST_OUTSIDE):
            raise GaspError(
                f"{outside[m]:.0%} of the distribution of {self.names[m]!r} lies outside the runs' range, "
                f"{runs[:, m].min():.4g} to {runs[:, m].max():.4g}, so they say nothing of it. Give "
                "`inputs` in the units and the order of the runs, and with ranges that the runs cover."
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
