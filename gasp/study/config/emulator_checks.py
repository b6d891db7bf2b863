"""Emulator settings that do not suit a study's inputs, found before any run is paid for."""

from collections.abc import Iterator, Mapping
from typing import Any

from gasp.design.inputs import Input
from gasp.errors import GaspError

_PER_TERM = ("kernel", "smoothness", "periodic", "prior_c", "ranges", "theta")
_NAMED_TRENDS = (None, "zero", "constant", "linear")


def misnamed_inputs(options: Mapping[str, Any], inputs: Mapping[str, Input]) -> Iterator[str]:
    per_term = [key for key in _PER_TERM if isinstance(options.get(key), dict | list)]
    has_formula = options.get("trend") not in _NAMED_TRENDS
    if not (per_term or has_formula or {"process", "log_inputs"} & options.keys()):
        return  # without loading the numerical libraries

    from gasp.emulator.data.coding import Coding
    from gasp.emulator.data.formula import parse_formula, parse_process

    coding = Coding(tuple(name for name, spec in inputs.items() if spec.kind != "fixed"), {}, True)
    try:
        if has_formula:
            parse_formula(options["trend"], coding, "trend")
        _, terms = parse_process(options.get("process"), coding)
        terms.per_input(dict.fromkeys(options.get("log_inputs", ())), "log_inputs")
        for key in per_term:
            if isinstance(options[key], dict) or not options.get("isotropic"):
                terms.per_input(options[key], key)
    except GaspError as error:
        yield str(error)
