"""The numbers behind an `Input`: one definition, shared by designs and analyses."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from gasp.design.description import Description
from gasp.errors import GaspError, suggestion


@dataclass(frozen=True)
class _Cut:
    """A scipy distribution cut to [low, high]."""

    whole: Any
    low: float
    high: float

    def _tail(self) -> tuple[Any, Any]:
        # Probabilities near 1 have lost their digits, so an upper tail is measured from above.
        if self.whole.cdf(self.low) > 0.5:
            return self.whole.sf, self.whole.isf
        return self.whole.cdf, self.whole.ppf

    def cdf(self, values: NDArray[Any]) -> NDArray[Any]:
        forward, _ = self._tail()
        start, end = forward([self.low, self.high])
        return np.clip((forward(values) - start) / (end - start), 0, 1)

    def ppf(self, u: NDArray[Any]) -> NDArray[Any]:
        forward, inverse = self._tail()
        start, end = forward([self.low, self.high])
        if start == end:
            raise GaspError(
                f"The range [{self.low:g}, {self.high:g}] holds none of its input's distribution. "
                "Check the distribution's parameters and their units."
            )
        return inverse(start + u * (end - start))


def _continuous(spec: Description) -> Any:
    """The distribution before any rounding to whole numbers or a grid."""
    return _frozen(spec.model_dump_json(exclude={"units", "description"}))


@lru_cache(maxsize=2048)
def _frozen(described: str) -> Any:
    """SciPy takes a millisecond to make a distribution, and rejection sampling asks for it many times."""
    spec = Description.model_construct(**json.loads(described))
    low, high = _ends(spec)
    if spec.integer:  # so that the two end values have as wide a share as the others
        low, high = low - 0.5, high + 0.5
    width = high - low
    match spec.distribution:
        case "uniform":
            return stats.uniform(low, width)
        case "loguniform":
            return stats.loguniform(low, high)
        case "triangular":
            return stats.triang(0.5 if spec.mode is None else (spec.mode - low) / width, low, width)
        case "beta":
            return stats.beta(spec.alpha, spec.beta, low, width)
        case "normal" | "truncnormal":
            mean, sd = _centred(*_ends(spec)) if spec.sd is None else (spec.mean, spec.sd)
            whole = stats.norm(mean, sd)
        case "lognormal":
            log_mean, log_sd = _log_moments(spec)
            whole = stats.lognorm(log_sd, scale=np.exp(log_mean))
        case name:
            whole = getattr(stats, name)(**(spec.parameters or {}))
    return whole if spec.range is None else _Cut(whole, low, high)


def _ends(spec: Description) -> tuple[float, float]:
    return spec.range or (-np.inf, np.inf)


def _centred(low: float, high: float) -> tuple[Any, Any]:
    return (low + high) / 2, (high - low) / 6


def _log_moments(spec: Description) -> tuple[Any, Any]:
    if spec.mean is not None and spec.sd is not None:
        variance = np.log1p((spec.sd / spec.mean) ** 2)
        return np.log(spec.mean) - variance / 2, np.sqrt(variance)
    return _centred(*np.log(_ends(spec))) if spec.log_sd is None else (spec.log_mean, spec.log_sd)


def check_scipy(spec: Description, stray_keys: set[str], also_known: Iterable[str]) -> None:
    """Raise ValueError unless `spec` names a continuous scipy.stats distribution and defines it."""
    name, family = spec.distribution, getattr(stats, spec.distribution, None)
    if not isinstance(family, stats.rv_continuous):
        in_scipy = [key for key, item in vars(stats).items() if isinstance(item, stats.rv_continuous)]
        hint = suggestion(name, also_known) or suggestion(name, in_scipy)
        raise ValueError(
            f"{name!r} is neither one of {', '.join(also_known)} nor a continuous scipy.stats distribution."
            + hint
        )
    shapes, given = (family.shapes or "").replace(",", " ").split(), set(spec.parameters or {})
    if stray_keys or not set(shapes) <= given <= {*shapes, "loc", "scale"}:
        keywords = ", ".join([*shapes, "loc (optional)", "scale (optional)"])
        raise ValueError(f"scipy's {name} is defined by `parameters` with the keys {keywords}")
    median = _continuous(spec).ppf(0.5)
    if not np.isfinite(median):
        raise ValueError(f"the parameters {spec.parameters} are not valid for scipy's {name}")


def support(spec: Description) -> tuple[float, float]:
    low, high = _continuous(spec).support()
    return float(low), float(high)


def atoms(spec: Description) -> tuple[NDArray[Any], NDArray[Any]]:
    if spec.kind == "continuous":
        raise GaspError("A continuous input has no list of values.")
    if spec.value is not None:
        return np.array([spec.value]), np.ones(1)
    listed = spec.categories or spec.levels
    if isinstance(listed, tuple):
        values, weights = np.array(listed), np.array(spec.weights or [1.0] * len(listed))
        if spec.categories is None:
            values, weights = np.sort(values), weights[np.argsort(values)]
    else:
        values, weights = _grid(spec)
    return values, weights / weights.sum()


def _grid(spec: Description) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each value of a grid takes the probability of the values that round to it."""
    low, high = _ends(spec)
    if not isinstance(spec.levels, int):
        whole = np.arange(int(low), int(high) + 1)
        return whole, np.diff(_continuous(spec).cdf(np.append(whole - 0.5, high + 0.5)))
    spaced = (np.geomspace if spec.distribution.startswith("logu") else np.linspace)(low, high, spec.levels)
    values = np.array([low, *(float(f"{value:.15g}") for value in spaced[1:-1]), high])  # 0.3, not 0.30…04
    if spec.distribution in ("uniform", "loguniform"):
        return values, np.ones(len(values))
    return values, np.diff(_continuous(spec).cdf(np.r_[low, (values[1:] + values[:-1]) / 2, high]))


def quantile(spec: Description, u: ArrayLike) -> NDArray[Any]:
    u = np.asarray(u, dtype=float)
    if spec.kind != "continuous":
        values, probabilities = atoms(spec)
        return values[np.searchsorted(np.cumsum(probabilities)[:-1], u, side="right")]
    values = _continuous(spec).ppf(u)
    if spec.range is not None:
        values = np.clip(values, *spec.range)
    return np.rint(values).astype(np.int64) if spec.integer else values


def cdf(spec: Description, values: ArrayLike) -> NDArray[Any]:
    if spec.kind == "continuous":
        numbers = np.asarray(values, dtype=float)
        return _continuous(spec).cdf(np.floor(numbers) + 0.5 if spec.integer else numbers)
    known, probabilities = atoms(spec)
    below = np.minimum(np.append(0, np.cumsum(probabilities)), 1)
    if known.dtype.kind == "U":
        return below[atom_index(spec, values) + 1]
    return below[np.searchsorted(known, np.asarray(values, dtype=float), side="right")]


def atom_index(spec: Description, values: ArrayLike) -> NDArray[np.intp]:
    """Where each label, or the level nearest to each number, stands among the input's atoms."""
    known, _ = atoms(spec)
    if known.dtype.kind != "U":
        return np.searchsorted((known[1:] + known[:-1]) / 2, np.asarray(values, dtype=float))
    labels, order = np.asarray(values).astype(str), np.argsort(known)
    if unknown := np.setdiff1d(labels, known).tolist():
        raise GaspError(f"{unknown[0]!r} is not one of the categories {', '.join(known)}.")
    return order[np.searchsorted(known[order], labels)]
