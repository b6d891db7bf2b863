"""Reading a constraint into a tree of comparisons and arithmetic. Nothing in it is ever run as Python."""

import ast
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass

from gasp.errors import GaspError, suggestion

MAX_LENGTH = 1000
_MAX_DEPTH = 100
# Of one argument, and of two or more. In a tree, arithmetic and functions have NumPy's names.
_UNARY = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos", "tan")
_EXTREMES = {"min": "minimum", "max": "maximum"}
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*", "\n": " "}
_ALLOWED = (
    "A constraint compares inputs and numbers, as in `a + b < 1`. It may use + - * / ^, `and`, `or`, `not` "
    f"and the functions {', '.join([*_UNARY, *_EXTREMES])}."
)


@dataclass(frozen=True)
class Term:
    """An operation on `operands`, or a leaf: an "input", a "number" or a "label", with its `value`."""

    operation: str
    operands: tuple["Term", ...] = ()
    value: str | float = ""

    @property
    def inputs(self) -> list[str]:
        if self.operation == "input":
            return [str(self.value)]
        return list(dict.fromkeys(name for operand in self.operands for name in operand.inputs))


def parse_constraint(text: str, names: Collection[str]) -> Term:
    if len(text) > MAX_LENGTH:
        raise GaspError(f"A constraint has over {MAX_LENGTH:,} characters. Split it into several.")
    reader = _Reader(text, names)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(reader.source.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise reader.refusal("cannot be read") from None
    condition = reader.condition(tree, 0)
    if not condition.inputs:
        raise reader.refusal("names no input")
    return condition


class _Reader:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self._text, self._names = text, list(names)
        # Names such as `lambda` and `flow rate` are no Python, so each gives way to a plain one.
        known = "|".join(map(re.escape, sorted(filter(_has_letter, names), key=len, reverse=True))) or "(?!)"
        self._aliases: dict[str, str] = {}
        self.source = re.sub(
            rf"""('[^']*'|"[^"]*")|`([^`]+)`|(?<![\w.])({known})(?![\w(])|([\^≤≥≠−×\n#])""",
            self._replacement,
            text,
        )

    def _replacement(self, match: re.Match[str]) -> str:
        label, quoted, name, symbol = match.groups()
        if symbol == "#":
            raise self.refusal("cannot be read")
        if label or symbol:
            return label or _SPELLINGS[symbol]
        alias = f"_input_{len(self._aliases)}_"
        self._aliases[alias] = quoted or name
        return f" {alias} "

    def refusal(self, problem: str) -> GaspError:
        return GaspError(f"The constraint {self._text!r} {problem}. {_ALLOWED}")

    def condition(self, node: ast.expr, depth: int) -> Term:
        if depth > _MAX_DEPTH:
            raise self.refusal("is nested too deeply")
        match node:
            case ast.BoolOp(op, values):
                operands = tuple(self.condition(value, depth + 1) for value in values)
                return Term("and" if isinstance(op, ast.And) else "or", operands)
            case ast.UnaryOp(ast.Not(), operand):
                return Term("not", (self.condition(operand, depth + 1),))
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                sides = [self._side(side, depth + 1) for side in (left, *others)]
                links = (Term(_COMPARISONS[type(op)], (*sides[at : at + 2],)) for at, op in enumerate(ops))
                return Term("and", tuple(links))
        self._quantity(node, depth)
        raise self.refusal("lacks a comparison")

    def _side(self, node: ast.expr, depth: int) -> Term:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            return Term("label", value=node.value)
        return self._quantity(node, depth)

    def _quantity(self, node: ast.expr, depth: int) -> Term:
        def applied(operation: str, *operands: ast.expr) -> Term:
            return Term(operation, tuple(self._quantity(operand, depth + 1) for operand in operands))

        if depth > _MAX_DEPTH:
            raise self.refusal("is nested too deeply")
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return Term("number", value=float(str(number)))
            case ast.Name("pi"):
                return Term("number", value=3.141592653589793)
            case ast.Name(alias):
                if (name := self._aliases.get(alias, alias)) in self._names:
                    return Term("input", value=name)
                hint = suggestion(name, self._names) or f" The inputs are {', '.join(self._names)}."
                raise GaspError(f"The constraint {self._text!r} names {name!r}, which is not an input.{hint}")
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return applied("negative" if isinstance(sign, ast.USub) else "positive", operand)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return applied(_ARITHMETIC[type(op)], left, right)
            case ast.Call(ast.Name(function), arguments, []) if function in (*_UNARY, *_EXTREMES):
                if len(arguments) == 1 if function in _UNARY else len(arguments) > 1:
                    return applied(_EXTREMES.get(function, function), *arguments)
                raise self.refusal(f"gives {function} the wrong number of arguments")
        raise self.refusal("holds something that is not allowed")


def _has_letter(name: str) -> bool:
    return any(character.isalpha() for character in name)
