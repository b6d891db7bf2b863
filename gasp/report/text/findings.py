"""What the results for one output say, in plain sentences."""

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from gasp.analysis.verdict import Concern, Verdict, is_dependent, leading_index
from gasp.phrases import joined

if TYPE_CHECKING:
    from gasp.analysis.adaptive.assessment import BatchTest

INDEX_NAMES = {"total": "total index", "shapley": "Shapley effect"}
_LEADING = 0.05
_NOTABLE_PAIR = 0.02
_ABOUT_AS_MUCH = 0.85
# An input mostly stands in for others if it alone adds less than this much of what it explains.
_MOSTLY_SHARED = 0.5
_BELIEFS: dict[Concern, str] = {
    "rough": "is only roughly right",
    "untested": "predicts the runs well, but they leave part of the inputs untested",
    "heavy_tail": "predicts the runs well, but they may have missed its extremes",
    "few_runs": "seems to predict well, on too few runs to be sure",
    "overconfident": "predicts well but is overconfident",
    "uncertain": "predicts well but leaves the indices uncertain",
}


@dataclass(frozen=True)
class Judged:
    """One output's results, and the verdict on them."""

    name: str
    verdict: Verdict
    validation: xr.Dataset
    indices: xr.Dataset
    screening: xr.Dataset
    batch: "BatchTest | None" = None  # the last of an adaptive study


def percent(share: float) -> str:
    if share < 0.00095:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def findings(judged: Judged) -> list[str]:
    name, verdict, indices, screening = judged.name, judged.verdict, judged.indices, judged.screening
    if "unanswerable" in verdict.concerns:
        return [
            f"No reliable conclusion for {name}: these runs cannot tell which inputs matter, or how much."
        ]
    if verdict.quality == "poor":
        sentences = [f"No reliable conclusion for {name}: the emulator does not predict it well enough."]
        if not verdict.is_useless:
            leader = indices[leading_index(indices)].idxmax().item()
            sentences.append(f"As a hint only, {leader} appears to matter most.")
        return sentences
    is_sure = not {"untested", "rough"} & {*verdict.concerns}
    sentences = [
        _drivers(name, indices, verdict.quality == "fair"),
        *(_shared(name, indices) if is_dependent(indices) else [_interactions(name, indices, is_sure)]),
        _cells(name, indices),
    ]
    if inert := screening["input"].values[screening["inert"].values].tolist():
        can = "can" if verdict.quality == "good" else "can probably"
        whole = " as a whole" if "dominant" in indices else ""
        sentences.append(f"{joined(inert)} {can} be fixed with little effect on {name}{whole}.")
    if blamed := screening["input"].values[screening.get("only_drives_failure", [])].tolist():
        sentences.append(
            f"{name} hardly depends on {joined(blamed)} where the simulator works, but whether a run fails "
            "does, so only a value at which runs succeed is safe to fix."
        )
    belief = _BELIEFS[verdict.concerns[0]] if verdict.concerns else "is accurate"
    sentences.append(f"The emulator of {name} {belief}: {accuracy(judged)}.")
    return [sentence for sentence in sentences if sentence]


def accuracy(judged: Judged) -> str:
    validation, noise = judged.validation, judged.verdict.noise
    if np.isnan(nrmse := float(validation["nrmse"])):
        return "its error cannot be judged, because the runs it was tested on do not vary"
    where = (
        f"on {validation.sizes['run']} held-out runs"
        if validation.attrs["held_out"]
        else "going by cross-validation and the last batch of runs,"
        if judged.batch
        else "in cross-validation"
    )
    noisy = f" (the simulator's own noise is {percent(noise)})" if noise else ""
    crossed = judged.verdict.crossed_nrmse
    dispute = "" if crossed is None else f"; cross-validation disagrees, with an error of {percent(crossed)}"
    return (
        f"{where} its error is {percent(nrmse)} of the output's standard deviation{noisy}, and its "
        f"{validation.attrs['level']:.0%} intervals hold {validation['coverage']:.0%} of the true values"
        + dispute
    )


def _drivers(name: str, indices: xr.Dataset, hedged: bool) -> str:
    if indices.sizes["input"] == 1:
        return (
            f"{indices['input'].item()} is the only input that varies; its main effect shows how {name} "
            "responds."
        )
    kind = leading_index(indices)
    ranked = xr.Dataset({f"share{end}": indices[kind + end] for end in ("", "_lower", "_upper")})
    ranked = ranked.sortby("share", ascending=False)
    count = int(np.clip((ranked["share"] >= _LEADING).sum(), 1, 4))
    top, *others = (ranked.isel(input=m) for m in range(count))
    low, high = (percent(float(top[f"share_{end}"])) for end in ("lower", "upper"))
    interval = f"; {indices.attrs['level']:.0%} interval {low} to {high}" if low != high else ""
    runner_up = others[0]["share"] if others else 0
    how = "mainly" if top["share"] >= max(0.5, 1.5 * runner_up) else "most"
    counted = "by its Shapley effect" if is_dependent(indices) else "counting interactions"
    text = (
        f"{name} {'appears to depend' if hedged else 'depends'} {how} on {top['input'].item()} "
        f"({percent(float(top['share']))} of its variance, {counted}{interval})"
    )
    shares = [f"{one['input'].item()} ({percent(float(one['share']))})" for one in others]
    doubt = ""
    if others and runner_up >= _ABOUT_AS_MUCH * top["share"]:
        text += f", about as much on {shares.pop(0)}"
    elif others and others[0]["share_upper"] >= top["share_lower"]:
        doubt = " The intervals overlap, so that order is not certain."
    return (f"{text}, then on {joined(shares)}." if shares else f"{text}.") + doubt


def _shared(name: str, indices: xr.Dataset) -> list[str]:
    """Which of the inputs that matter do so mostly through others."""
    names, first, total = (indices[key].values for key in ("input", "first", "total"))
    notable = [m for m in np.argsort(-indices["shapley"].values) if indices["shapley"][m] >= _LEADING]
    is_determined, sentences = indices["freedom"].values == 0, []
    if shared := [m for m in notable if total[m] < _MOSTLY_SHARED * first[m] and not is_determined[m]][:3]:
        parts = [
            f"{names[m]} explains {percent(first[m])} but alone adds {percent(total[m])}" for m in shared
        ]
        sentences.append(f"Other inputs carry much of the same information on {name}: {'; '.join(parts)}.")
    if is_determined[notable].any():
        bound = names[is_determined].tolist()
        sentences.append(
            f"{joined(bound)} follow from the other inputs, so none of them adds anything to {name} alone."
            if bound[1:]
            else f"{bound[0]} follows from the other inputs, so it adds nothing to {name} alone."
        )
    return sentences


def _cells(name: str, indices: xr.Dataset) -> str:
    """Who leads in each cell of a field, if that is not always the same input."""
    if "dominant" not in indices:
        return ""
    leaders = indices["dominant"].values
    shares = np.bincount(leaders[np.isfinite(leaders)].astype(int)) / np.isfinite(leaders).sum()
    first, *others = (
        m for m in np.argsort(-shares, kind="stable")[:4] if shares[m] >= min(0.02, shares.max())
    )
    if not others:
        return ""
    names = indices["input"].values
    parts = [
        f"{names[first]} in {percent(shares[first])} of them",
        *(f"{names[m]} in {percent(shares[m])}" for m in others),
    ]
    return f"The leading input differs between the cells of {name}: it is {joined(parts)}."


def _interactions(name: str, indices: xr.Dataset, is_sure: bool) -> str:
    names, second = indices["input"].values, indices["second"].values
    if len(names) < 2:
        return ""
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -second[pair])
    shared = percent(max(1 - float(indices["first"].sum()), 0))
    notable = [
        f"{names[i]} with {names[j]} ({percent(second[i, j])})"
        for i, j in pairs[:3]
        if second[i, j] >= _NOTABLE_PAIR
    ]
    if notable:
        return f"Interactions make up {shared} of the variance of {name}, led by {joined(notable)}."
    if not is_sure:
        return f"The emulator of {name} shows no strong interaction, but it could have missed one."
    return (
        f"No two inputs interact strongly in {name}; all interactions together make up {shared} of its "
        "variance."
    )
