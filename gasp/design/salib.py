"""SALib problems as inputs. Each of SALib's `dists` reads its `bounds` in its own way."""

import csv
import re
from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from gasp.errors import GaspError, suggestion
from gasp.io.fortran import printed_number
from gasp.io.patterns import locate
from gasp.io.text import decode, read_bytes

_MAX_FILE_BYTES = 2**20
_KNOWN = ("unif", "logunif", "norm", "truncnorm", "lognorm", "triang", "weibull")


def is_salib_problem(inputs: Mapping[str, Any]) -> bool:
    """True for a SALib problem, and false for inputs that happen to be called `names` and `bounds`."""
    names = inputs.get("names")
    if "bounds" not in inputs or names is None or isinstance(names, Mapping | str):
        return False
    return hasattr(names, "__len__") and all(isinstance(name, str) for name in names)


def from_salib(problem: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The problem's inputs as a study file gives them."""
    names, bounds, dists = [str(name) for name in problem["names"]], problem["bounds"], problem.get("dists")
    dists = ["unif"] * len(names) if dists is None else dists
    counts = {"num_vars": problem.get("num_vars", len(names)), "bounds": len(bounds), "dists": len(dists)}
    for key, count in counts.items():
        if count != len(names):
            raise GaspError(f"The SALib problem has {len(names)} names, but its `{key}` counts {count}.")
    if len(set(names)) < len(names):
        raise GaspError(f"The SALib problem names {max(names, key=names.count)!r} twice.")
    return {name: _spec(name, dist, row) for name, dist, row in zip(names, dists, bounds, strict=True)}


def salib_groups(inputs: Any) -> dict[str, list[str]]:
    """The members of each group of a SALib problem; none for any other description of inputs."""
    problem = as_described(inputs)
    if not isinstance(problem, Mapping) or not is_salib_problem(problem) or problem.get("groups") is None:
        return {}
    names, labels = list(map(str, problem["names"])), list(map(str, problem["groups"]))
    if labels and len(labels) != len(names):
        raise GaspError(f"The SALib problem has {len(names)} names, but its `groups` counts {len(labels)}.")
    groups = {
        label: [name for name, own in zip(names, labels, strict=True) if own == label] for label in labels
    }
    return {} if labels == names else groups


def as_described(inputs: Any, folder: Path = Path()) -> Any:
    """The problem in a SALib parameter file, if `inputs` is a path; otherwise `inputs` itself."""
    if not isinstance(inputs, str | PathLike):
        return inputs
    path = locate(folder, fspath(inputs))
    text = decode(
        read_bytes(path, _MAX_FILE_BYTES, "Is it a SALib parameter file?"), path, None, "Save it as UTF-8."
    )
    problem: dict[str, list[Any]] = {"names": [], "bounds": [], "groups": [], "dists": []}
    lines = {number: line.strip(" ") for number, line in enumerate(text.split("\n"), 1)}
    lines = {number: line for number, line in lines.items() if not re.match(r'[\s,;]*("?#|$)', line)}
    separator = next((mark for mark in ";\t," if all(line.count(mark) > 1 for line in lines.values())), " ")
    for number, line in lines.items():
        line = line.replace("\t", " ") if separator == " " else line
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
        name, low, high, group, dist, *rest = [*cells, *[""] * 5]
        try:
            bounds = [printed_number(end.replace("−", "-")) for end in (low, high)]
        except GaspError:
            bounds = []
        if number == min(lines) and re.match(r"(?i)low|min|lb", low):
            continue  # a header
        if not name or not bounds or any(rest) or (name == "Total" and number == max(lines)):
            raise GaspError(
                f"{path}, line {number} is {line[:60]!r}. A line of a SALib parameter file has a name, two "
                "numbers with decimal points, and perhaps a group and a distribution."
            )
        for key, value in zip(
            problem, (name, bounds, name if group in ("", "NA") else group, dist or "unif"), strict=True
        ):
            problem[key].append(value)
    if not problem["names"]:
        raise GaspError(f"{path} lists no parameters.")
    return problem


def _spec(name: str, dist: str, bounds: Any) -> dict[str, Any]:
    try:
        numbers = [float(number) for number in bounds]
    except (TypeError, ValueError):
        numbers = []
    match dist, numbers:
        case "unif", [low, high]:
            return {"range": [low, high]}
        case "logunif", [low, high]:
            return {"distribution": "loguniform", "range": [low, high]}
        case "norm", [mean, sd]:
            return {"distribution": "normal", "mean": mean, "sd": sd}
        case "truncnorm", [low, high, mean, sd]:
            return {"distribution": "truncnormal", "range": [low, high], "mean": mean, "sd": sd}
        case "lognorm", [log_mean, log_sd]:
            return {"distribution": "lognormal", "log_mean": log_mean, "log_sd": log_sd}
        case "triang", [high, peak]:
            return _spec(name, dist, [0, high, peak])
        case "triang", [low, high, peak]:
            return {"distribution": "triangular", "range": [low, high], "mode": low + peak * (high - low)}
        case "weibull", [shape, scale]:
            return _spec(name, dist, [shape, scale, 0])
        case "weibull", [shape, scale, start]:
            return {"distribution": "weibull_min", "parameters": {"c": shape, "scale": scale, "loc": start}}
    if dist in _KNOWN:
        raise GaspError(f"Input {name!r}: the bounds {bounds!r} do not define SALib's {dist!r} distribution.")
    raise GaspError(
        f"Input {name!r}: SALib has no distribution {dist!r}, only {', '.join(_KNOWN)}."
        + suggestion(str(dist), _KNOWN)
    )
