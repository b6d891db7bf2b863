"""The methods paragraph, which describes and cites only what a study used."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gasp.io.outputs.weights import EQUAL
from gasp.phrases import counted, joined
from gasp.report.text.dependence import distribution_in_methods

if TYPE_CHECKING:
    from gasp.emulator.makeup import Makeup

_REFERENCES = {
    "Apley and Zhu 2020": "Apley, D. W. and Zhu, J. (2020). Visualizing the effects of predictor variables "
    "in black box supervised learning models. Journal of the Royal Statistical Society B 82(4), 1059–1086.",
    "Bastos and O'Hagan 2009": "Bastos, L. S. and O'Hagan, A. (2009). Diagnostics for Gaussian process "
    "emulators. Technometrics 51(4), 425–438.",
    "Cohn 1996": "Cohn, D. A. (1996). Neural network exploration using optimal experiment design. Neural "
    "Networks 9(6), 1071–1083.",
    "Dancik 2024": "Dancik, G. (2024). mlegp: an R package for Gaussian process modeling and sensitivity "
    "analysis. Package vignette.",
    "Gu 2019": "Gu, M. (2019). Jointly robust prior for Gaussian stochastic process in emulation, "
    "calibration and variable selection. Bayesian Analysis 14(3), 857–885.",
    "Gu and Berger 2016": "Gu, M. and Berger, J. O. (2016). Parallel partial Gaussian process emulation for "
    "computer models with massive output. The Annals of Applied Statistics 10(3), 1317–1347.",
    "Gu et al. 2018": "Gu, M., Wang, X. and Berger, J. O. (2018). Robust Gaussian stochastic process "
    "emulation. The Annals of Statistics 46(6A), 3038–3066.",
    "Gu et al. 2019": "Gu, M., Palomo, J. and Berger, J. O. (2019). RobustGaSP: robust Gaussian stochastic "
    "process emulation in R. The R Journal 11(1), 112–136.",
    "Herman and Usher 2017": "Herman, J. and Usher, W. (2017). SALib: an open-source Python library for "
    "sensitivity analysis. Journal of Open Source Software 2(9), 97.",
    "Higdon et al. 2008": "Higdon, D., Gattiker, J., Williams, B. and Rightley, M. (2008). Computer model "
    "calibration using high-dimensional output. Journal of the American Statistical Association 103(482), "
    "570–583.",
    "Homma and Saltelli 1996": "Homma, T. and Saltelli, A. (1996). Importance measures in global sensitivity "
    "analysis of nonlinear models. Reliability Engineering & System Safety 52(1), 1–17.",
    "Katzfuss et al. 2022": "Katzfuss, M., Guinness, J. and Lawrence, E. (2022). Scaled Vecchia "
    "approximation for fast computer-model emulation. SIAM/ASA Journal on Uncertainty Quantification 10(2), "
    "537–554.",
    "Lamboni et al. 2011": "Lamboni, M., Monod, H. and Makowski, D. (2011). Multivariate sensitivity "
    "analysis to measure global contribution of input factors in dynamic models. Reliability Engineering & "
    "System Safety 96(4), 450–459.",
    "Mak and Joseph 2018": "Mak, S. and Joseph, V. R. (2018). Support points. The Annals of Statistics "
    "46(6A), 2562–2592.",
    "Morris and Mitchell 1995": "Morris, M. D. and Mitchell, T. J. (1995). Exploratory designs for "
    "computational experiments. Journal of Statistical Planning and Inference 43(3), 381–402.",
    "Oakley and O'Hagan 2004": "Oakley, J. E. and O'Hagan, A. (2004). Probabilistic sensitivity analysis of "
    "complex models: a Bayesian approach. Journal of the Royal Statistical Society B 66(3), 751–769.",
    "Owen 2014": "Owen, A. B. (2014). Sobol' indices and Shapley value. SIAM/ASA Journal on Uncertainty "
    "Quantification 2(1), 245–251.",
    "Sacks et al. 1989": "Sacks, J., Welch, W. J., Mitchell, T. J. and Wynn, H. P. (1989). Design and "
    "analysis of computer experiments. Statistical Science 4(4), 409–423.",
    "Saltelli 2002": "Saltelli, A. (2002). Making best use of model evaluations to compute sensitivity "
    "indices. Computer Physics Communications 145(2), 280–297.",
    "Saltelli et al. 2010": "Saltelli, A., Annoni, P., Azzini, I., Campolongo, F., Ratto, M. and Tarantola, "
    "S. (2010). Variance based sensitivity analysis of model output. Design and estimator for the total "
    "sensitivity index. Computer Physics Communications 181(2), 259–270.",
    "Schonlau and Welch 2006": "Schonlau, M. and Welch, W. J. (2006). Screening the input variables to a "
    "computer model via analysis of variance and visualization. In Dean, A. and Lewis, S. (eds), Screening: "
    "Methods for Experimentation in Industry, Drug Discovery, and Genetics, 308–327. Springer, New York.",
    "Sobol' 2001": "Sobol', I. M. (2001). Global sensitivity indices for nonlinear mathematical models and "
    "their Monte Carlo estimates. Mathematics and Computers in Simulation 55(1–3), 271–280.",
    "Song et al. 2016": "Song, E., Nelson, B. L. and Staum, J. (2016). Shapley effects for global "
    "sensitivity analysis: theory and computation. SIAM/ASA Journal on Uncertainty Quantification 4(1), "
    "1060–1083.",
}
# A citation is a key above between ⟦ and ⟧, which is how its work gets into the list.
_PRESETS = {
    "robustgasp": ", following RobustGaSP (⟦Gu et al. 2019⟧)",
    "gasp": ", following the R package GaSP",
    "mlegp": ", following the R package mlegp (⟦Dancik 2024⟧)",
}
_REFERENCE_PRIOR = "the reference prior (⟦Gu et al. 2018⟧)"
_PRIORS = {
    "jointly_robust": "the jointly robust prior (⟦Gu et al. 2018⟧; ⟦Gu 2019⟧)",
    "reference_xi": _REFERENCE_PRIOR,
    "reference_gamma": _REFERENCE_PRIOR,
    "exponential": "an exponential prior",
}
_BOOTSTRAP = "A bootstrap added the uncertainty of the dependence that the sample shows."
_WIDENED = "They were widened further for what the design leaves untested."
_ESTIMATORS = {"mle": "maximum likelihood", "marginal": "maximum marginal likelihood"}


@dataclass(frozen=True)
class Used:
    """How one output was analysed. `options` are the emulator's, with the preset's values filled in."""

    options: Mapping[str, Any]
    is_automatic: bool
    makeup: "Makeup"
    is_field: bool
    is_held_out: bool
    has_untested_inputs: bool
    sampling_error: float | None  # of an index, if they were not exact
    is_screened_by_range: bool
    threshold: float
    is_dependent: bool = False


def methods(
    summary: Mapping[str, Any], settings: Mapping[str, Any], used: Mapping[str, Used], ranges_from_data: bool
) -> tuple[str, list[str]]:
    """The paragraph, and the works it cites. `settings` is the study file as plain data."""
    outputs, dependence = summary["outputs"], summary.get("dependence")

    def each(*describers: Callable[[Used], str]) -> Iterator[str]:
        for describe in describers:
            yield from _for_each({name: describe(one) for name, one in used.items()})

    sentences = [
        *_runs(summary, settings),
        *each(_emulator, _many_runs, _scaling, _transform, _layout, _validation),
        *([distribution_in_methods(dependence)] if dependence else []),
        *each(lambda one: _indices(one, ranges_from_data)),
        *_integration(used),
        "The indices' 95% intervals add the squares of three terms: their spread over posterior draws of "
        "the emulator (⟦Oakley and O'Hagan 2004⟧) and, as gasp's own additions, their scatter between the "
        "cross-validation folds and a part of the variance that cross-validation shows the emulator to miss.",
        *each(lambda one: _WIDENED if one.has_untested_inputs else ""),
        *([_BOOTSTRAP] if dependence and dependence["sampled"] else []),
        *_pooling(outputs),
        *each(_effects, _screening),
        f"The analysis used gasp {summary['gasp_version']} with seed {summary['seed']}.",
    ]
    marked = " ".join(sentences)
    cited = [work for key, work in _REFERENCES.items() if f"⟦{key}⟧" in marked]
    return marked.replace("⟦", "").replace("⟧", ""), cited


def _runs(summary: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[str]:
    runs, design = summary["runs"], settings.get("design", {})
    inputs = counted(
        len({name for output in summary["outputs"].values() for name in output["total"]}), "input"
    )
    training, repeats = runs["total"] - runs["test"], design.get("replicates", 1)
    batches = summary.get("adaptation", {}).get("batches", [])
    training -= sum(batches)
    further = f", and {counted(runs['test'], 'further run')} kept for validation" if runs["test"] else ""
    if "simulator" not in settings:
        yield f"We analysed {counted(training, 'existing run')} of the simulator over {inputs}{further}."
    else:
        layout = "a maximin Latin hypercube (⟦Morris and Mitchell 1995⟧)"
        if summary.get("dependence"):
            layout = "a space-filling design of their joint distribution (after ⟦Mak and Joseph 2018⟧)"
        if design.get("file"):
            layout = "a given design"
        elif design.get("grown_from"):
            layout += f" of {design['grown_from'][0]:,} points, later extended by the same criterion"
        times = f"{repeats} times at each of" if repeats > 1 else "at"
        further = f", and at {counted(runs['test'], 'further point')} for validation" if runs["test"] else ""
        points = counted(training // repeats, "point")
        yield f"The simulator was run {times} {points} over {inputs}, from {layout}{further}."
    if batches:
        yield (
            f"Another {counted(sum(batches), 'run')}, in {counted(len(batches), 'round')}, went where they "
            "most reduced the emulators' integrated variance (⟦Cohn 1996⟧), weighted by nearby leave-one-out "
            "errors. Each batch was predicted from the runs before it, and the last corrected the "
            "cross-validated error."
        )
    if runs["failed"]:
        yield f"Of the {runs['total']:,} runs, {runs['failed']:,} failed; what they lacked was left out."


def _for_each(sentences: Mapping[str, str]) -> Iterator[str]:
    """Each different sentence once, naming its outputs unless it is true of all."""
    for sentence in filter(None, dict.fromkeys(sentences.values())):
        names = [name for name, own in sentences.items() if own == sentence]
        lead = (
            f"For {joined(names, 40)}, {sentence[0].lower()}" if len(names) < len(sentences) else sentence[0]
        )
        yield lead + sentence[1:]


def _emulator(used: Used) -> str:
    options, members = used.options, used.makeup.members
    model = "a Gaussian process (⟦Sacks et al. 1989⟧)"
    if used.is_automatic:
        if len(members) > 1:
            model = "a weighted average of Gaussian processes (⟦Sacks et al. 1989⟧)"
        return f"The emulator was {model}, chosen from the runs by gasp's automatic method."
    if members[0].kernel:
        model += f" with the {members[0].kernel} kernel"
    is_fixed = "ranges" in options or "theta" in options
    what = "any correlation parameters that were not fixed" if is_fixed else "its parameters"
    mode = f"the marginal posterior mode under {_PRIORS[options['prior']]}"
    how = _ESTIMATORS.get(options["estimation"], mode)
    return f"The emulator was {model}{_PRESETS.get(options['preset'], '')}; {what} were estimated by {how}."


def _many_runs(used: Used) -> str:
    facts, ways = used.makeup, []
    if facts.neighbours:
        ways.append(f"the {facts.neighbours} runs nearest to each point (⟦Katzfuss et al. 2022⟧)")
    if facts.exact_runs:
        ways.append(f"{facts.exact_runs:,} runs exactly")
    if not facts.pilot_runs:
        return ""
    return (
        f"The model was chosen on {facts.pilot_runs:,} of the runs and conditioned on "
        f"{' and on '.join(ways)}; cross-validation left out {facts.checked_runs:,} runs in turn, at fixed "
        "parameters."
    )


def _indices(used: Used, ranges_from_data: bool) -> str:
    ending = ", with any range that was not given taken from the runs." if ranges_from_data else "."
    if used.is_dependent:
        return (
            "The emulator's mean was given Shapley effects (⟦Owen 2014⟧; ⟦Song et al. 2016⟧), and "
            f"first-order and total indices from the same conditional variances{ending}"
        )
    return (
        "First-order, second-order and total Sobol indices (⟦Sobol' 2001⟧; ⟦Homma and Saltelli 1996⟧) were "
        f"computed for the emulator's mean, taking the inputs to be independent{ending}"
    )


def _effects(used: Used) -> str:
    if used.is_dependent:
        return "Main effects are accumulated local effects (⟦Apley and Zhu 2020⟧)."
    return "Main and joint effects average the emulator over the other inputs (⟦Schonlau and Welch 2006⟧)."


def _scaling(used: Used) -> str:
    return (
        "Prediction intervals were scaled by the cross-validated errors, and their coverage was checked "
        "on folds that had no part in the scaling."
        if used.makeup.widening
        else ""
    )


def _transform(used: Used) -> str:
    members = used.makeup.members
    names = list(dict.fromkeys(member.transform for member in members if member.transform))
    fitted = "The fit drew on" if len(members) > 1 else "The fit was to"
    return f"{fitted} the {joined(names)} of the output; results are in its own units." if names else ""


def _layout(used: Used) -> str:
    """How a field's cells were emulated. The models of an average may differ in that."""
    members = used.makeup.members
    layouts = {member.layout for member in members}
    is_shared = any(member.layout != "separate" and not member.is_truncated for member in members)
    ways = {
        "emulating the leading principal components (⟦Higdon et al. 2008⟧)": "components" in layouts,
        "sharing correlation parameters between cells (⟦Gu and Berger 2016⟧)": is_shared,
        "emulating each cell separately": "separate" in layouts,
    }
    found = [way for way, is_used in ways.items() if is_used]
    return f"The field was modelled by {' and by '.join(found)}." if used.is_field else ""


def _validation(used: Used) -> str:
    how = "on the held-out runs and " if used.is_held_out else ""
    return (
        f"Predictions were checked {how}by cross-validation (⟦Bastos and O'Hagan 2009⟧), "
        "whose error gasp adjusts for the distance from a left-out run to the others."
    )


def _integration(used: Mapping[str, Used]) -> Iterator[str]:
    largest = max(one.sampling_error or 0.0 for one in used.values())
    error = np.format_float_positional(largest, 2, fractional=False, trim="-")
    exact = "The integrals factor by input and were evaluated by quadrature, without sampling error."
    quasi = (
        "The integrals were estimated by quasi-Monte Carlo (⟦Saltelli 2002⟧; ⟦Saltelli et al. 2010⟧) with "
        f"SALib's estimators (⟦Herman and Usher 2017⟧), to a standard error of at most {error}."
    )
    conditional = f"They were estimated by quasi-Monte Carlo, to a standard error of at most {error}."
    sampled = {name: conditional if one.is_dependent else quasi for name, one in used.items()}
    return _for_each(
        {name: exact if one.sampling_error is None else sampled[name] for name, one in used.items()}
    )


def _pooling(outputs: Mapping[str, Any]) -> Iterator[str]:
    if any(output["shape"] for output in outputs.values()):
        yield (
            "The indices of a field average those of its cells, weighted by variance (⟦Lamboni et al. 2011⟧)."
        )
    for name, output in outputs.items():
        if (weights := output.get("cell_weights", EQUAL)) != EQUAL:
            when = "also" if output["shape"] else "reduced to one number in each run,"
            yield f"The cells of {name} were {when} weighted by {weights}."


def _screening(used: Used) -> str:
    if used.is_dependent:
        return (
            "An input was called inert if the upper bound of its total index, over the share of its own "
            f"variance that the other inputs leave, was below {used.threshold:g}, or that of a set of "
            "closely dependent inputs that includes it."
        )
    if used.is_screened_by_range:
        return (
            f"An input was called inert if the normalised inverse range was below {used.threshold:g} "
            "(⟦Gu et al. 2019⟧) and its total index was negligible."
        )
    return f"An input was called inert if the upper bound of the total index was below {used.threshold:g}."
