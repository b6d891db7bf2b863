"""The warning that each concern calls for, with what to do about it."""

from collections.abc import Mapping, Sequence

from gasp.analysis.verdict import Concern
from gasp.phrases import joined
from gasp.report.text.findings import Judged, accuracy, percent

_IN_BRIEF: dict[Concern, str] = {
    "poor": "The emulator is poor for {}. Do not rely on those indices. Add runs, narrow the inputs' "
    "ranges, or emulate smoother outputs.",
    "rough": "The emulator misses part of the variance of {}, so small indices are unreliable. Add runs to "
    "sharpen them.",
    "overconfident": "The emulator is overconfident for {}. Read those intervals as too narrow; more "
    "runs, or `nugget: estimate` if the simulator is noisy, may help.",
    "uncertain": "The indices of {} have wide intervals. More runs would narrow them.",
}


def warnings(judged: Judged) -> list[str]:
    return [_warning(concern, judged) for concern in judged.verdict.concerns]


def in_brief(concerns: Mapping[str, Sequence[Concern]]) -> list[str]:
    """Many outputs' concerns, as one warning for each kind."""
    named = {kind: [name for name, own in concerns.items() if kind in own] for kind in _IN_BRIEF}
    return [_IN_BRIEF[kind].format(joined(names)) for kind, names in named.items() if names]


def _warning(concern: Concern, judged: Judged) -> str:
    name, validation, indices = judged.name, judged.validation, judged.indices
    if concern == "poor":
        return (
            f"The emulator of {name} is poor: {accuracy(judged)}. Do not rely on its indices. Add runs "
            "(raise `design.runs`; finished runs are kept), narrow the inputs' ranges, or emulate a "
            "smoother output."
        )
    if concern == "rough":
        return (
            f"The emulator of {name} misses {percent(judged.verdict.signal_error**2)} of the variance, so "
            "small indices are unreliable. Add runs to sharpen them."
        )
    if concern == "overconfident":
        return (
            f"The emulator of {name} is overconfident: its {validation.attrs['level']:.0%} intervals "
            f"hold only {validation['coverage']:.0%} of the true values. Read all its intervals as too "
            "narrow; more runs, or `nugget: estimate` if it is noisy, may help."
        )
    widest = indices.isel(input=int((indices["total_upper"] - indices["total_lower"]).values.argmax()))
    return (
        f"The indices of {name} are uncertain: the total index of {widest['input'].item()} could be anywhere "
        f"from {widest['total_lower']:.0%} to {widest['total_upper']:.0%}. More runs would narrow that."
    )
