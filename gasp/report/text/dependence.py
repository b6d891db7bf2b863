"""How the inputs depend on each other, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from gasp.phrases import counted, joined

MEANING = (
    "The inputs depend on each other, so they are ranked by Shapley effects: shares of the variance that sum "
    "to 100%, in which whatever inputs explain together is divided fairly among them."
)


def statements(dependence: Mapping[str, Any]) -> Iterator[str]:
    """One for each part of the summary's `dependence`."""
    for first, second, value in dependence["correlations"]:
        yield f"{first} and {second} have a correlation of {value:g} between their normal scores."
    for text in dependence["constraints"]:
        yield f"Every point meets `{text.replace('`', '')}`."
    for group in dependence["fractions"]:
        yield f"{joined(group, 40)} sum to one."
    if sampled := dependence["sampled"]:
        source = (
            "the runs"
            if dependence["source"] == "runs"
            else f"a sample of {counted(dependence['draws'], 'draw')}"
        )
        yield f"The distribution of {joined(sampled, 40)} is that of {source}, in place of the table's."


def distribution_in_methods(dependence: Mapping[str, Any]) -> str:
    source = "the runs themselves" if dependence["source"] == "runs" else "a given sample"
    parts = {
        "correlations": "a Gaussian copula",
        "constraints": "conditioning on the constraints",
        "fractions": "conditioning on fractions that sum to one",
        "sampled": f"{source}, with conditional draws from a normal mixture copula",
    }
    used = joined([text for key, text in parts.items() if dependence[key]])
    return f"The inputs' dependence was described by {used}."
