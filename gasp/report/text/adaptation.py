"""How an adaptive study went, from `adaptation` in its summary. It loads nothing heavy."""

from collections.abc import Mapping
from typing import Any

from gasp.phrases import counted

_MOST_OUTPUTS, _MOST_INPUTS = 2, 4
_KEYS = {"index_error": "index_tolerance", "error": "error"}


def round_in_brief(one: Mapping[str, Any], added: int = 0) -> str:
    reached = "; ".join(_reached(measure, one[measure]) for measure in ("error", "index_error"))
    following = f". Chose {added:,} more" if added else ""
    return f"After {counted(one['runs'], 'run')}: {reached}{following}"


def ranking_index(output: Mapping[str, Any]) -> str:
    """A round keeps the Shapley effects of dependent inputs, and otherwise the total indices."""
    return "shapley" if "shapley" in output else "total"


def leading_indices(one: Mapping[str, Any]) -> list[str]:
    """A line for each of the least certain outputs."""
    outputs, lines = one["outputs"], []
    for name in sorted(outputs, key=lambda name: -(outputs[name]["index_error"] or 0))[:_MOST_OUTPUTS]:
        kind = ranking_index(outputs[name])
        what = "Shapley effects" if kind == "shapley" else "total indices"
        totals = {key: value for key, value in outputs[name][kind].items() if value is not None}
        if leaders := sorted(totals, key=lambda key: -totals[key])[:_MOST_INPUTS]:
            lines.append(f"{what} of {name}: {', '.join(f'{key} {totals[key]:.3f}' for key in leaders)}")
    return lines


def outcome(adaptation: Mapping[str, Any]) -> list[str]:
    """Why the study stopped, or that it has not, and what a tighter answer would take."""
    if not adaptation["rounds"]:
        return [f"It will add runs in rounds, up to {adaptation['max_runs']:,} in all."]
    return [sentence for sentence in (_standing(adaptation), _forecast(adaptation)) if sentence]


def is_short_of_target(adaptation: Mapping[str, Any]) -> bool:
    return adaptation["stopped"] == "budget" and bool(adaptation["targets"])


def warnings(adaptation: Mapping[str, Any], now: Mapping[str, float | None]) -> list[str]:
    """`now` has the measures of today's analysis, which may differ from that which stopped the study."""
    targets = adaptation["targets"]
    if is_short_of_target(adaptation):
        return [" ".join(outcome(adaptation))]
    met = adaptation["met"]
    if not met or any((now[measure] or 0) <= 1.1 * targets[measure] for measure in met):
        return []
    return [
        "The study stopped under other settings or an earlier gasp, and now has "
        f"{_reached(met[0], now[met[0]])}. A changed analysis starts no run. To go on, set "
        f"`design.adapt.{_KEYS[met[0]]}` to {0.9 * adaptation['rounds'][-1][met[0]]:.2g} or less."
    ]


def _reached(measure: str, value: float | None) -> str:
    if measure == "error":
        return "an unknown error" if value is None else f"an error (NRMSE) of {value:.2g}"
    return "no indices" if value is None else f"indices within {value:.2g}"


def _standing(adaptation: Mapping[str, Any]) -> str:
    last, targets, budget = adaptation["rounds"][-1], adaptation["targets"], adaptation["max_runs"]
    runs, measures = counted(last["runs"], "run"), adaptation["met"] or list(targets) or ["index_error"]
    reached = " and ".join(
        _reached(one, last[one]) + (f" (`{_KEYS[one]}` is {targets[one]:g})" if one in targets else "")
        for one in measures
    )
    if adaptation["stopped"] == "tolerance":
        doubt = "" if last["is_confirmed"] else " No runs were left to confirm that with."
        return f"The study stopped at {runs} of at most {budget:,}, because it had {reached}.{doubt}"
    if last["is_exhausted"]:
        return f"The study stopped at {runs}, with {reached}, because no point was left to try."
    if adaptation["stopped"] == "budget":
        return f"The study stopped because its budget of {runs} was spent, with {reached}."
    return f"The study has not stopped yet. After {runs} of at most {budget:,} it had {reached}."


def _forecast(adaptation: Mapping[str, Any]) -> str:
    if not (forecast := adaptation["forecast"]):
        return ""
    goal = f"Reaching {_reached(forecast['measure'], forecast['target'])} would take"
    if forecast["more_runs"] is None:
        return f"{goal} over ten times as many runs, at the rate so far."
    key = "Raise `design.adapt.max_runs`"
    if adaptation["stopped"] == "tolerance":
        key = f"Lower `design.adapt.{_KEYS[forecast['measure']]}`"
    how = f" {key} to go on; finished runs are kept." if adaptation["stopped"] else ""
    return f"{goal} about {counted(forecast['more_runs'], 'more run')}, at the rate so far.{how}"
