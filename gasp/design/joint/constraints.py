"""Testing points against a constraint."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from gasp.core.arrays import Mask
from gasp.design.inputs import Input
from gasp.design.joint.syntax import Term, parse_constraint
from gasp.errors import GaspError

#: Whether each comparison holds if its left side is less than, equal to and greater than its right.
_COMPARISONS = {
    "<": (1, 0, 0),
    "<=": (1, 1, 0),
    "==": (0, 1, 0),
    "!=": (1, 0, 1),
    ">=": (0, 1, 1),
    ">": (0, 0, 1),
}
_UNDEFINED = 0.5  # between false and true, so `and` is the least, `or` the greatest, and `not` keeps it
_ROUNDING = 1e-14  # of the size of the numbers that go into a comparison


class Constraint:
    """Values are numbers, and a category is its position among the input's labels."""

    def __init__(self, text: str, specs: Mapping[str, Input]) -> None:
        self.text, self._specs = text, specs
        self._condition = self._with_numbers(parse_constraint(text, specs))
        self.inputs = self._condition.inputs

    def holds(self, values: Mapping[str, Any]) -> Mask:
        """A comparison with an undefined value, such as the root of -1, holds neither way."""
        with np.errstate(all="ignore"):
            return np.asarray(self._truth(self._condition, values) == 1)

    def _truth(self, term: Term, values: Mapping[str, Any]) -> Any:
        if term.operation not in _COMPARISONS:
            truths = [self._truth(operand, values) for operand in term.operands]
            if term.operation == "not":
                return 1 - truths[0]
            return reduce(np.minimum if term.operation == "and" else np.maximum, truths)
        left, right = (_value(side, values) for side in term.operands)
        is_equal = left == right
        # Levels land right on a boundary, where 0.1 + 0.2 must equal 0.3. Continuous inputs do not.
        if all(self._specs[name].kind != "continuous" or self._specs[name].integer for name in term.inputs):
            size = sum(_size(side, values) for side in term.operands)
            is_equal = is_equal | (np.isfinite(size) & (np.abs(left - right) <= _ROUNDING * size))
        if_less, if_equal, if_greater = _COMPARISONS[term.operation]
        return np.select([is_equal, left < right, left > right], [if_equal, if_less, if_greater], _UNDEFINED)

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
    function, operands = getattr(np, term.operation), [_value(operand, values) for operand in term.operands]
    return reduce(function, operands) if operands[1:] else function(*operands)


def _size(term: Term, values: Mapping[str, Any]) -> Any:
    """What its rounding error is in proportion to. A difference keeps the errors of its parts."""
    if term.operation in ("add", "subtract", "abs", "negative", "positive"):
        return sum(_size(operand, values) for operand in term.operands)
    if term.operation == "multiply":
        return _size(term.operands[0], values) * _size(term.operands[1], values)
    if term.operation == "divide":
        return _size(term.operands[0], values) / np.abs(_value(term.operands[1], values))
    return np.abs(_value(term, values))
