"""The warning that each concern calls for, with a remedy that applies to the study at hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from gasp.analysis.verdict import Concern, interval_widths, leading_index
from gasp.phrases import joined
from gasp.report.text.findings import INDEX_NAMES, Judged, accuracy, percent

# A gap in the design has its own warning, which names it, once for all the outputs.
_IN_BRIEF: dict[Concern, str] = {
    "unanswerable": "The design of the runs cannot give the indices of {}. Do not rely on them.",
    "poor": "The emulator is poor for {}. Do not rely on those indices. The section on each says "
    "what may help.",
    "rough": "The emulator misses part of the variance of {}, so small indices are unreliable. Add runs to "
    "sharpen them.",
    "overconfident": "The emulator is overconfident for {}. Read those intervals as too narrow; more runs "
    "may help.",
    "heavy_tail": "One run holds much of the variance of {}, so the true error may be several times the "
    "stated one. Check that run, and add runs near it.",
    "few_runs": "The runs are too few to tell how good the emulator of {} is. Add runs before relying on it.",
    "uncertain": "The indices of {} have wide intervals. More runs would narrow them.",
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
    return [_warning(concern, judged, remedies) for concern in concerns if concern not in explained]


def in_brief(concerns: Mapping[str, Sequence[Concern]]) -> list[str]:
    """Many outputs' concerns, as one warning for each kind."""
    named = {kind: [name for name, own in concerns.items() if kind in own] for kind in _IN_BRIEF}
    return [_IN_BRIEF[kind].format(joined(names)) for kind, names in named.items() if names]


def _warning(concern: Concern, judged: Judged, remedies: Remedies) -> str:
    name, validation, indices = judged.name, judged.validation, judged.indices
    add_runs = (
        "Add runs (raise `design.runs`; finished runs are kept)" if remedies.can_grow_design else "Add runs"
    )
    if remedies.is_adaptive:
        add_runs = "Add runs (ask more of `design.adapt`; finished runs are kept)"
    if concern == "poor":
        return (
            f"The emulator of {name} is poor: {accuracy(judged)}. Do not rely on its indices. {add_runs}, "
            f"narrow the inputs' ranges, or emulate a smoother output.{_other_settings(remedies)}"
        )
    if concern == "rough":
        return (
            f"The emulator of {name} misses {percent(judged.verdict.signal_error**2)} of the variance, so "
            "small indices are unreliable. Add runs to sharpen them."
        )
    if concern == "overconfident" and (batch := judged.batch) and batch.has_failed:
        return (
            f"The emulator of {name} was overconfident about the last {batch.runs} runs: before they were "
            f"made, its 95% intervals held only {batch.coverage:.0%} of their values. It has learnt from "
            f"them since, but its intervals may still be too narrow. {add_runs}."
        )
    if concern == "overconfident":
        nugget = ", or `nugget: estimate` if it is noisy," if remedies.can_add_nugget else ""
        return (
            f"The emulator of {name} is overconfident: its {validation.attrs['level']:.0%} intervals "
            f"hold only {judged.verdict.coverage:.0%} of the true values. Read all its intervals as too "
            f"narrow; more runs{nugget} may help."
        )
    if concern == "few_runs":
        return (
            f"The independent runs are too few to tell how large the error of the emulator of {name} is, or "
            f"whether its intervals hold. {add_runs} before relying on it."
        )
    if concern == "uncertain":
        widest = indices.isel(input=int(interval_widths(indices).values.argmax()))
        kind = leading_index(indices)
        what, low, high = INDEX_NAMES[kind], widest[f"{kind}_lower"], widest[f"{kind}_upper"]
        return (
            f"The indices of {name} are uncertain: the {what} of {widest['input'].item()} could be "
            f"anywhere from {low:.0%} to {high:.0%}. More runs would "
            "narrow that."
        )
    return _IN_BRIEF[concern].format(name)


def _other_settings(remedies: Remedies) -> str:
    """A published estimator does as it is told, so other settings may help more than further runs."""
    if not remedies.can_try_auto:
        return ""
    names = ", ".join(remedies.unlogged_inputs)
    logs = f", or `log_inputs: [{names}]` for the inputs drawn on a log scale" if names else ""
    return f" Before adding runs, try `emulator: {{preset: auto}}`{logs}."
