"""The report: one HTML page that needs nothing else."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from gasp.phrases import counted, joined
from gasp.report.figures.style import number, share, within
from gasp.report.gallery import Plate, assign_colours
from gasp.report.pictures import embed
from gasp.report.text.adaptation import outcome
from gasp.report.text.advice import in_brief
from gasp.report.text.captions import CAPTIONS
from gasp.report.text.dependence import MEANING, statements
from gasp.report.text.findings import percent

MAX_BYTES = 14_500_000
# With more outputs than this, a table takes the place of each one's sentences at the top.
FEW_OUTPUTS = 3
_QUALITIES = {"good": "Accurate emulator", "fair": "Read with care", "poor": "Poor emulator"}


@dataclass(frozen=True)
class Contents:
    title: str
    summary: Mapping[str, Any]
    # Each input as in a study file, and each output's description.
    inputs: Mapping[str, Mapping[str, Any]]
    descriptions: Mapping[str, str]
    # The reason why each failed run did, by its number.
    failures: Mapping[int, str]
    # The end of a failed run's log, by its number as the page writes it.
    last_words: Mapping[str, str]
    methods: str
    references: Sequence[str]
    study_file: str
    versions: Mapping[str, str]
    study_plates: Sequence[Plate]
    plates: Mapping[str, Sequence[Plate]]


def render(contents: Contents, figures: Path) -> str:
    environment = Environment(
        loader=PackageLoader("gasp.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"share": share, "number": number, "listed": joined, "counted": counted}
    environment.filters |= {"distribution": _distribution, "ranked": _ranked, "prose": _prose}
    environment.filters["outcome"] = outcome
    outputs, dependence = contents.summary["outputs"], contents.summary.get("dependence")
    leading = "shapley" if dependence else "total"
    values = vars(contents) | {
        "outputs": outputs,
        "is_many": len(outputs) > FEW_OUTPUTS,
        "leading": leading,
        "meaning": MEANING if dependence else "",
        "relations": list(statements(dependence)) if dependence else [],
        "captions": CAPTIONS,
        "qualities": _QUALITIES,
        "colours": assign_colours([output[leading] for output in outputs.values()]),
        "overall": _overall(outputs),
        "concerns": _concerns(outputs),
        "reasons": _reasons(contents.failures),
    }
    template = environment.get_template("page.html")
    room = MAX_BYTES - len(template.render(values, pictures={}).encode())
    plates = [*contents.study_plates, *(plate for own in contents.plates.values() for plate in own)]
    plates.sort(
        key=lambda plate: plate not in contents.study_plates and plate.kind not in ("indices", "shapley")
    )
    return template.render(values, pictures=embed(figures, plates, room))


def _ranked(output: Mapping[str, Any]) -> list[str]:
    shares = output["shapley" if _is_dependent(output) else "total"]
    return sorted((name for name in shares if shares[name] is not None), key=lambda name: -shares[name])


def _is_dependent(output: Mapping[str, Any]) -> bool:
    return bool(output.get("dependence", "none") != "none")


def _overall(outputs: Mapping[str, Any]) -> list[str]:
    """What holds across the outputs whose emulators can be believed."""
    trusted = [output for output in outputs.values() if output["quality"] != "poor"]
    if not trusted:
        return ["No reliable conclusion: none of the emulators predicts its output well enough."]
    scope = "outputs" if len(trusted) == len(outputs) else "outputs with a usable emulator"
    leaders = Counter(_ranked(output)[0] for output in trusted).most_common()
    (first, count), others = leaders[0], [f"{name} ({count})" for name, count in leaders[1:]]
    verb = "is" if all(output["quality"] == "good" for output in trusted) else "appears to be"
    which = "all" if count == len(trusted) else f"{count} of the"
    sentences = [f"{first} {verb} the leading input for {which} {len(trusted)} {scope}."]
    if others:
        sentences[0] += f" The rest are led by {joined(others, 6)}."
    if not any(map(_is_dependent, trusted)):
        shared = percent(max(max(1 - sum(output["first"].values()), 0) for output in trusted))
        sentences.append(f"Interactions make up {shared} of the variance where they are strongest.")
    inert = [name for name in trusted[0]["inert"] if all(name in output["inert"] for output in trusted)]
    can = "can" if verb == "is" else "can probably"
    sentences.append(
        f"{joined(inert, 12)} {can} be fixed with little effect on any of the {scope}."
        if inert
        else "No input can be fixed for all the outputs at once."
    )
    return sentences


def _concerns(outputs: Mapping[str, Any]) -> list[str]:
    """The outputs' warnings, in brief if there are many."""
    warnings = [warning for output in outputs.values() for warning in output["warnings"]]
    if len(outputs) <= FEW_OUTPUTS or len(warnings) <= 4:
        return warnings
    return in_brief({name: output["concerns"] for name, output in outputs.items()})


def _prose(sentence: str) -> Markup:
    """With the settings and commands that it quotes set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(sentence))))


def _reasons(failures: Mapping[int, str]) -> list[tuple[str, list[str]]]:
    """The runs that failed for each reason, the commonest first."""
    runs: dict[str, list[str]] = {}
    for run, reason in failures.items():
        runs.setdefault(reason.strip().partition("\n")[0][:300], []).append(str(run))
    return sorted(runs.items(), key=lambda item: -len(item[1]))


def _distribution(spec: Mapping[str, Any]) -> str:
    def written(value: Any) -> str:
        """As it was typed, or, if it was taken from data, to the digits that the range makes meaningful."""
        if isinstance(value, str):
            return value
        low, high = spec.get("range", (0, 0))
        return number(value, 9) if float(f"{value:.9g}") == value else within(value, high - low)

    if "value" in spec:
        return f"fixed at {written(spec['value'])}"
    values = spec.get("categories") or spec.get("levels")
    if isinstance(values, list):
        weights = (
            f"; weights {joined([written(w) for w in spec['weights']], 12)}" if "weights" in spec else ""
        )
        return f"takes the values {joined([written(value) for value in values], 12)}{weights}"
    parts = [spec.get("distribution", "uniform")]
    if "range" in spec:
        parts.append(" to ".join(map(written, spec["range"])))
    shape = {key: value for key, value in spec.items() if type(value) in (int, float)} | spec.get(
        "parameters", {}
    )
    parts += [f"{key} {written(value)}" for key, value in shape.items()]
    return ", ".join(parts + ["whole numbers"] * bool(spec.get("integer")))
