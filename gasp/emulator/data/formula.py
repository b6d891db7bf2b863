"""Model formulas as lists of monomials. They are parsed and matched, never evaluated."""

import re

from gasp.emulator.data.coding import Coding
from gasp.errors import GaspError

Monomial = tuple[int, ...]  # the power of each input

MAX_LENGTH = 5000
MAX_EXPANSION = 20_000
MAX_POWER = 12
_POWER = re.compile(r"I\(`?(?P<name>.+?)`?\s*(?:\^|\*\*)\s*(?P<power>\d{1,2})\)")


def single(position: int, count: int) -> Monomial:
    return (0,) * position + (1,) + (0,) * (count - position - 1)


def label(monomial: Monomial, names: tuple[str, ...]) -> str:
    powers = [
        name if power == 1 else f"{name}^{power}"
        for name, power in zip(names, monomial, strict=True)
        if power
    ]
    return ":".join(powers) or "1"


def parse_formula(text: str, coding: Coding, option: str) -> list[Monomial]:
    """The terms of a formula in R's notation: sums, `a:b`, `a*b`, `(a + b)^2`, `I(a^2)`, `- 1`."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    allowed = (
        "Use sums of inputs, interactions such as a:b and powers such as I(a^2), with nothing left of `~`."
    )
    if len(text) > MAX_LENGTH or _expansion(text) > MAX_EXPANSION:
        raise GaspError(
            f"The `{option}` formula is too long, or expands to too many terms. Write fewer terms."
        )
    if text.partition("~")[0].strip() and "~" in text:
        raise GaspError(f"Cannot read `{option}` {text!r}. {allowed}")
    try:
        context = {"__formulaic_variables_available__": coding.names}
        terms = list(DefaultFormulaParser().get_terms(text, context=context).root)
        factors = [[factor.expr for factor in term.factors] for term in terms]
    except (FormulaicError, SyntaxError, AttributeError, RecursionError, ValueError, TypeError) as error:
        raise GaspError(f"Cannot read `{option}` {text!r}. {allowed}") from error
    monomials = []
    for term in factors:
        powers = [0] * len(coding.names)
        for factor in term if term != ["1"] else []:
            match = None if factor in coding.names else _POWER.fullmatch(factor)
            if not match and factor not in coding.names and not re.fullmatch(r"[\w. ]+", factor):
                raise GaspError(f"`{option}` cannot use {factor!r}. {allowed}")
            name, power = (match["name"], int(match["power"])) if match else (factor, 1)
            if not 1 <= power <= MAX_POWER:
                raise GaspError(f"`{option}` has the power {power}; powers run from 1 to {MAX_POWER}.")
            powers[coding.position(name, option)] += power
        monomials.append(tuple(powers))
    return list(dict.fromkeys(monomials))


def parse_process(given: str | list[str] | None, coding: Coding) -> tuple[list[Monomial], Coding]:
    """The terms that the kernel sees, and their names, by which per-input options go."""
    if isinstance(given, str):
        process = [term for term in parse_formula(given, coding, "process") if any(term)]
    else:
        names = coding.names if given is None else dict.fromkeys(given)
        process = [single(coding.position(name, "process"), len(coding.names)) for name in names]
    labels = tuple(label(term, coding.names) for term in process)
    categories = {name: coding.categories[name] for name in labels if name in coding.categories}
    return process, Coding(labels, categories, True)


def _expansion(text: str) -> float:
    """An upper bound on the parser's work, which is exponential in nested products and powers."""
    text = re.sub(r"I\([^()]*\)|`[^`]*`", "v", text).replace("**", "^")
    groups = [[0.0, 1.0, 1.0]]  # for each open bracket: finished terms, the product so far, its last factor
    for token in re.findall(r"\^\s*\d+|[\w.]+|\S", text):
        group = groups[-1]
        if token == "(":
            groups.append([0.0, 1.0, 1.0])
        elif token in "+-":
            group[:] = group[0] + group[1], 1.0, 1.0
        elif token[0] == "^" and len(token) > 1:
            group[1] *= min(group[2] + 1, 1e6) ** min(float(token[1:]) - 1, 30)
        elif token == "*":
            group[1] *= 2
        elif token == "." or (token == ")" and len(groups) > 1):
            size = 20.0 if token == "." else sum(groups.pop()[:2])
            groups[-1][1:] = groups[-1][1] * size, size
    return sum(group[0] + group[1] for group in groups)
