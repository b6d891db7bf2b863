"""What an emulator is made of, as facts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from gasp.core.arrays import Array
from gasp.core.kernels.product import ProductKernel
from gasp.core.kernels.radial import RadialKernel
from gasp.core.kernels.regimes import RegimeKernel
from gasp.emulator.data.coding import Points
from gasp.emulator.data.formula import label
from gasp.emulator.data.geometry import probe_points
from gasp.emulator.data.outputs import Block
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.structure import Cliff, Combination, cliff_in, combinations_in
from gasp.emulator.tree.parts import Average, Components, Part, Separate, Transformed, Widened, is_limit
from gasp.emulator.tree.prediction import Prediction
from gasp.emulator.tree.process import Process

Layout = Literal["process", "average", "separate", "components"]
Noise = Literal["estimated", "known", "uneven"]

_NOTICEABLE_WARP = 0.7  # the input's scale at one end is then twice that at the other
_NEAR_ADDITIVE = 0.05  # the share of the variance in interactions
_ACTIVE = 0.01  # an input's share of the variance
_SAMPLED_POINTS, _SAMPLED_CELLS = 128, 8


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
    warped: tuple[str, ...] = ()  # the inputs that matter and are on a log scale, or bent noticeably
    directions: tuple[Combination, ...] = ()
    cliff: Cliff | None = None
    noise: Noise | None = None
    is_censored: bool = False


@dataclass(frozen=True)
class Makeup:
    members: tuple[Member, ...]  # the heaviest first
    widening: float | None  # the factor on its error
    limits: tuple[float, ...] = ()  # where its predictions stop
    is_binary: bool = False  # the output is always on one of those
    # The rest are for very many runs.
    pilot_runs: int | None = None  # that the model was chosen on
    neighbours: int = 0  # that make a prediction, if any process uses only those
    exact_runs: int = 0  # that any other process is conditioned on
    checked_runs: int = 0  # that validation leaves out


_known: WeakKeyDictionary[FittedModel, Makeup] = WeakKeyDictionary()


def makeup(fitted: FittedModel) -> Makeup:
    """It is remembered, since some of the facts take thousands of predictions."""
    if fitted not in _known:
        _known[fitted] = _makeup(fitted)
    return _known[fitted]


def _makeup(fitted: FittedModel) -> Makeup:
    tree, limit = fitted.tree, None
    while isinstance(tree, Widened) or is_limit(tree):
        tree, limit = tree.part, tree.transform if is_limit(tree) else limit
    block = fitted.outputs.block(fitted.outputs.spread(_SAMPLED_CELLS))
    with fitted.threads():
        members = [replace(_member(part, block, fitted), weight=weight) for part, weight in _weighted(tree)]
    return Makeup(
        tuple(sorted(members, key=lambda member: -member.weight)),
        fitted.widening,
        limit.limits if limit else (),
        bool(limit and limit.kind == "binary"),
        fitted.selection.pilot_runs if fitted.selection else None,
        max(leaf.neighbours or 0 for leaf in tree.leaves()),
        max(_exact_runs(leaf, len(fitted.points)) for leaf in tree.leaves()),
        len(fitted.checked_runs),
    )


def _exact_runs(process: Process, runs: int) -> int:
    if process.neighbours:
        return 0
    return runs if process.subset is None else len(process.subset)


def _weighted(part: Part, weight: float = 1.0) -> Iterator[tuple[Part, float]]:
    if isinstance(part, Average):
        for child, share in zip(part.parts, part.weights, strict=True):
            yield from _weighted(child, weight * share)
    else:
        yield part, weight


def _member(part: Part, block: Block, fitted: FittedModel) -> Member:
    if isinstance(part, Widened) or is_limit(part):
        return _member(part.part, block, fitted)
    if isinstance(part, Transformed):
        return replace(_member(*part.split(block)[0], fitted), transform=part.transform.name)
    if isinstance(part, Separate | Average):
        return Member("separate" if isinstance(part, Separate) else "average", count=len(part.parts))
    if isinstance(part, Components):
        is_truncated = isinstance(part.rest, Process) and part.rest.noise_is_error
        return Member("components", count=part.scores.shape[1], is_truncated=is_truncated)
    assert isinstance(part, Process)
    y = part.own(block.values)
    member = Member(
        "process",
        kernel=part.model.kernel.name,
        noise=_noise(part, y),
        is_censored=bool(len(part.passed_over(len(fitted.points)))),
    )
    kernel, features = part.model.kernel, part.training.features
    names = [label(term, fitted.coding.names) for term in features.process]
    if isinstance(kernel, RadialKernel):
        return replace(member, directions=combinations_in(kernel, names))
    if isinstance(kernel, RegimeKernel):
        return replace(member, cliff=cliff_in(kernel, part, y, names))
    if not isinstance(kernel, ProductKernel):
        return member
    has_shares = bool((kernel.shares < 1).any())
    is_bent = np.array(features.logged) | (np.abs(kernel.warps) > _NOTICEABLE_WARP)
    if not (has_shares or is_bent.any()):
        return member
    shares, interactions = _rough_shares(part, y, fitted.points)
    is_warped = features.uses[is_bent].any(axis=0) & (shares > _ACTIVE)
    return replace(
        member,
        is_near_additive=has_shares and interactions < _NEAR_ADDITIVE and (shares > _ACTIVE).sum() > 1,
        warped=tuple(name for name, warped in zip(fitted.coding.names, is_warped, strict=True) if warped),
    )


def _rough_shares(process: Process, y: Array, runs: Points) -> tuple[Array, float]:
    """Each input's share of the mean's variance, and that of all interactions.

    The parameters alone do not tell. In an additive function, the changes from moving one input at a time add
    up to the change from moving them all.
    """
    probes = probe_points(runs)
    start = probes[:_SAMPLED_POINTS]
    end = probes.values[np.random.default_rng(0).permutation(len(probes))[:_SAMPLED_POINTS]]
    inputs, base = end.shape[1], Prediction(process, start, y).mean
    *singles, together = (
        (Prediction(process, replace(start, values=np.where(moved, end, start.values)), y).mean - base)
        / (y.std(axis=0) + 1e-300)
        for moved in np.vstack([np.eye(inputs, dtype=bool), np.ones(inputs, bool)])
    )
    whole = (together**2).sum() + 1e-300
    return (np.array(singles) ** 2).sum(axis=(1, 2)) / whole, float(
        ((together - sum(singles)) ** 2).sum() / whole / 2
    )


def _noise(process: Process, y: Array) -> Noise | None:
    if not process.has_noticeable_noise(y):
        return None
    return "uneven" if process.noise_surface else "known" if process.model.known_noise else "estimated"
