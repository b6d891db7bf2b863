"""The joint distribution of all the inputs."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from copy import copy

import numpy as np
import pandas as pd

from gasp.core.arrays import Array, Index, Mask
from gasp.design.distributions import atom_index
from gasp.design.inputs import Input
from gasp.design.joint.cluster import Cluster
from gasp.design.joint.constraints import Constraint
from gasp.design.joint.copula import Copula
from gasp.design.joint.draws import Purpose, Sampled
from gasp.design.joint.factor import Alone, Factor
from gasp.design.joint.fractions import Fractions
from gasp.design.joint.normals import pattern_keys
from gasp.design.joint.relations import Relations
from gasp.errors import GaspError
from gasp.phrases import joined

SUM_ROUNDING = 5e-3  # by which fractions copied from a printout may miss one


class Joint:
    """Values have a column for each input, in order, with a category as its position among the labels."""

    def __init__(self, specs: Mapping[str, Input], relations: Relations) -> None:
        self.specs, self.relations, self.names = dict(specs), relations, list(specs)
        known = {name: Input(value=value) for name, value in relations.constants.items()} | self.specs
        self.constraints = [Constraint(text, known) for text in relations.constraints]
        for constraint in self.constraints:
            if not constraint.inputs and not constraint.holds({}):
                raise GaspError(f"The fixed inputs break the constraint {constraint.text!r}. Change either.")
        self._sums = [{name: known[name] for name in group} for group in relations.fractions]
        factors = self._dependent_factors(known)
        covered = {name for factor in factors for name in factor.names}
        factors += [Alone(name, spec) for name, spec in specs.items() if name not in covered]
        links = [*(factor.names for factor in factors), *(one.inputs for one in self.constraints)]
        self.clusters = [
            Cluster(
                [factor for factor in factors if factor.names[0] in names],
                [one for one in self.constraints if one.inputs and one.inputs[0] in names],
            )
            for names in _linked(self.names, links)
        ]
        #: The inputs whose distribution is not just what their own description says.
        self.is_tied = np.zeros(len(specs), bool)
        for cluster in self.clusters:
            cluster.check()
            self.is_tied[self.columns(cluster)] = bool(cluster.constraints) or cluster.names[0] in covered

    def columns(self, cluster: Cluster) -> Index:
        return np.array([self.names.index(name) for name in cluster.names])

    def at(self, unit: Array, purpose: Purpose = "any", distinct: int = 0) -> Array:
        """A point for each point of the unit cube, and always the same for the same array.

        A sample gives its own draws, unless it has fewer than `distinct`; then they come from between those.
        """
        rng = np.random.default_rng(zlib.crc32(unit.tobytes()))
        return self.values(self.draw(unit, rng, purpose, distinct))

    def draw(
        self, unit: Array, rng: np.random.Generator, purpose: Purpose = "any", distinct: int | None = None
    ) -> Array:
        """States, for `values` and `redrawn`."""
        state = np.empty(unit.shape)
        for cluster in self.clusters:
            columns = self.columns(cluster)
            state[:, columns] = cluster.draw(unit[:, columns], rng, purpose, distinct)
        return state

    def values(self, state: Array) -> Array:
        values = np.empty(state.shape)
        for cluster in self.clusters:
            values[:, self.columns(cluster)] = cluster.values(state[:, self.columns(cluster)])
        return values

    def redrawn(self, state: Array, kept: Mask, unit: Array, rng: np.random.Generator) -> Array:
        """Values (variant, point, input): each variant keeps some inputs, and draws the rest given those.

        Variants of a point that keep the same inputs of a cluster share its draw, so that they differ only
        by what their difference is meant to show.
        """
        values, point = np.empty(kept.shape), np.tile(np.arange(len(state)), len(kept))
        for cluster in self.clusters:
            columns = self.columns(cluster)
            own = kept[..., columns].reshape(-1, len(columns))
            pattern = np.unique(pattern_keys(own), return_inverse=True)[1]
            _, first, place = np.unique(pattern * len(state) + point, return_index=True, return_inverse=True)
            at = np.ix_(point[first], columns)
            drawn = cluster.values(cluster.redraw(state[at], own[first], unit[at], rng))
            values[..., columns] = drawn[place].reshape(*kept.shape[:2], -1)
        return values

    def moved(self, values: Array, m: int, targets: Array) -> tuple[Array, Mask]:
        """The points with input m at `targets` and any sum kept, and which of them are still possible."""
        cluster = next(cluster for cluster in self.clusters if self.names[m] in cluster.names)
        columns, moved = self.columns(cluster), values.copy()
        moved[:, m] = targets
        own = cluster.balanced(values[:, columns], moved[:, columns], cluster.names.index(self.names[m]))
        moved[:, columns] = own
        low, high = np.transpose([self.specs[name].bounds() for name in cluster.names])
        slack = 1e-9 * np.abs(own)
        return moved, cluster.meets_constraints(own) & ((low <= own + slack) & (own - slack <= high)).all(
            axis=1
        )

    @property
    def sampled(self) -> Sampled | None:
        factors = (one for cluster in self.clusters for one in cluster.factors)
        return next((one for one in factors if isinstance(one, Sampled)), None)

    def resampled(self, rng: np.random.Generator) -> "Joint":
        """With the dependence that a bootstrap sample of the draws shows."""
        twin = copy(self)
        twin.clusters = [
            Cluster(
                [one.resampled(rng) if isinstance(one, Sampled) else one for one in cluster.factors],
                cluster.constraints,
            )
            for cluster in self.clusters
        ]
        return twin

    def breaches(self, values: Array) -> dict[str, Mask]:
        """For each constraint and each sum as it would be written, the points that break it."""
        columns = dict(zip(self.names, values.T, strict=True))
        found = {one.text: ~np.broadcast_to(one.holds(columns), len(values)) for one in self.constraints}
        for members in self._sums:
            total = sum(columns.get(name, float(spec.value or 0)) for name, spec in members.items())
            found[f"{' + '.join(members)} = 1"] = np.abs(np.subtract(total, 1)) > SUM_ROUNDING
        return {text: broken for text, broken in found.items() if broken.any()}

    def numbers(self, table: pd.DataFrame) -> Array:
        return as_numbers(table, self.specs)

    def table(self, values: Array) -> pd.DataFrame:
        columns = {}
        for (name, spec), column in zip(self.specs.items(), values.T, strict=True):
            if spec.kind == "continuous":
                columns[name] = np.rint(column).astype(np.int64) if spec.integer else column
            else:
                is_position = spec.kind == "category" or isinstance(spec.value, str)
                columns[name] = spec.atoms()[0][
                    column.astype(int) if is_position else atom_index(spec, column)
                ]
        return pd.DataFrame(columns)

    def _dependent_factors(self, known: Mapping[str, Input]) -> list[Factor]:
        relations = self.relations
        sampled = [name for name in self.names if relations.sample is not None and name in relations.sample]
        sums = [members for members in self._sums if not _is_sampled(members, sampled)]
        correlations = [entry for entry in relations.correlations if entry[2]]
        correlated = [name for name in known if any(name in entry[:2] for entry in correlations)]
        _check_one_source(
            {
                "correlations": correlated,
                "fractions": [name for one in sums for name in one],
                "sample": sampled,
            }
        )
        factors: list[Factor] = [Fractions(members) for members in sums]
        for names in _linked(correlated, [entry[:2] for entry in correlations]):
            factors.append(Copula({name: known[name] for name in names}, correlations))
        if sampled:
            factors.append(self._sampled(sampled))
        return factors

    def _sampled(self, names: list[str]) -> Sampled:
        assert self.relations.sample is not None
        draws = as_numbers(self.relations.sample, {name: self.specs[name] for name in names})
        for members in (members for members in self._sums if _is_sampled(members, names)):
            columns = [names.index(name) for name in members if name in names]
            wanted = 1 - sum(float(spec.value or 0) for spec in members.values())
            totals = draws[:, columns].sum(axis=1, keepdims=True)
            if np.abs(totals - wanted).max() > SUM_ROUNDING:
                raise GaspError(
                    f"The fractions {joined(list(map(repr, members)))} do not sum to one in every draw of "
                    "the sample. Divide them by their sum, or remove them from `fractions`."
                )
            draws[:, columns] *= wanted / totals
        is_discrete = [self.specs[name].kind != "continuous" or self.specs[name].integer for name in names]
        return Sampled(names, draws, np.array(is_discrete))


def as_numbers(table: pd.DataFrame, specs: Mapping[str, Input]) -> Array:
    columns = (
        atom_index(spec, table[name]) if spec.categories or isinstance(spec.value, str) else table[name]
        for name, spec in specs.items()
    )
    return np.column_stack([np.asarray(column, float) for column in columns])


def _is_sampled(members: Mapping[str, Input], sampled: Sequence[str]) -> bool:
    return bool(sampled) and all(name in sampled or spec.kind == "fixed" for name, spec in members.items())


def _check_one_source(named: Mapping[str, Sequence[str]]) -> None:
    source: dict[str, str] = {}
    for key, names in named.items():
        for name in names:
            if source.setdefault(name, key) != key:
                raise GaspError(
                    f"{name!r} is in both `{source[name]}` and `{key}`, and each would set how it varies "
                    "with the others. Remove it from one, or give all those inputs together as a `sample`."
                )


def _linked(names: Sequence[str], links: Iterable[Sequence[str]]) -> list[list[str]]:
    """The sets of names that chains of links join, in the names' order."""
    group = {name: at for at, name in enumerate(names)}
    for link in links:
        merged = {group[name] for name in link}
        group = {name: min(merged) if at in merged else at for name, at in group.items()}
    return [[name for name in names if group[name] == at] for at in sorted(set(group.values()))]
