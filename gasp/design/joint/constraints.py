"""Testing points against a constraint."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gasp.core.arrays import Mask
from gasp.design.inputs import Input
from gasp.design.joint.syntax import Term, parse_constraint
from gasp.errors import GaspError

_UNARY: dict[str, Callable[..., Any]] = {
    "negative": np.negative,
    "positive": np.positive,
    "not": np.logical_not,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
}
_BINARY: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Constraint:
    """Values are numbers, and a category is its position among the input's labels."""

    def __init__(self, text: str, specs: Mapping[str, Input]) -> None:
        self.text, self._specs = text, specs
        self._condition = self._with_numbers(parse_constraint(text, specs))
        self.inputs = self._condition.inputs

    def holds(self, values: Mapping[str, Any]) -> Mask:
        """A comparison with an undefined value, such as the root of a negative number, does not hold."""
        with np.errstate(all="ignore"):
            return np.asarray(_value(self._condition, values), bool)

    def _with_numbers(self, term: Term) -> Term:
        """With labels as positions, and fixed inputs as their values."""
        sides = sorted(term.operands, key=lambda side: side.operation)
        if term.operation in ("==", "!=") and [side.operation for side in sides] == ["input", "label"]:
            return self._label_test(term.operation, str(sides[0].value), str(sides[1].value))
        spec = self._specs[str(term.value)] if term.operation == "input" else None
        if term.operation == "label" or (spec and (spec.categories or isinstance(spec.value, str))):
            raise GaspError(
                f"The constraint {self.text!r} uses {term.value!r} as a number. A category can only be "
                """compared with one of its labels, as in `material != "steel"`."""
            )
        if spec and spec.value is not None:
            return Term("number", value=float(spec.value))
        return Term(term.operation, tuple(map(self._with_numbers, term.operands)), term.value)

    def _label_test(self, operation: str, name: str, label: str) -> Term:
        spec = self._specs[name]
        if isinstance(spec.value, str):
            return Term(operation, (Term("number", value=spec.value == label), Term("number", value=1.0)))
        if label not in (labels := spec.categories or ()):
            known = f"its categories are {', '.join(labels)}" if labels else "it is a number"
            raise GaspError(f"The constraint {self.text!r} compares {name!r} with {label!r}, but {known}.")
        return Term(operation, (Term("input", value=name), Term("number", value=labels.index(label))))


def _value(term: Term, values: Mapping[str, Any]) -> Any:
    if not term.operands:
        return values[str(term.value)] if term.operation == "input" else np.float64(term.value)
    operands = [_value(operand, values) for operand in term.operands]
    if term.operation in _UNARY:
        return _UNARY[term.operation](*operands)
    return reduce(_BINARY[term.operation], operands)
