"""Fitting an emulator again without some of its inputs."""

from typing import Any

from gasp.emulator.data.coding import Coding
from gasp.emulator.data.formula import Monomial, parse_process
from gasp.emulator.emulator import Emulator
from gasp.emulator.fitted_model import FittedModel
from gasp.emulator.fitting import fit

_PER_TERM = ("kernel", "smoothness", "periodic", "prior_c", "ranges", "theta")


def fit_without(model: FittedModel, dropped: list[str]) -> Emulator:
    """With every option that still applies, and a nugget for what the dropped inputs did."""
    coding, options = model.coding, model.options.given()
    gone = [coding.names.index(name) for name in dropped]

    def survives(term: Monomial) -> bool:
        return not any(term[m] for m in gone)

    process, terms = parse_process(model.options.process, coding)
    kept = [name for name, term in zip(terms.names, process, strict=True) if survives(term)]

    def narrowed(given: Any) -> Any:
        if isinstance(given, dict):
            return {name: value for name, value in given.items() if name in kept}
        if isinstance(given, list) and len(given) == len(process):
            return [value for name, value in zip(terms.names, given, strict=True) if name in kept]
        return given

    options |= {key: narrowed(options[key]) for key in _PER_TERM if key in options}
    if isinstance(options.get("starts"), list):
        options["starts"] = [narrowed(start) for start in options["starts"]]
    if "log_inputs" in options:
        options["log_inputs"] = [name for name in options["log_inputs"] if name in kept]
    if "process" in options:
        options["process"] = _formula(list(filter(survives, process)), coding)
    trend = model.trend
    options["trend"] = (
        model.points.basis if trend is None else _formula(list(filter(survives, trend)), coding)
    )
    if "noise" not in options and options.get("replicates", "all") == "all":
        options["nugget"] = "estimate"
    x = coding.decode(model.points.values).astype(dict.fromkeys(coding.categories, "category"))
    return fit(x.drop(columns=dropped), model.outputs.array, **options)


def _formula(terms: list[Monomial], coding: Coding) -> str:
    def written(term: Monomial) -> str:
        powers = zip(coding.names, term, strict=True)
        return ":".join(f"`{name}`" if k == 1 else f"I(`{name}`^{k})" for name, k in powers if k) or "1"

    return " + ".join(["~ 0", *map(written, terms)])
