"""The warning that each concern calls for, with a remedy that applies to the study at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gasp.analysis.verdict import Concern, interval_widths, leading_index
from gasp.phrases import joined
from gasp.report.text.findings import INDEX_NAMES, Judged, accuracy, percent

# A gap in the design has its own warning, which names it, once for all the outputs.
_PROBLEMS: dict[Concern, str] = {
    "unanswerable": "The design of the runs cannot give the indices of {}{}. Do not rely on them.",
    "poor": "The emulator of {} is poor{}. Do not rely on its indices.",
    "rough": "The emulator of {} misses part of the variance{}, so small indices are unreliable.",
    "overconfident": "The emulator of {} is overconfident{}. Read all its intervals as too narrow.",
    "heavy_tail": "One run holds much of the variance of {}{}, so the true error may be several times the "
    "stated one. Check that run, and add runs near it.",
    "few_runs": "The independent runs are too few to tell how good the emulator of {} is{}.",
    "uncertain": "The indices of {} are uncertain{}.",
}


@dataclass(frozen=True)
class Remedies:
    """What the user is in a position to change."""

    can_grow_design: bool = False  # through `design.runs`
    can_try_auto: bool = False
    can_add_nugget: bool = False
    unlogged_inputs: tuple[str, ...] = ()  # drawn on a log scale, but not emulated on one
    is_adaptive: bool = False


def warnings(judged: Judged, remedies: Remedies) -> list[str]:
    concerns = judged.verdict.concerns
    # More runs of the same kind would not narrow what a gap has widened.
    explained = {"untested", "uncertain"} if "untested" in concerns else set()
    return [
        _PROBLEMS[concern].format(judged.name, _evidence(concern, judged)) + _remedy(concern, remedies)
        for concern in concerns
        if concern not in explained
    ]


def in_brief(concerns: Mapping[str, Sequence[Concern]]) -> list[str]:
    """Many outputs' concerns, as one warning for each kind."""
    named = {kind: joined([name for name, own in concerns.items() if kind in own]) for kind in _PROBLEMS}
    return [
        _PROBLEMS[kind].format(them, "") + _remedy(kind, Remedies()) for kind, them in named.items() if them
    ]


def _evidence(concern: Concern, judged: Judged) -> str:
    verdict, batch, kind = judged.verdict, judged.batch, leading_index(judged.indices)
    if concern == "overconfident" and batch and batch.has_failed:
        return (
            f": before the last {batch.runs} runs were made and learnt from, its 95% intervals held only "
            f"{batch.coverage:.0%} of their values"
        )
    if concern == "overconfident":
        level = judged.validation.attrs["level"]
        return f": its {level:.0%} intervals hold only {verdict.coverage:.0%} of the true values"
    if concern == "uncertain":
        widest = judged.indices.isel(input=int(interval_widths(judged.indices).values.argmax()))
        ends = f"{widest[f'{kind}_lower']:.0%} to {widest[f'{kind}_upper']:.0%}"
        return f": the {INDEX_NAMES[kind]} of {widest['input'].item()} could be anywhere from {ends}"
    if concern == "rough":
        return f" ({percent(verdict.signal_error**2)})"
    return f": {accuracy(judged)}" if concern == "poor" else ""


def _remedy(concern: Concern, remedies: Remedies) -> str:
    how = "ask more of `design.adapt`" if remedies.is_adaptive else "raise `design.runs`"
    can_grow = remedies.is_adaptive or remedies.can_grow_design
    add_runs = f" Add runs ({how}; finished runs are kept)" if can_grow else " Add runs"
    if concern == "poor":
        return (
            f"{add_runs}, narrow the inputs' ranges, or emulate a smoother output.{_other_settings(remedies)}"
        )
    if concern == "overconfident" and remedies.can_add_nugget:
        return f"{add_runs}, or set `nugget: estimate` if the simulator is noisy."
    return "" if concern in ("unanswerable", "heavy_tail") else f"{add_runs}."


def _other_settings(remedies: Remedies) -> str:
    """A published estimator does as it is told, so other settings may help more than further runs."""
    if not remedies.can_try_auto:
        return ""
    names = ", ".join(remedies.unlogged_inputs)
    logs = f", or `log_inputs: [{names}]` for the inputs drawn on a log scale" if names else ""
    return f" Before adding runs, try `emulator: {{preset: auto}}`{logs}."
