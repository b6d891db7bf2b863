"""Ways to combine processes. An emulator is a tree of these with a Process at every leaf.

Each part can `evaluate` any quantity, given a function that computes it for one process. It can be `refitted`
on some of the runs, returning the change in its log posterior too, or `conditioned` on further runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np
from scipy.special import softmax

from gasp.core.arrays import Array, Index, Mask
from gasp.core.linalg import product, thin_qr
from gasp.emulator.data.coding import Points
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.process import Leaf, Process, V
from gasp.emulator.tree.values import Moments
from gasp.errors import GaspError

_ONLY = np.zeros(1, np.intp)
_KEPT_VALUES = 2**12


def column(values: Array, position: int) -> Block:
    return Block(values[:, position : position + 1], _ONLY)


def _noise(process: Process, y: Array) -> Moments:
    """The usual noise of a run, about zero."""
    nugget = 0.0 if process.noise_is_error else process.model.nugget * process.training.mean_noise
    sd = np.sqrt(nugget * process.solve(y).variance)[None]
    return Moments(np.zeros_like(sd), sd, sd[None], sd[None], np.ones((1, 1, 1)))


@dataclass(frozen=True, eq=False)
class Transformed:
    part: "Part"
    transform: Transform

    def inner(self, block: Block) -> Block:
        return Block(self.transform.forward(block.values), block.columns)

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        inner, transform = self._seen.get(block) or self._prepared(block)
        return self.part.evaluate(leaf, inner).invert(transform)

    @cached_property
    def _seen(self) -> dict[Block, tuple[Block, Transform]]:
        return {}

    def _prepared(self, block: Block) -> tuple[Block, Transform]:
        """The last small block is kept, since an optimiser predicts from it again and again."""
        inner, transform = self.inner(block), self.transform
        is_noisy = not transform.is_limit and any(process.model.nugget for process in self.leaves())
        if transform.noise is None and is_noisy:
            transform = replace(transform, noise=self.part.evaluate(_noise, inner).sd[0] ** 2)
        if block.values.size <= _KEPT_VALUES:
            self._seen.clear()
            self._seen[block] = inner, transform
        return inner, transform

    def leaves(self) -> Iterator[Process]:
        return self.part.leaves()

    def refitted(self, block: Block, runs: Mask) -> tuple["Part", float]:
        part, change = self.part.refitted(self.inner(block), runs)
        lost = self.transform.log_jacobian(block.values[~runs]).sum(axis=0).mean()
        return replace(self, part=part), change - float(lost)

    def conditioned(self, points: Points, block: Block, known: int) -> "Part":
        if not self.transform.admits(block.values):
            raise GaspError(
                f"A new run lies outside the range of the emulator's {self.transform.name}. Fit again."
            )
        return replace(self, part=self.part.conditioned(points, self.inner(block), known))


@dataclass(frozen=True, eq=False)
class Inflated:
    """A part whose uncertainty is multiplied by `factor`."""

    part: "Part"
    factor: float

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        return self.part.evaluate(leaf, block).inflate(self.factor)

    def leaves(self) -> Iterator[Process]:
        return self.part.leaves()

    def refitted(self, block: Block, runs: Mask) -> tuple["Part", float]:
        part, change = self.part.refitted(block, runs)
        return replace(self, part=part), change

    def conditioned(self, points: Points, block: Block, known: int) -> "Part":
        return replace(self, part=self.part.conditioned(points, block, known))


@dataclass(frozen=True, eq=False)
class Average:
    """Rival models of the same outputs, with weights that follow exp(log posterior / temperature)."""

    parts: tuple["Part", ...]
    weights: Array
    temperature: float = np.inf

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        values = [part.evaluate(leaf, block) for part in self.parts]
        return type(values[0]).mix(values, self.weights)

    def leaves(self) -> Iterator[Process]:
        for part in self.parts:
            yield from part.leaves()

    def refitted(self, block: Block, runs: Mask) -> tuple["Part", float]:
        parts, changes = zip(*(part.refitted(block, runs) for part in self.parts), strict=True)
        weights = softmax(np.log(self.weights) + np.array(changes) / self.temperature)
        return replace(self, parts=parts, weights=weights), 0.0

    def conditioned(self, points: Points, block: Block, known: int) -> "Part":
        return replace(self, parts=tuple(part.conditioned(points, block, known) for part in self.parts))


@dataclass(frozen=True, eq=False)
class Separate:
    """One part for each output."""

    parts: tuple["Part", ...]

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        values = [self.parts[c].evaluate(leaf, column(block.values, i)) for i, c in enumerate(block.columns)]
        return type(values[0]).stack(values)

    def leaves(self) -> Iterator[Process]:
        for part in self.parts:
            yield from part.leaves()

    def refitted(self, block: Block, runs: Mask) -> tuple["Part", float]:
        parts = list(self.parts)
        for i, c in enumerate(block.columns):
            parts[c] = parts[c].refitted(column(block.values, i), runs)[0]
        return Separate(tuple(parts)), 0.0

    def conditioned(self, points: Points, block: Block, known: int) -> "Separate":
        parts = (
            part.conditioned(points, column(block.values, c), known) for c, part in enumerate(self.parts)
        )
        return Separate(tuple(parts))


@dataclass(frozen=True, eq=False)
class Components:
    """Emulators of the runs' orthonormal principal-component `scores`, and one of what they leave."""

    scores: Array
    leading: Separate
    rest: "Part"

    @property
    def score_block(self) -> Block:
        return Block(self.scores, np.arange(self.scores.shape[1]))

    def scores_of(self, block: Block, known: Index) -> Array:
        """Of more runs than the `known` ones: on the same patterns of cells, and orthonormal again."""
        loadings = split_components(self.scores, Block(block.values[known], block.columns))[0]
        return thin_qr(product(block.values - block.values.mean(axis=0), loadings.T))[0]

    def evaluate(self, leaf: Leaf[V], block: Block) -> V:
        loadings, remainder = split_components(self.scores, block)
        return self.leading.evaluate(leaf, self.score_block).expand(
            loadings, self.rest.evaluate(leaf, remainder)
        )

    def leaves(self) -> Iterator[Process]:
        yield from self.leading.leaves()
        yield from self.rest.leaves()

    def refitted(self, block: Block, runs: Mask) -> tuple["Part", float]:
        leading = self.leading.refitted(self.score_block, runs)[0]
        assert isinstance(leading, Separate)
        rest = self.rest.refitted(split_components(self.scores, block)[1], runs)[0]
        return Components(self.scores, leading, rest), 0.0

    def conditioned(self, points: Points, block: Block, known: int) -> "Part":
        scores = self.scores_of(block, np.arange(known))
        leading = self.leading.conditioned(points, Block(scores, self.score_block.columns), known)
        rest = self.rest.conditioned(points, split_components(scores, block)[1], known)
        return Components(scores, leading, rest)


def split_components(scores: Array, block: Block) -> tuple[Array, Block]:
    """The cells' loadings on the scores, and the remainder, which keeps each cell's mean."""
    loadings = product(scores.T, block.values - block.values.mean(axis=0))
    return loadings, Block(block.values - product(scores, loadings), block.columns)


Part = Process | Transformed | Inflated | Average | Separate | Components


def walk(part: Part) -> Iterator[Part]:
    """The part and everything below it."""
    yield part
    if isinstance(part, Transformed | Inflated):
        yield from walk(part.part)
    elif isinstance(part, Average | Separate):
        for child in part.parts:
            yield from walk(child)
    elif isinstance(part, Components):
        yield from walk(part.leading)
        yield from walk(part.rest)


def is_limit(part: Part) -> TypeGuard[Transformed]:
    return isinstance(part, Transformed) and part.transform.is_limit


def has_cliff(part: Part) -> bool:
    return any(leaf.model.kernel.is_brittle for leaf in part.leaves())


def is_per_cell(part: Part) -> bool:
    """Whether any cell has a model of its own, so that the part cannot take other columns of data."""
    if isinstance(part, Transformed | Inflated):
        return is_per_cell(part.part)
    return any(map(is_per_cell, part.parts)) if isinstance(part, Average) else isinstance(part, Separate)
