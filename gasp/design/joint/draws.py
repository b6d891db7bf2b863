"""Inputs that vary as a sample of them does.

No two draws share a value, so a sample alone cannot say how some inputs vary while others stay. For that, a
mixture of normal distributions is fitted to it and used as a copula, so each input keeps its own values.
"""

from copy import copy
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from scipy.special import chdtrc, logsumexp, ndtri
from scipy.stats import rankdata

from gasp.core.arrays import Array, Index, Mask
from gasp.design.joint.factor import Factor
from gasp.design.joint.normals import NormalMixture, fit_mixture, refitted

#: Every fifth draw is kept for test runs, so that none of those is also a training run.
Purpose = Literal["any", "training", "test"]
_TEST_EVERY = 5
_EXACT = 1e-4  # a combination of standardised inputs with less variance is constant, but for rounding
_RESAMPLED_DRAWS = 10_000
_FEWEST_BATCHES, _CHANCE = 12, 0.002


class Sampled(Factor):
    """The state is on the mixture's scale. For inputs in an exact linear relation, it is linear in them."""

    def __init__(self, names: list[str], draws: Array, is_discrete: Mask) -> None:
        self.names, self._is_discrete = names, is_discrete
        centred = (draws - draws.mean(axis=0)) / draws.std(axis=0)
        self._scale = draws.std(axis=0)
        variances, directions = np.linalg.eigh(np.atleast_2d(np.cov((centred * ~is_discrete).T)))
        constant = directions[:, variances < _EXACT] * ~is_discrete[:, None]
        #: Projects standardised values on the combinations that are constant.
        self._relations = constant @ constant.T
        self._is_linear = self._relations.diagonal() > 1e-3
        self._draws, self._values = draws, np.sort(draws, axis=0)
        self._draw_number = np.unique(draws, axis=0, return_inverse=True)[1].ravel()

    def __len__(self) -> int:
        return len(self._draws)

    @cached_property
    def _fit(self) -> tuple[NormalMixture, Array]:
        return _fitted(
            self._draws.tobytes(), tuple(self._is_discrete.tolist()), tuple(self._is_linear.tolist())
        )

    @cached_property
    def mixture(self) -> NormalMixture:
        return self._fit[0]

    @property
    def _scores(self) -> Array:
        return self._fit[1]

    @cached_property
    def _knots(self) -> Array:
        return np.sort(self._scores, axis=0)

    @cached_property
    def effective_size(self) -> int:
        """Fewer than its rows if they follow each other, as in a Markov chain, or are repeated."""
        copies = np.ones(1) if self._is_discrete.all() else np.bincount(self._draw_number)
        steps = np.diff(self._draws, axis=0)
        is_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).any()
        in_order = 1.0 if is_sorted else _autocorrelation_time(rankdata(self._draws, axis=0))
        return round(len(self) / max(in_order, (copies**2).sum() / copies.sum()))

    def resampled(self, rng: np.random.Generator) -> "Sampled":
        """As a bootstrap sample of as many independent draws as it is worth would have it."""
        twin, rows = copy(self), rng.integers(len(self), size=self.effective_size)
        twin.mixture = refitted(self.mixture, self._scores[rows[:_RESAMPLED_DRAWS]], steps=10)
        return twin

    def rows_for(self, purpose: Purpose, distinct: int) -> Index | None:
        """The draws along their leading direction, or None if there are fewer than `distinct` kinds."""
        is_test = self._draw_number % _TEST_EVERY == _TEST_EVERY // 2
        is_shared = purpose == "any" or self._is_discrete.all()
        rows = np.flatnonzero(is_shared | (is_test == (purpose == "test")))
        if len(np.unique(self._draw_number[rows])) < distinct and not self._is_discrete.all():
            return None
        leading = np.linalg.eigh(np.atleast_2d(np.cov(self._scores.T)))[1][:, -1]
        along = np.einsum("ni,i->n", self._scores[rows], leading * np.sign(leading[np.abs(leading).argmax()]))
        return rows[np.argsort(along, kind="stable")]

    def pick(self, rows: Index, unit: Array) -> Array:
        return self._scores[rows[np.minimum(unit[:, 0] * len(rows), len(rows) - 1).astype(int)]]

    def redraw(self, state: Array, kept: Mask, unit: Array) -> Array:
        return self.mixture.redraw(state, kept, unit)

    def values(self, state: Array) -> Array:
        columns = []
        for m, (knots, values) in enumerate(zip(self._knots.T, self._values.T, strict=True)):
            if self._is_discrete[m]:
                columns.append(values[np.searchsorted((knots[1:] + knots[:-1]) / 2, state[:, m])])
            else:
                columns.append(np.interp(state[:, m], knots, values))
        return np.column_stack(columns)

    def admits(self, state: Array) -> Mask:
        inside = (self._knots[0] <= state) & (state <= self._knots[-1])
        return inside[:, self._is_linear].all(axis=1)

    def balanced(self, before: Array, after: Array, moved: int) -> Array:
        """The others change as little as keeps the linear relations."""
        if not self._is_linear[moved]:
            return after
        free = (np.eye(len(self.names)) - self._relations)[moved] * self._scale
        balanced = before + (after - before)[:, [moved]] * free / free[moved]
        return np.where(self._is_linear, balanced, after)

    @property
    def rounded(self) -> list[int]:
        return np.flatnonzero(self._is_discrete).tolist() if len(self.names) > 1 else []


def _autocorrelation_time(draws: Array) -> float:
    """Of the slowest column, by batch means, which also suit chains that are interleaved or end to end."""
    longest, time, size = 1.0, 1.0, 2
    while (count := len(draws) // size) >= _FEWEST_BATCHES:
        means = draws[: count * size].reshape(count, size, -1).mean(axis=1)
        before, time = time, size * (means.var(axis=0, ddof=1) / draws.var(axis=0)).max()
        if chdtrc(count - 1, (count - 1) * time) * draws.shape[1] < _CHANCE:
            # Short batches fall short by a term in 1/size, which half the last step mostly makes up for.
            longest = max(longest, time + (time - before) / 2)
        size *= 2
    return float(longest)


@lru_cache(maxsize=4)
def _fitted(
    draws: bytes, is_discrete: tuple[bool, ...], is_linear: tuple[bool, ...]
) -> tuple[NormalMixture, Array]:
    """The mixture, and the draws' states. Every analysis of every output asks for the same fit."""
    values, rng = np.frombuffer(draws).reshape(-1, len(is_linear)).copy(), np.random.default_rng(0)
    for m in np.flatnonzero(is_discrete).tolist():  # each level becomes a narrow band of its own
        values[:, m] = rankdata(values[:, m], "dense") + rng.uniform(-0.1, 0.1, len(values))
    plain, probabilities = (
        (values - values.mean(axis=0)) / values.std(axis=0),
        (rankdata(values, axis=0) - 0.5) / len(values),
    )
    free, distinct = np.flatnonzero(np.logical_not(is_linear)).tolist(), len(np.unique(values, axis=0))
    rivals = []
    # Normal scores suit skewed inputs, but they close the gaps between modes.
    for scaled in [np.where(is_linear, plain, ndtri(probabilities)), plain][: 2 if len(free) else 1]:
        mixture, states = fit_mixture(scaled), scaled.copy()
        log_marginals = np.zeros(len(values))
        for m in free:
            states[:, m], log_density = mixture.marginal_quantiles(m, probabilities[:, m])
            log_marginals += log_density
        rows = slice(None, None, 1 + len(values) // _RESAMPLED_DRAWS)
        log_copula = logsumexp(mixture.log_joint(states[rows]), axis=1) - log_marginals[rows]
        rivals.append((mixture.criterion(float(log_copula.mean()), distinct), mixture, states))
    return min(rivals, key=lambda rival: rival[0])[1:]
