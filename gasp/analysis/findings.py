"""What the results for one output say, in plain sentences."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

import numpy as np
import xarray as xr
from scipy.stats import binom

Quality = Literal["good", "fair", "poor"]

# The square of NRMSE is the share of variance that the emulator misses: 2% and 20% here.
GOOD_NRMSE = 0.15
POOR_NRMSE = 0.45
WIDE_INTERVAL = 0.2
_LEADING = 0.05
_NOTABLE_PAIR = 0.02


@dataclass(frozen=True)
class Verdict:
    quality: Quality
    findings: list[str]
    warnings: list[str]


def percent(share: float) -> str:
    if share < 0.00095:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def listed(words: Sequence[str], limit: int = 8) -> str:
    words = [*words[: limit - 1], f"{len(words) - limit + 1} others"] if len(words) > limit else list(words)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
    if flat or nrmse > 0.9:
        quality = "poor"
    warnings = _coverage_warnings(name, validation)
    if not flat and widths.max() > WIDE_INTERVAL:
        widest = indices.isel(input=int(widths.argmax()))
        warnings.append(
            f"The indices of {name} are uncertain: the total index of {widest['input'].item()} could be anywhere "
            f"from {widest['total_lower']:.0%} to {widest['total_upper']:.0%}. More runs would narrow that."
        )
    if warnings and quality == "good":
        quality = "fair"

    runs = f"{validation.sizes['run']} held-out runs" if validation.attrs["held_out"] else "cross-validation"
    accuracy = (
        f"{'on' if validation.attrs['held_out'] else 'in'} {runs} its error is {percent(nrmse)} of the output's standard deviation"
        + (f" (the simulator's own noise is {percent(noise)})" if noise else "")
        + f", and its {validation.attrs['level']:.0%} intervals hold {validation['coverage']:.0%} of the true values"
    )
    if np.isnan(nrmse):
        accuracy = "its error cannot be judged, because the runs it was tested on do not vary"
    if quality == "poor":
        warnings.insert(
            0,
            f"The emulator of {name} is poor: {accuracy}. Do not rely on its indices. Add runs (raise "
            "`design.runs`; finished runs are kept), narrow the inputs' ranges, or emulate a smoother output.",
        )
        findings = [f"No reliable conclusion for {name}: the emulator does not predict it well enough."]
        if not flat:
            findings.append(f"As a hint only, {indices['total'].idxmax().item()} appears to matter most.")
        return Verdict(quality, findings, warnings)
    if signal_error > GOOD_NRMSE:
        warnings.insert(
            0,
            f"The emulator of {name} misses {percent(signal_error**2)} of the variance, so small indices are unreliable. Add runs to sharpen them.",
        )
    findings = [_drivers(name, indices, hedged=quality == "fair"), _interactions(name, indices)]
    if inert := screening["input"].values[screening["inert"].values].tolist():
        can = "can" if quality == "good" else "can probably"
        findings.append(f"{listed(inert)} {can} be fixed with little effect on {name}.")
    believe = "accurate" if quality == "good" else "only roughly right"
    findings.append(f"The emulator of {name} is {believe}: {accuracy}.")
    return Verdict(quality, [sentence for sentence in findings if sentence], warnings)


def _coverage_warnings(name: str, validation: xr.Dataset) -> list[str]:
    runs, level, coverage = validation.sizes["run"], validation.attrs["level"], float(validation["coverage"])
    if coverage >= level - 0.08 or binom.cdf(round(coverage * runs), runs, level) > 0.03:
        return []
    return [
        f"The emulator of {name} is overconfident: its {level:.0%} intervals hold only {coverage:.0%} of the true "
        "values. Read all its intervals as too narrow; more runs, or `nugget: estimate` if it is noisy, may help."
    ]


def _drivers(name: str, indices: xr.Dataset, hedged: bool) -> str:
    ranked = indices[["total", "total_lower", "total_upper"]].sortby("total", ascending=False)
    count = int(np.clip((ranked["total"] >= _LEADING).sum(), 1, 4))
    top, *others = (ranked.isel(input=m) for m in range(count))
    low, high = (percent(float(top[f"total_{end}"])) for end in ("lower", "upper"))
    interval = f"; {indices.attrs['level']:.0%} interval {low} to {high}" if low != high else ""
    how = "mainly" if top["total"] >= 0.5 else "most"
    text = (
        f"{name} {'appears to depend' if hedged else 'depends'} {how} on {top['input'].item()} "
        f"({percent(float(top['total']))} of its variance, counting interactions{interval})"
    )
    if others:
        text += ", then on " + listed(
            [f"{one['input'].item()} ({percent(float(one['total']))})" for one in others]
        )
    return f"{text}."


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
        return f"Interactions make up {shared} of the variance of {name}, led by {listed(notable)}."
    return f"No two inputs interact strongly in {name}; all interactions together make up {shared} of its variance."
