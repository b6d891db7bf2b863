"""Ways to combine processes. An emulator is a tree of these with a Process at every leaf.

A new kind of part says how a block of the runs' outputs is `split` among the parts inside it, and how their
distributions `join` into its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeGuard

import numpy as np

from gasp.core.arrays import Array, Index
from gasp.core.linalg import product, thin_qr
from gasp.emulator.data.outputs import Block
from gasp.emulator.data.transform import Transform
from gasp.emulator.tree.combinations import Independent, Loaded, Mapped, Mixture, Scaled
from gasp.emulator.tree.distribution import LEVEL, Distribution, StudentT
from gasp.emulator.tree.process import Change, Leaf, Process

_KEPT_VALUES = 2**12


class Composite(ABC):
    @property
    @abstractmethod
    def children(self) -> Sequence["Part"]: ...

    @abstractmethod
    def with_children(self, children: Sequence["Part"]) -> Self: ...

    @abstractmethod
    def join(self, distributions: list[Distribution], block: Block) -> Distribution: ...

    def split(self, block: Block) -> list[tuple["Part", Block]]:
        """The children that these cells need, each with the outputs that it sees."""
        return [(child, block) for child in self.children]

    def evaluate(self, leaf: Leaf, block: Block) -> Distribution:
        """Its distribution, given a function for that of one process."""
        return self.join([child.evaluate(leaf, own) for child, own in self.split(block)], block)

    def rebuilt(self, change: Change, block: Block, known: Index | None = None) -> Self:
        """With each process changed. If `block` has more runs than before, `known` says which the old are."""
        return self.with_children([child.rebuilt(change, own, known) for child, own in self.split(block)])

    def leaves(self) -> Iterator[Process]:
        for child in self.children:
            yield from child.leaves()


Part = Process | Composite


@dataclass(frozen=True, eq=False)
class Wrapper(Composite):
    part: Part

    @property
    def children(self) -> Sequence[Part]:
        return (self.part,)

    def with_children(self, children: Sequence[Part]) -> Self:
        return replace(self, part=children[0])


@dataclass(frozen=True, eq=False)
class Transformed(Wrapper):
    """A part fitted to a transform of the outputs, or one whose predictions stop at their limits."""

    transform: Transform

    def split(self, block: Block) -> list[tuple[Part, Block]]:
        return [(self.part, replace(block, values=self.transform.forward(block.values)))]

    def join(self, distributions: list[Distribution], block: Block) -> Distribution:
        transform = self.transform
        if transform.noise is None and self._has_nugget:
            transform = self._with_noise.get(block) or self._find_noise(block)
        return Mapped(distributions[0], transform)

    @cached_property
    def _has_nugget(self) -> bool:
        return not self.transform.is_limit and any(process.model.nugget for process in self.leaves())

    @cached_property
    def _with_noise(self) -> dict[Block, Transform]:
        return {}

    def _find_noise(self, block: Block) -> Transform:
        """That of the last small block is kept, since an optimiser predicts from it again and again."""
        noise = self.part.evaluate(_usual_noise, self.split(block)[0][1]).moments(LEVEL, noise=True)
        transform = replace(self.transform, noise=noise.sd[0] ** 2)
        if block.values.size <= _KEPT_VALUES:
            self._with_noise.clear()
            self._with_noise[block] = transform
        return transform


def _usual_noise(process: Process, y: Array) -> Distribution:
    nugget = 0.0 if process.noise_is_error else process.model.nugget * process.training.mean_noise
    return StudentT(np.zeros((1, y.shape[1])), noise=nugget * process.solve(y).variance[None])


@dataclass(frozen=True, eq=False)
class Widened(Wrapper):
    """A part whose error is multiplied by `factor`. Only files before format 3 scale the noise as well."""

    factor: float
    noise_factor: float = 1.0

    def join(self, distributions: list[Distribution], block: Block) -> Distribution:
        return Scaled(distributions[0], self.factor, self.noise_factor)


@dataclass(frozen=True, eq=False)
class Several(Composite):
    parts: tuple[Part, ...]

    @property
    def children(self) -> Sequence[Part]:
        return self.parts

    def with_children(self, children: Sequence[Part]) -> Self:
        return replace(self, parts=tuple(children))


@dataclass(frozen=True, eq=False)
class Average(Several):
    """Several models of the same outputs."""

    weights: Array

    def join(self, distributions: list[Distribution], block: Block) -> Distribution:
        return Mixture(distributions, self.weights)


@dataclass(frozen=True, eq=False)
class Separate(Several):
    """One part for each output."""

    def split(self, block: Block) -> list[tuple[Part, Block]]:
        return [(self.parts[c], block.only(slice(i, i + 1))) for i, c in enumerate(block.columns)]

    def join(self, distributions: list[Distribution], block: Block) -> Distribution:
        return Independent(distributions)

    def rebuilt(self, change: Change, block: Block, known: Index | None = None) -> Self:
        rebuilt = dict(zip(block.columns.tolist(), super().rebuilt(change, block, known).parts, strict=True))
        return self.with_children([rebuilt.get(c, part) for c, part in enumerate(self.parts)])


@dataclass(frozen=True, eq=False)
class Components(Composite):
    """Emulators of the runs' orthonormal principal-component `scores`, and one of what they leave."""

    scores: Array
    leading: Part
    rest: Part

    @property
    def children(self) -> Sequence[Part]:
        return self.leading, self.rest

    def with_children(self, children: Sequence[Part]) -> Self:
        return replace(self, leading=children[0], rest=children[1])

    def split(self, block: Block) -> list[tuple[Part, Block]]:
        """The remainder keeps each cell's mean."""
        remainder = replace(block, values=block.values - product(self.scores, self.loadings(block)))
        return [(self.leading, Block(self.scores, np.arange(self.scores.shape[1]))), (self.rest, remainder)]

    def join(self, distributions: list[Distribution], block: Block) -> Distribution:
        return Loaded(distributions[0], self.loadings(block), distributions[1])

    def loadings(self, block: Block) -> Array:
        return product(self.scores.T, block.values - block.values.mean(axis=0))

    def rebuilt(self, change: Change, block: Block, known: Index | None = None) -> Self:
        if known is None or len(self.scores) == len(block.values):
            return super().rebuilt(change, block, known)
        # More runs get scores on the same patterns of cells, made orthonormal again.
        loadings = self.loadings(replace(block, values=block.values[known]))
        scores = thin_qr(product(block.values - block.values.mean(axis=0), loadings.T))[0]
        return replace(self, scores=scores).rebuilt(change, block, known)


def walk(part: Part) -> Iterator[Part]:
    """The part and everything below it."""
    yield part
    for child in part.children if isinstance(part, Composite) else ():
        yield from walk(child)


def is_limit(part: Part) -> TypeGuard[Transformed]:
    return isinstance(part, Transformed) and part.transform.is_limit


def is_per_cell(part: Part) -> bool:
    """Whether any cell has a model of its own, so that the part cannot take other columns of data."""
    if isinstance(part, Process | Components | Separate):
        return isinstance(part, Separate)
    return any(map(is_per_cell, part.children))
