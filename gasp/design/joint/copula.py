"""Correlated inputs: a Gaussian copula over their own distributions."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from gasp.core.arrays import Array, Mask
from gasp.design.inputs import Input
from gasp.design.joint.factor import Factor, numeric_quantile
from gasp.design.joint.normals import NormalMixture
from gasp.errors import GaspError
from gasp.phrases import joined

_ROUNDING = 1e-12


class Copula(Factor):
    """The state is the inputs' normal scores."""

    def __init__(self, specs: Mapping[str, Input], correlations: Sequence[tuple[str, str, float]]) -> None:
        self.names, self._specs = list(specs), list(specs.values())
        matrix = np.eye(len(specs))
        for first, second, value in correlations:
            if first in specs:
                i, j = self.names.index(first), self.names.index(second)
                matrix[i, j] = matrix[j, i] = value
        for name, spec in specs.items():
            if spec.kind == "fixed" or len(spec.categories or ()) > 2:
                why = "is held fixed" if spec.kind == "fixed" else "has categories in no order"
                raise GaspError(
                    f"{name!r} {why}, so it can have no correlation. Remove it from `correlations`, or give "
                    "the dependence as a `sample`."
                )
        if not _is_possible(matrix):
            raise GaspError(_contradiction(matrix, self.names))
        self._normal = NormalMixture(np.ones(1), np.zeros((1, len(specs))), matrix[None])

    def redraw(self, state: Array, kept: Mask, unit: Array) -> Array:
        return self._normal.redraw(state, kept, unit)

    def values(self, state: Array) -> Array:
        return np.column_stack(
            [numeric_quantile(spec, ndtr(scores)) for spec, scores in zip(self._specs, state.T, strict=True)]
        )

    @property
    def rounded(self) -> list[int]:
        return [m for m, spec in enumerate(self._specs) if spec.kind != "continuous"]


def _is_possible(matrix: Array) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > -_ROUNDING)


def _contradiction(matrix: Array, names: list[str]) -> str:
    """Names as few inputs as contradict each other, and a correlation that could mend it."""
    culprits = list(range(len(names)))
    for m in range(len(names)):
        rest = [other for other in culprits if other != m]
        culprits = culprits if _is_possible(matrix[np.ix_(rest, rest)]) else rest
    pairs = [(i, j) for i in culprits for j in culprits if i < j]
    i, j = min(pairs, key=lambda pair: abs(matrix[pair]))
    rest = [m for m in culprits if m not in (i, j)]
    through = matrix[np.ix_([i, j], rest)]
    explained = through @ np.linalg.pinv(matrix[np.ix_(rest, rest)]) @ through.T
    middle, reach = explained[0, 1], np.sqrt(max((1 - explained.diagonal()).prod(), 0))
    now = f"not {matrix[i, j]:g}" if matrix[i, j] else "but a pair that is not listed has 0"
    return (
        f"The correlations of {joined([repr(names[m]) for m in culprits], 12)} are impossible together. "
        f"Given the others, that of {names[i]!r} and {names[j]!r} must lie from {middle - reach:.3f} to "
        f"{middle + reach:.3f}, {now}. Give it such a value, or weaken the others."
    )
