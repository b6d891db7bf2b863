"""What an emulator is made of, as facts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gasp.core.kernels.product import SHARE, WARP, ProductKernel
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.tree.parts import Average, Components, Inflated, Part, Separate, Transformed, is_limit
from gasp.emulator.tree.process import Process

Layout = Literal["process", "average", "separate", "components"]
Noise = Literal["estimated", "known", "uneven"]

_LEAST_NUGGET = 1e-11  # less only steadies the arithmetic


@dataclass(frozen=True)
class Member:
    """One model of an average, or the whole emulator if it is no average."""

    layout: Layout
    weight: float = 1.0
    count: int = 1  # of the processes averaged, the separate outputs or the components
    transform: str | None = None
    is_truncated: bool = False  # what the components leave counts as error
    # The rest describe a single process.
    kernel: str = ""
    is_near_additive: bool = False
    is_warped: bool = False
    noise: Noise | None = None
    is_censored: bool = False


@dataclass(frozen=True)
class Makeup:
    members: tuple[Member, ...]  # the heaviest first
    inflation: float | None  # the factor on its intervals
    limit: float | None  # where its predictions stop


def makeup(fitted: FittedModel) -> Makeup:
    tree, inflation, limit = fitted.tree, None, None
    while isinstance(tree, Inflated) or is_limit(tree):
        if isinstance(tree, Inflated):
            inflation = tree.factor
        else:
            limit = -tree.transform.sign * tree.transform.shift + 0.0
        tree = tree.part
    return Makeup(tuple(sorted(_members(tree, 1.0), key=lambda member: -member.weight)), inflation, limit)


def _members(part: Part, weight: float) -> Iterator[Member]:
    if isinstance(part, Average):
        for child, share in zip(part.parts, part.weights, strict=True):
            yield from _members(child, weight * share)
    else:
        yield replace(_member(part), weight=weight)


def _member(part: Part) -> Member:
    if isinstance(part, Inflated) or is_limit(part):
        return _member(part.part)
    if isinstance(part, Transformed):
        return replace(_member(part.part), transform=part.transform.name)
    if isinstance(part, Separate | Average):
        return Member("separate" if isinstance(part, Separate) else "average", count=len(part.parts))
    if isinstance(part, Components):
        is_truncated = isinstance(part.rest, Process) and part.rest.noise_is_error
        return Member("components", count=len(part.leading.parts), is_truncated=is_truncated)
    kernel = part.model.kernel
    table = kernel.table if isinstance(kernel, ProductKernel) else None
    return Member(
        "process",
        kernel=kernel.name,
        is_near_additive=table is not None and bool(np.isfinite(table[SHARE]).any()),
        is_warped=(table is not None and table[WARP].any()) or any(part.training.features.logged),
        noise=_noise(part),
        is_censored=part.rows is not None,
    )


def _noise(process: Process) -> Noise | None:
    if process.model.nugget <= _LEAST_NUGGET and not process.model.known_noise:
        return None
    return "uneven" if process.noise_surface else "known" if process.model.known_noise else "estimated"
