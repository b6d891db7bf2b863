"""SALib problem dicts as inputs. Each of SALib's `dists` reads its `bounds` in its own way."""

from collections.abc import Mapping
from typing import Any

from gasp.errors import GaspError, suggestion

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
