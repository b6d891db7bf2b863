"""An emulator's make-up, in words."""

from gasp.core.kernels.product import ProductKernel
from gasp.emulator.auto.sweeps import swept_inputs
from gasp.emulator.fitted_model import FEWEST_TO_TELL, FittedModel
from gasp.emulator.makeup import Makeup, Member, makeup
from gasp.emulator.parameters import ranges, term_names
from gasp.emulator.structure import Combination
from gasp.emulator.tree.process import Process
from gasp.phrases import counted, joined

_LISTED, _LISTED_TERMS = 3, 6
_CLEAR_MAJORITY = 0.6  # of the weight; more than `auto` gives to a direction that the design cannot confirm
_NOISES = {"estimated": "noise", "known": "known noise", "uneven": "uneven noise"}


def summary(fitted: FittedModel) -> str:
    outputs, tree = fitted.outputs, fitted.tree
    cells = f", {len(outputs.active):,} varying cells of {outputs.size:,}" if outputs.shape else ""
    lines = [
        f"Emulator of {outputs.name} (preset {fitted.options.preset}): {len(outputs.array):,} runs, "
        f"{counted(len(fitted.coding.names), 'input')}{cells}.",
        *in_words(fitted),
    ]
    if fitted.selection:
        lines.append(_cross_validation(fitted))
    if isinstance(tree, Process) and isinstance(tree.model.kernel, ProductKernel):
        pairs = zip(term_names(tree, fitted.coding), ranges(tree), strict=True)
        lines.append("Ranges: " + ", ".join(f"{name} {value:.3g}" for name, value in pairs) + ".")
    return "\n".join([*lines, *fitted.notes])


def in_words(fitted: FittedModel) -> list[str]:
    facts = makeup(fitted)
    shares: dict[str, float] = {}  # models that differ in their parameters alone are told as one
    for member in facts.members:
        shares[_phrase(member)] = shares.get(_phrase(member), 0.0) + member.weight
    kinds, average = (
        sorted(shares, key=lambda kind: -shares[kind]),
        f"a weighted average of {len(facts.members)} models",
    )
    if len(kinds) == 1:
        sentences = [
            f"It is {kinds[0]}." if len(facts.members) == 1 else f"It is {average}, each {kinds[0]}."
        ]
    else:
        listed = "; ".join(f"{shares[kind]:.0%} {kind}" for kind in kinds[:_LISTED])
        sentences = [f"It is {average}: {listed}{'; and others' if len(kinds) > _LISTED else ''}."]
    sentences += structure_found(facts)
    sentences += _many_runs(facts, len(fitted.points))
    ends = joined([f"{limit:g}" for limit in facts.limits])
    if facts.is_binary:
        sentences.append(
            f"The output takes only the values {ends}, and the prediction weighs them by their chances."
        )
    elif ends:
        sentences.append(f"Predictions stop at {ends}, which many runs reach or come close to.")
    if facts.widening is not None:
        sentences.append(
            f"Its own uncertainty is scaled by {facts.widening:.2f} to match its cross-validated errors."
        )
    if (selection := fitted.selection) and selection.published_nrmse is not None:
        ratio = selection.nrmse / max(selection.published_nrmse, 1e-300)
        times = (
            "about the"
            if 0.95 < ratio < 1.05
            else f"{ratio:.2g} times the"
            if ratio > 1e-3
            else "under 0.001 times the"
        )
        sentences.append(f"In cross-validation it has {times} error of the published RobustGaSP model.")
    return sentences


def structure_found(facts: Makeup, output: str = "The output") -> list[str]:
    """Directions and cliffs, if the models that have them carry most of the weight."""
    sentences = []
    oblique, with_cliff = [m for m in facts.members if m.directions], [m for m in facts.members if m.cliff]
    if sum(member.weight for member in oblique) > _CLEAR_MAJORITY:
        combinations = [_written(direction) for direction in oblique[0].directions]
        what = "a combination" if len(combinations) == 1 else "combinations"
        sentences.append(
            f"{output} responds to {what} of inputs: {joined(combinations)}, where each input is scaled to "
            "run from 0 to 1 over the runs."
        )
    if sum(member.weight for member in with_cliff) > 0.5 and (cliff := with_cliff[0].cliff):
        sentences.append(
            f"{output} changes sharply across a {'curved ' if cliff.is_curved else ''}boundary in "
            f"{joined(cliff.inputs)}, and is least certain near it."
        )
    return sentences


def _many_runs(facts: Makeup, runs: int) -> list[str]:
    if not facts.pilot_runs:
        return []
    ways = []
    if facts.neighbours:
        ways.append(f"from the {facts.neighbours} nearest of all the runs (a scaled Vecchia approximation)")
    if facts.exact_runs:
        ways.append(
            f"exactly from {'all' if facts.exact_runs == runs else f'{facts.exact_runs:,}'} of the runs"
        )
    partly = "partly " if len(ways) > 1 else ""
    better = facts.exact_runs != runs and not facts.neighbours
    return [
        f"An exact fit to {runs:,} runs would be slow, so the model was chosen on {facts.pilot_runs:,} of "
        f"them. It predicts {' and '.join(partly + way for way in ways)}"
        f"{', which did better than using the nearest of them all' if better else ''}."
    ]


def _written(combination: Combination) -> str:
    (first, _), *others = combination[:_LISTED_TERMS]
    terms = "".join(f" {'+' if factor > 0 else '−'} {abs(factor):.2f}·{name}" for name, factor in others)
    return f"{first}{terms}{' + …' if len(combination) > _LISTED_TERMS else ''}"


def _cross_validation(fitted: FittedModel) -> str:
    assert fitted.selection
    error = (
        f"Its cross-validated error is {_percent(fitted.selection.nrmse)} of the output's standard deviation"
    )
    if swept := swept_inputs(fitted.coding, fitted.points):
        error += f" on the levels of {joined([*swept])} that were run"
    if (count := fitted.groups.max() + 1) < FEWEST_TO_TELL:
        return f"{error}, but {count} independent runs are too few to be sure of that."
    return f"{error}."


def _percent(share: float) -> str:
    if share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.2g}%" if share < 0.995 else f"{100 * share:.0f}%"


def _phrase(member: Member) -> str:
    fitted_to = f", fitted to the {member.transform} of the output" if member.transform else ""
    return _model(member) + fitted_to


def _model(member: Member) -> str:
    if member.layout == "separate":
        return f"a separate emulator for each of the {member.count} outputs"
    if member.layout == "average":
        return f"an average of {member.count} Gaussian processes"
    if member.layout == "components":
        rest = (
            "the rest counted as error" if member.is_truncated else "one shared kernel (PP GaSP) for the rest"
        )
        many = member.count > 1
        which = f"each of {member.count} principal components" if many else "the first principal component"
        return f"an emulator for {which}, with {rest}"
    traits = {
        f"{member.kernel} kernel": True,
        "near-additive structure": member.is_near_additive,
        f"warped in {joined(member.warped, 4)}": member.warped,
        counted(len(member.directions), "learnt direction"): member.directions,
        "a cliff": member.cliff,
        _NOISES.get(member.noise or "", ""): member.noise,
        "continued smoothly past the limit": member.is_censored,
    }
    return f"a Gaussian process ({', '.join(trait for trait, holds in traits.items() if holds)})"
