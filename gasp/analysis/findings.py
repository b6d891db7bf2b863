"""What the results for one output say, in plain sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
import xarray as xr
from scipy.special import bdtr

from gasp.phrases import joined

Quality = Literal["good", "fair", "poor"]

# The square of NRMSE is the share of variance that the emulator misses: 2% and 20% here.
GOOD_NRMSE = 0.15
POOR_NRMSE = 0.45
_USELESS_NRMSE = 0.9
WIDE_INTERVAL = 0.2
_LEADING = 0.05
_NOTABLE_PAIR = 0.02
# The words that follow the output's name in each kind of warning, and that warning for many outputs.
_KINDS = {
    "is poor": "The emulator is poor for {}. Do not rely on those indices. Add runs, narrow the inputs' "
    "ranges, or emulate smoother outputs.",
    "misses": "The emulator misses part of the variance of {}, so small indices are unreliable. Add runs to "
    "sharpen them.",
    "is overconfident": "The emulator is overconfident for {}. Read those intervals as too narrow; more "
    "runs, or `nugget: estimate` if the simulator is noisy, may help.",
    "are uncertain": "The indices of {} have wide intervals. More runs would narrow them.",
}


@dataclass(frozen=True)
class Verdict:
    quality: Quality
    findings: list[str]
    warnings: list[str]


def percent(share: float) -> str:
    if share < 0.00095:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def judge(
    name: str, validation: xr.Dataset, indices: xr.Dataset, screening: xr.Dataset, noise: float
) -> Verdict:
    """`noise` is the part of the NRMSE that repeated runs show to be the simulator's own randomness."""
    nrmse = float(validation["nrmse"])
    signal_error = np.sqrt(max(nrmse**2 - noise**2, 0) / max(1 - noise**2, 0.05)) if noise else nrmse
    widths = (indices["total_upper"] - indices["total_lower"]).values
    flat = bool(indices["total"].isnull().all())
    quality: Quality = (
        "good" if signal_error <= GOOD_NRMSE else "fair" if signal_error <= POOR_NRMSE else "poor"
    )
    if flat or nrmse > _USELESS_NRMSE:
        quality = "poor"
    warnings = _coverage_warnings(name, validation)
    if not flat and widths.max() > WIDE_INTERVAL:
        widest = indices.isel(input=int(widths.argmax()))
        warnings.append(
            f"The indices of {name} are uncertain: the total index of {widest['input'].item()} could be "
            f"anywhere from {widest['total_lower']:.0%} to {widest['total_upper']:.0%}. More runs would "
            "narrow that."
        )
    if warnings and quality == "good":
        quality = "fair"

    runs = f"{validation.sizes['run']} held-out runs" if validation.attrs["held_out"] else "cross-validation"
    accuracy = (
        f"{'on' if validation.attrs['held_out'] else 'in'} {runs} its error is {percent(nrmse)} of the "
        "output's standard deviation"
        + (f" (the simulator's own noise is {percent(noise)})" if noise else "")
        + f", and its {validation.attrs['level']:.0%} intervals hold {validation['coverage']:.0%} of the "
        "true values"
    )
    if np.isnan(nrmse):
        accuracy = "its error cannot be judged, because the runs it was tested on do not vary"
    if quality == "poor":
        warning = (
            f"The emulator of {name} is poor: {accuracy}. Do not rely on its indices. Add runs (raise "
            "`design.runs`; finished runs are kept), narrow the inputs' ranges, or emulate a smoother output."
        )
        findings = [f"No reliable conclusion for {name}: the emulator does not predict it well enough."]
        if not flat and nrmse <= _USELESS_NRMSE:
            findings.append(f"As a hint only, {indices['total'].idxmax().item()} appears to matter most.")
        return Verdict(quality, findings, [warning])
    if signal_error > GOOD_NRMSE:
        warnings.insert(
            0,
            f"The emulator of {name} misses {percent(signal_error**2)} of the variance, so small indices are "
            "unreliable. Add runs to sharpen them.",
        )
    findings = [
        _drivers(name, indices, quality == "fair"),
        _interactions(name, indices),
        _cells(name, indices),
    ]
    if inert := screening["input"].values[screening["inert"].values].tolist():
        can = "can" if quality == "good" else "can probably"
        whole = " as a whole" * ("dominant" in indices)
        findings.append(f"{joined(inert)} {can} be fixed with little effect on {name}{whole}.")
    believe = "is only roughly right" if signal_error > GOOD_NRMSE else "is accurate"
    if quality == "fair" and signal_error <= GOOD_NRMSE:
        doubt = "is overconfident" if _coverage_warnings(name, validation) else "leaves the indices uncertain"
        believe = f"predicts well but {doubt}"
    findings.append(f"The emulator of {name} {believe}: {accuracy}.")
    return Verdict(quality, [sentence for sentence in findings if sentence], warnings)


def in_brief(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Many outputs' warnings from `judge`, as one for each kind."""
    brief = []
    for mark, text in _KINDS.items():
        names = [name for name, own in warnings.items() if any(f"{name} {mark}" in one for one in own)]
        brief += [text.format(joined(names))] if names else []
    return brief


def _coverage_warnings(name: str, validation: xr.Dataset) -> list[str]:
    runs, level, coverage = validation.sizes["run"], validation.attrs["level"], float(validation["coverage"])
    if coverage >= level - 0.08 or bdtr(round(coverage * runs), runs, level) > 0.03:
        return []
    return [
        f"The emulator of {name} is overconfident: its {level:.0%} intervals hold only {coverage:.0%} of the "
        "true values. Read all its intervals as too narrow; more runs, or `nugget: estimate` if it is noisy, "
        "may help."
    ]


def _drivers(name: str, indices: xr.Dataset, hedged: bool) -> str:
    if indices.sizes["input"] == 1:
        return (
            f"{indices['input'].item()} is the only input that varies; its main effect shows how {name} "
            "responds."
        )
    ranked = indices[["total", "total_lower", "total_upper"]].sortby("total", ascending=False)
    count = int(np.clip((ranked["total"] >= _LEADING).sum(), 1, 4))
    top, *others = (ranked.isel(input=m) for m in range(count))
    low, high = (percent(float(top[f"total_{end}"])) for end in ("lower", "upper"))
    interval = f"; {indices.attrs['level']:.0%} interval {low} to {high}" if low != high else ""
    runner_up = others[0]["total"] if others else 0
    how = "mainly" if top["total"] >= max(0.5, 1.5 * runner_up) else "most"
    text = (
        f"{name} {'appears to depend' if hedged else 'depends'} {how} on {top['input'].item()} "
        f"({percent(float(top['total']))} of its variance, counting interactions{interval})"
    )
    shares = [f"{one['input'].item()} ({percent(float(one['total']))})" for one in others]
    if others and (others[0]["total_upper"] >= top["total_lower"] or runner_up >= 0.95 * top["total"]):
        text += f", about as much on {shares.pop(0)}"
    return f"{text}, then on {joined(shares)}." if shares else f"{text}."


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


def _interactions(name: str, indices: xr.Dataset) -> str:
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
    return (
        f"No two inputs interact strongly in {name}; all interactions together make up {shared} of its "
        "variance."
    )
