"""Telling a result that the user did not list from a designed input.

A designed input is spread evenly, or over a few levels, and does not depend on the other inputs. A result
follows from them, and an outcome's label sorts the runs by an output.
"""

from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gasp.io.tables.numbers import numbers_in

_FEWEST_RUNS, _MOST_RUNS, _MOST_PEELED, _MOST_LABELS = 10, 600, 30, 8
# Shares of a column's variance that other columns explain.
_DETERMINED, _SUSPECT, _RELATED = 0.9, 0.75, 0.4
# The chance that independent columns seem related in one test.
_BY_CHANCE = 1e-4
# Kolmogorov's 5% point for a random sample. A Latin hypercube stays within two strata.
_RANDOM_GAP, _STRATA = 1.36, 2
_LONG_TAIL = 0.35
# The share of the runs that a status calls good, and the chance that equal levels give one so many.
_USUAL, _UNEVEN_BY_CHANCE = 0.7, 0.005


Likeness = Literal["input", "unsure", "result"]


class Resemblance:
    """The `columns` of the runs that have outputs. `typical` is those runs × outputs."""

    def __init__(self, frame: pd.DataFrame, typical: NDArray[Any], columns: list[str]) -> None:
        distinct = np.flatnonzero(~frame[columns].duplicated()) if columns else np.arange(len(frame))
        self._all, self._all_outputs = frame, typical
        self._outputs = [y for y in typical.T[:_MOST_PEELED] if np.isfinite(y).all() and len(set(y)) > 1]
        self._rows = _thinned(distinct)
        self._frame = frame.iloc[self._rows]
        self._ranks = {
            name: _ranks(values)
            for name in columns
            if np.isfinite(values := numbers_in(self._frame[name])).all() and len(set(values)) > 1
        }
        self._gaps = {name: _gap(numbers_in(self._frame[name])) for name in self._ranks}
        # Ranks tame long tails, but in a few runs they blur a smooth relation.
        self._values = {
            name: _evenest(numbers_in(self._frame[name])) if self._gaps[name] < _LONG_TAIL else ranks
            for name, ranks in self._ranks.items()
        }

    def judge(self, names: list[str], after: list[str]) -> dict[str, Likeness]:
        """Those in `after` stand after an output, as results tend to."""
        verdicts: dict[str, Likeness] = dict.fromkeys(names, "input")
        if len(self._rows) < _FEWEST_RUNS:
            return verdicts | dict.fromkeys(after, "unsure")
        uneven = self._uneven()
        plain = [name for name in self._ranks if name not in {*uneven, *after}]
        # In a design of levels, as Morris's, a strong input sorts the output and moves with the others.
        levelled = [name for name in plain if not self._gaps[name]]
        designed = levelled if len(levelled) > max(1, len(plain) / 2) else []
        for name in (name for name in names if name not in designed):
            others = [self._ranks[other] for other in plain if other != name]
            if (order := self._sorts_an_output(name)) is not None:
                counts = self._all[name].value_counts()
                if _explained(order, others) > 0:
                    verdicts[name] = "result"
                elif name in after or counts.max() > 3 * counts.min() > 3:
                    verdicts[name] = "unsure"
            elif name in self._ranks and (name in after or (name in uneven and len(plain) > 1)):
                share = self._share(name, plain)
                if share >= _DETERMINED:
                    verdicts[name] = "result"
                elif share >= _RELATED or (name in after and name in uneven):
                    verdicts[name] = "unsure"
        for name in (name for name in names if verdicts[name] != "result" and len(self._ranks) > 1):
            verdicts[name] = self._by_the_outputs(name, name in uneven, name in designed) or verdicts[name]
        lopsided = [name for name in self._frame if name in verdicts and is_lopsided(self._frame[name])]
        for name in lopsided:
            # Where inputs are varied one at a time, all of them are lopsided.
            if verdicts[name] == "input" and (name in after or len(lopsided) < len(plain) / 2):
                verdicts[name] = "unsure"
        left = [name for name in self._ranks if verdicts.get(name, "input") == "input"]
        while len(left) <= _MOST_PEELED and (suspect := self._most_determined(left, names, uneven)):
            verdicts[suspect] = "unsure"
            left.remove(suspect)
        return verdicts

    def overlooked(self, names: list[str], inputs: list[str]) -> list[str]:
        """Those that look designed, and explain some of what the `inputs` leave of an output."""
        frame = self._all.iloc[rows := _thinned(np.arange(len(self._all)))]
        if not names or len(frame) < max(_FEWEST_RUNS, 2 * len(inputs)):
            return []
        known = [_ranks(values) for name in inputs if np.isfinite(values := numbers_in(frame[name])).all()]
        outputs = [_ranks(y[rows]) for y in self._outputs]
        basis = np.column_stack([np.ones(len(frame)), *known])
        unexplained = [y - basis @ np.linalg.lstsq(basis, y)[0] for y in outputs]
        found = []
        for name in names[:_MOST_PEELED]:
            values = numbers_in(frame[name])
            is_varied = np.isfinite(values).all() and np.ptp(values)
            if is_varied and _gap(values) <= _RANDOM_GAP / np.sqrt(len(frame)):
                own = _ranks(values)
                matters = any(_explained(y, [own]) * y.var() > 0.05 for y in unexplained if y.var() > 1e-9)
                found += [name] if matters and not _explained(own, known) else []
        return found

    def _by_the_outputs(self, name: str, is_uneven: bool, is_designed: bool) -> Likeness | None:
        """A column that the outputs fix exactly was made from them, unless it is spread as by a design."""
        column, outputs = self._all[name], self._outputs
        if 1 < len(counts := column.value_counts()) <= _MOST_LABELS:
            is_balanced = counts.max() - counts.min() <= 1
            few = [y for y in outputs if len(set(y)) <= len(y) / 3 and column.groupby(y).nunique().max() == 1]
            if any(len(set(y)) == len(counts) for y in few):
                return "unsure" if is_balanced else "result"
            is_fixed = few or (not is_balanced and self._sorts_an_output(name) is not None)
            return "unsure" if is_fixed and not is_designed else None
        values = numbers_in(column)
        if not is_uneven or not np.isfinite(values).all() or len(outputs) > len(values) / 3:
            return None
        basis = np.column_stack([np.ones(len(values)), *((y - y.mean()) / y.std() for y in outputs)])
        is_sum = np.std(values - basis @ np.linalg.lstsq(basis, values)[0]) < 1e-3 * values.std()
        return "unsure" if is_sum or self._is_copy(values) else None

    def _is_copy(self, values: NDArray[Any]) -> bool:
        """Whether it is an output in other units, say."""
        return any(abs(np.mean(_ranks(values) * _ranks(y))) > 0.9999 for y in self._outputs)

    def _share(self, name: str, columns: list[str]) -> float:
        """Of a column's variance, what the others explain."""
        forms = (self._ranks, self._values)
        return max(
            _explained(form[name], [form[other] for other in columns if other != name]) for form in forms
        )

    def _uneven(self) -> set[str]:
        count = len(self._rows)
        is_stratified = {name: gap <= _STRATA / count for name, gap in self._gaps.items() if gap > 0}
        most_are = sum(is_stratified.values()) > max(1, len(is_stratified) / 2)
        limit = _STRATA / count if most_are else _RANDOM_GAP / np.sqrt(count)
        return {name for name, gap in self._gaps.items() if gap > limit}

    def _sorts_an_output(self, name: str) -> NDArray[Any] | None:
        """Each run's class, counted upwards, if the column's values divide an output into stretches."""
        for output in self._all_outputs.T if self._frame[name].nunique() <= _MOST_LABELS else ():
            spans = pd.Series(output).groupby(self._all[name].to_numpy()).agg(["min", "max"])
            spans = spans.dropna().sort_values("min")
            if len(spans) > 1 and (spans["min"].to_numpy()[1:] > spans["max"].to_numpy()[:-1]).all():
                return _ranks(self._frame[name].map(spans["min"]).astype(float).fillna(-np.inf).to_numpy())
        return None

    def _most_determined(self, columns: list[str], suspects: list[str], uneven: set[str]) -> str | None:
        """Where r = a + b, each follows from the others; r is the one that goes with both."""
        merits = {}
        for place, name in enumerate(columns):
            own, others = self._ranks[name], [self._ranks[other] for other in columns if other != name]
            if name in suspects and self._gaps[name] > 0 and self._share(name, columns) >= _SUSPECT:
                ties = sum(np.mean(own * other) ** 2 for other in others)
                is_copy = self._is_copy(numbers_in(self._all[name]))
                merits[name] = ties + is_copy + 0.1 * (name in uneven) + 0.05 * place / len(columns)
        return max(merits, key=merits.__getitem__, default=None)


def is_lopsided(column: "pd.Series[Any]") -> bool:
    """Whether most runs share one of a few values, as with a status and not with the levels of a design."""
    from scipy.special import bdtrc

    counts = column.value_counts(dropna=False)
    if not 1 < len(counts) <= _MOST_LABELS or counts.max() < _USUAL * len(column):
        return False
    return bool(bdtrc(counts.max() - 1, len(column), 1 / len(counts)) < _UNEVEN_BY_CHANCE)


def _thinned(rows: NDArray[np.intp]) -> NDArray[np.intp]:
    """At random, since every nth row of a grid is a design of its own."""
    rng = np.random.default_rng(0)
    return rows if len(rows) <= _MOST_RUNS else rng.choice(rows, _MOST_RUNS, replace=False)


def _ranks(values: NDArray[Any]) -> NDArray[np.float64]:
    """With mean 0 and variance 1."""
    ranks = pd.Series(values).rank().to_numpy()
    return (ranks - ranks.mean()) / (ranks.std() or 1)


def _gap(values: NDArray[Any]) -> float:
    """Kolmogorov's distance from an even spread, in the values or their logarithm; 0 for a few levels."""
    if len(set(values)) <= max(2, len(values) / 3):
        return 0.0
    return max(_distance(_evenest(values)), 1e-12)


def _evenest(values: NDArray[Any]) -> NDArray[Any]:
    """The values or their logarithms, from 0 to 1."""
    scales = [values, np.log(values)] if values.min() > 0 else [values]
    return min(
        ((one - one.min()) / np.ptp(one) for one in scales if np.ptp(one)), key=_distance, default=values
    )


def _distance(unit: NDArray[Any]) -> float:
    return float(np.abs(np.sort(unit) - np.linspace(0, 1, len(unit))).max())


def _explained(target: NDArray[Any], others: list[NDArray[Any]]) -> float:
    """The adjusted R² of the best polynomial in the others, or 0 if chance could give as much."""
    from scipy.special import fdtrc

    best, count, total = 0.0, len(target), np.sum((target - target.mean()) ** 2)
    chance = _BY_CHANCE
    if total and len(others) > count / 2:  # too many to fit, so the closest two stand for them
        chance /= len(others) ** 2
        others = sorted(others, key=lambda other: abs(np.corrcoef(other, target)[0, 1]))[-2:]
    squares = [other**2 for other in others]
    products = [a * b for a, b in combinations(others, 2)] if len(others) ** 2 < count else []
    cubes = [other**3 for other in others]
    for terms in (others, others + squares, others + squares + cubes, others + squares + products):
        if total and 0 < len(terms) <= count / 2:
            basis = np.column_stack([np.ones(count), *terms])
            fit, _, rank, _ = np.linalg.lstsq(basis, target)
            left = max(np.sum((target - basis @ fit) ** 2) / total, 1e-12)
            if fdtrc(rank - 1, count - rank, (1 - left) / (rank - 1) / (left / (count - rank))) < chance:
                best = max(best, 1 - left * (count - 1) / (count - rank))
    return best
