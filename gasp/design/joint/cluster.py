"""Inputs that depend on each other and on no others: some factors, and the constraints that tie them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gasp.core.arrays import Array, Index, Mask
from gasp.design.joint.constraints import Constraint
from gasp.design.joint.draws import Purpose, Sampled
from gasp.design.joint.factor import Factor
from gasp.errors import GaspError
from gasp.phrases import joined

LEAST_SHARE = 1e-3  # of the points, that the constraints must leave
_SURVEY = 2**16
_ROWS = 2**17  # proposed at once
# A point is given up after this many times the tries that an average one needs. Its other inputs then leave
# it next to no room, so it stays where it is.
_PATIENCE = 100
_FEW_LEVELS = 30  # with more, a level tells nearly all that the state does

Proposal = Callable[[Index, Array], Array]


@dataclass(frozen=True, eq=False)
class Cluster:
    """States and values have the factors' columns side by side."""

    factors: Sequence[Factor]
    constraints: Sequence[Constraint]

    @cached_property
    def names(self) -> list[str]:
        return [name for factor in self.factors for name in factor.names]

    @cached_property
    def _spans(self) -> list[tuple[Factor, slice]]:
        ends = np.cumsum([len(factor.names) for factor in self.factors]).tolist()
        return [(one, slice(end - len(one.names), end)) for one, end in zip(self.factors, ends, strict=True)]

    def values(self, state: Array) -> Array:
        return np.hstack([factor.values(state[:, span]) for factor, span in self._spans])

    def meets_constraints(self, values: Array) -> Mask:
        columns, holds = dict(zip(self.names, values.T, strict=True)), np.ones(len(values), bool)
        for constraint in self.constraints:
            holds &= constraint.holds(columns)
        return holds

    def balanced(self, before: Array, after: Array, moved: int) -> Array:
        after = after.copy()
        for factor, span in self._spans:
            if span.start <= moved < span.stop:
                after[:, span] = factor.balanced(before[:, span], after[:, span], moved - span.start)
        return after

    @cached_property
    def share(self) -> float:
        """Of the factors' points, that the constraints leave."""
        if not self.constraints:
            return 1.0
        share = self.meets_constraints(self._unconstrained(_SURVEY // 32)).mean()
        return float(share if share > 0.05 else self.meets_constraints(self._unconstrained(_SURVEY)).mean())

    def check(self) -> None:
        if self.share < LEAST_SHARE:
            raise GaspError(self._too_tight(self._unconstrained(_SURVEY), self.share))

    def _unconstrained(self, count: int) -> Array:
        unit = np.random.default_rng(0).random((count, len(self.names)))
        return self.values(self._proposed(np.zeros_like(unit), unit < 0, unit))

    def draw(self, unit: Array, rng: np.random.Generator, purpose: Purpose, distinct: int | None) -> Array:
        """A sample gives its own draws if `distinct` is a number, and it has as many that may be used."""
        own = {
            factor: factor.rows_for(purpose, int(distinct / self.share))
            for factor in self.factors
            if isinstance(factor, Sampled) and distinct is not None
        }

        def propose(_: Index, unit: Array) -> Array:
            parts = []
            for factor, span in self._spans:
                if isinstance(factor, Sampled) and (rows := own.get(factor)) is not None:
                    parts.append(factor.pick(rows, unit[:, span]))
                else:
                    parts.append(factor.redraw(0 * unit[:, span], unit[:, span] < 0, unit[:, span]))
            return np.hstack(parts)

        state = self._first_admitted(propose, np.full(unit.shape, np.nan), unit, rng, 10 / self.share)
        if np.isnan(state).any():
            raise GaspError(
                f"No draw of {joined(self.names)} meets the constraints. Loosen them, or give a larger "
                "sample."
            )
        return state

    def redraw(self, state: Array, kept: Mask, unit: Array, rng: np.random.Generator) -> Array:
        """The entries that are not `kept`, drawn given the values of those that are."""
        rows = np.flatnonzero(~kept.all(axis=1))
        result, state, kept = state.copy(), state[rows], kept[rows]
        if len(rows):
            for _ in range(1 if len(self._levels) < 2 else 3):
                for m, levels in self._levels.items():
                    state = self._loosened(state, kept, m, levels, rng)
            result[rows] = self._first_admitted(
                lambda at, unit: self._proposed(state[at], kept[at], unit),
                state,
                unit[rows],
                rng,
                1 / self.share,
            )
        return result

    @cached_property
    def _levels(self) -> dict[int, int]:
        """How many values each rounded column has, if they are few."""
        columns = [span.start + m for factor, span in self._spans for m in factor.rounded]
        if not columns:
            return {}
        rng = np.random.default_rng(0)
        values = self.values(self.draw(rng.random((1024, len(self.names))), rng, "any", None))
        return {m: count for m in columns if (count := len(np.unique(values[:, m]))) <= _FEW_LEVELS}

    @property
    def effort(self) -> float:
        """About how many proposals of one input a redraw takes."""
        return (
            len(self.names) * self.share**-0.8 * (1 + sum(self._levels.values()) * min(len(self._levels), 3))
        )

    def _loosened(self, state: Array, kept: Mask, m: int, levels: int, rng: np.random.Generator) -> Array:
        """A Gibbs step that moves a kept input's state anywhere within its level."""
        rows = np.flatnonzero(kept[:, m])
        if not len(rows):
            return state
        start, others, state = state[rows], kept[rows] & (np.arange(kept.shape[1]) != m), state.copy()
        level = self.values(start)[:, m]

        def propose(at: Index, unit: Array) -> Array:
            proposed = self._proposed(start[at], others[at], unit)
            proposed[self.values(proposed)[:, m] != level[at], m] = np.inf
            return proposed

        state[rows] = self._first_admitted(propose, start, rng.random(start.shape), rng, levels / self.share)
        return state

    def _proposed(self, state: Array, kept: Mask, unit: Array) -> Array:
        return np.hstack(
            [one.redraw(state[:, span], kept[:, span], unit[:, span]) for one, span in self._spans]
        )

    def _first_admitted(
        self, propose: Proposal, fallback: Array, unit: Array, rng: np.random.Generator, usual_tries: float
    ) -> Array:
        """Rejection sampling. The first try is at `unit`, which keeps what evenness those points have."""
        result, waiting, tries, repeats = fallback.copy(), np.arange(len(unit)), 0, 1
        while len(waiting) and tries < _PATIENCE * usual_tries:
            proposed = propose(np.tile(waiting, repeats), unit)
            admitted = np.isfinite(proposed).all(axis=1)
            for factor, span in self._spans:
                admitted &= factor.admits(proposed[:, span])
            if self.constraints:
                admitted &= self.meets_constraints(self.values(proposed))
            admitted = admitted.reshape(repeats, -1)
            done = np.flatnonzero(admitted.any(axis=0))
            result[waiting[done]] = proposed[admitted.argmax(axis=0)[done] * len(waiting) + done]
            waiting, tries = np.delete(waiting, done), tries + repeats
            repeats = max(1, min(tries, _ROWS // max(len(waiting), 1)))
            unit = rng.random((repeats * len(waiting), unit.shape[1]))
        return result

    def _too_tight(self, values: Array, share: float) -> str:
        columns = dict(zip(self.names, values.T, strict=True))
        alone = [one for one in self.constraints if one.holds(columns).mean() < LEAST_SHARE]
        culprits = alone or self.constraints
        texts = joined([repr(one.text) for one in culprits])
        names = joined(list(dict.fromkeys(repr(name) for one in culprits for name in one.inputs)), 12)
        left = f"only {share:.3%} of the points" if share else f"none of {len(values):,} points tried"
        equality = " Give inputs that sum to one as `fractions`." if "==" in texts else ""
        return (
            f"The {'constraints ' + texts + ' leave' if culprits[1:] else 'constraint ' + texts + ' leaves'} "
            f"almost nothing: {left}, where {LEAST_SHARE:.1%} is needed. Loosen that, narrow the ranges of "
            f"{names} to where it holds, or make a difference or a ratio the input.{equality}"
        )
