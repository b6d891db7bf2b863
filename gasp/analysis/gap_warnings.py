"""The design's gaps in words, each with its remedy."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from gasp.analysis.dependence import Dependence
from gasp.analysis.gaps import (
    Dependent,
    EmptyRegion,
    FewLevels,
    Gap,
    Hole,
    OneAtATime,
    Outside,
    SeldomTogether,
    Unreached,
    design_gaps,
    unseen_shares,
)
from gasp.analysis.space import Space
from gasp.analysis.tails import tail_shares, tail_warnings
from gasp.core.arrays import Array
from gasp.emulator.fitted_model import FittedModel
from gasp.errors import GaspWarning
from gasp.phrases import joined

_LISTED_PAIRS = 3


def warn(sentences: Iterable[str]) -> None:
    """On behalf of the public function that calls this."""
    for sentence in sentences:
        warnings.warn(sentence, GaspWarning, stacklevel=3)


def untested(model: FittedModel, space: Space) -> tuple[list[str], Array]:
    """What to warn of, and for each input the share of the variance that may hide where no run lies."""
    gaps, tails = design_gaps(model, space), tail_shares(model, space)
    notes = [*gap_warnings(gaps, space.names), *tail_warnings(model, space, tails)]
    return notes, np.maximum(unseen_shares(gaps, len(space)), tails)


def own_dependence_warnings(space: Space) -> Iterator[str]:
    if space.is_from_runs and (runs := space.joint.relations.sample) is not None:
        yield (
            f"The runs' inputs are dependent: {joined(list(runs), 12)}. They are taken to vary together as "
            "the runs do, in place of their own distributions. If only the choice of runs made them so, give "
            "the true `dependence`, or `dependence: {from_runs: false}` for none."
        )


def heavy_tail_warning(name: str, share: float) -> str:
    return (
        f"One run holds {share:.0%} of the variance of {name}. The runs have probably missed other extreme "
        "values, so the true error may be several times the stated one. Check that run, add runs near it, or "
        "analyse the output's logarithm."
    )


def gap_warnings(gaps: list[Gap], names: list[str]) -> Iterator[str]:
    for gap in gaps:
        name = names[gap.inputs[0]]
        if isinstance(gap, OneAtATime):
            which = "inputs" if gap.is_every_pair else f"of {joined([names[m] for m in gap.inputs])}"
            how = (
                f"No run varies two {which} together"
                if gap.is_every_pair
                else f"Some pairs {which} never vary together"
            )
            yield (
                f"{how}, as in a one-at-a-time sweep, so interactions were never tested and their indices "
                "cannot be known. Add runs that vary all the inputs at once, such as a Latin hypercube."
            )
        elif isinstance(gap, SeldomTogether):
            yield (
                f"Most runs vary {joined([names[m] for m in gap.inputs])} one at a time, and the {gap.runs} "
                "that vary them together are too few to test their interactions. Add runs that vary all the "
                "inputs at once, such as a Latin hypercube."
            )
        elif isinstance(gap, Outside):
            yield (
                f"{gap.share:.0%} of the distribution of {name!r} lies outside the runs' range, "
                f"{gap.low:.4g} to {gap.high:.4g}, so the results extrapolate. Narrow its range, or add runs "
                "there."
            )
        elif isinstance(gap, Hole):
            yield (
                f"No run has {name!r} between {gap.low:.4g} and {gap.high:.4g}, where {gap.share:.0%} of its "
                "distribution lies, so nothing there was tested. Add runs there, or give it the distribution "
                "that the runs follow."
            )
    if regions := [gap for gap in gaps if isinstance(gap, EmptyRegion)]:
        largest = max(regions, key=lambda gap: gap.share)
        where = " and ".join(
            f"{names[m]} = {at:.3g}" for m, at in zip(largest.inputs, largest.centre, strict=True)
        )
        others = f", nor in like regions of {len(regions) - 1} other pairs" if len(regions) > 1 else ""
        yield (
            f"No run lies anywhere near {where}, a region that holds {largest.share:.0%} of the inputs' "
            f"points{others}. Nothing there was tested. Add runs there, or if such points cannot occur, "
            "say so with `dependence`."
        )
    if coarse := [gap for gap in gaps if isinstance(gap, FewLevels)]:
        counts = sorted({gap.levels for gap in coarse})
        levels = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
        yield (
            f"The runs have only {levels} values of {joined([names[gap.inputs[0]] for gap in coarse])}, so "
            "nothing between those levels was tested, and any effect there is missed. Add runs between them, "
            "or list the values as `levels` if no others occur."
        )
    if missed := [gap for gap in gaps if isinstance(gap, Unreached)]:
        involved = joined([names[m] for m in sorted({m for gap in missed for m in gap.inputs})])
        yield (
            f"{max(gap.unseen for gap in missed):.0%} of the joint distribution of {involved} lies outside "
            "the region of the runs, which depend on each other in another way, so the results extrapolate. "
            "Check `dependence`, or add runs that follow it."
        )
    if tied := [_phrase(gap.dependence, names) for gap in gaps if isinstance(gap, Dependent)]:
        more = f"; and {len(tied) - _LISTED_PAIRS} more pairs" if len(tied) > _LISTED_PAIRS else ""
        yield (
            f"The runs' inputs are dependent: {'; '.join(tied[:_LISTED_PAIRS])}{more}. The indices assume "
            "that these are independent, so they rest on combinations that were never run. If the inputs do "
            "depend on each other, give that as `dependence` and read the Shapley effects."
        )


def _phrase(dependence: Dependence, names: list[str]) -> str:
    involved = joined([names[m] for m in dependence.inputs])
    if dependence.is_joint:
        return f"{involved} (predictable from the other inputs)"
    if dependence.correlation is None:
        return involved
    return f"{involved} (rank correlation {dependence.correlation:.2f})"
