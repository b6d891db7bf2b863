"""Colours, type and the spelling of names and numbers, which all figures share."""

import math
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, to_hex, to_rgb
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.textpath import text_to_path

INK, MUTED, RULE, BLANK = "#1f2933", "#5f6b76", "#c9cfd5", "#e9ebee"
DATA, ALERT = "#34506b", "#c43c00"
SMALL, NORMAL = 8, 9

# Petroff's (2021) colours, chosen to stay distinct under colour-vision deficiency, with the faint ones last.
_HUES = (
    *("#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#a96b59"),
    *("#e76300", "#b9ac70", "#717581", "#92dadd", "#94a4a2"),
)
_WIDER_ALPHABETS = ("Noto Sans CJK SC", "Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@cache
def _families() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _WIDER_ALPHABETS if name in installed)]


def house_style() -> AbstractContextManager[None]:
    settings: dict[Any, Any] = {
        "font.family": _families(),
        "text.usetex": False,
        "text.parse_math": True,
        "text.hinting": "no_hinting",  # slow, and of no use in pictures that a browser scales
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": MUTED,
        "axes.linewidth": 0.6,
        "lines.linewidth": 1.5,
        "pdf.fonttype": 42,
        **dict.fromkeys(["font.size", "axes.titlesize"], NORMAL),
        **dict.fromkeys(["axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize"], SMALL),
        **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"], INK),
    }
    for axis in ("xtick", "ytick"):
        settings |= {f"{axis}.color": MUTED, f"{axis}.major.size": 2.5, f"{axis}.major.width": 0.6}
        settings[f"{axis}.major.pad"] = 2.5
    return mpl.rc_context(settings)


def tint(colour: str, share: float, towards: str = "white") -> str:
    red, green, blue = (1 - share) * np.array(to_rgb(colour)) + share * np.array(to_rgb(towards))
    return to_hex((red, green, blue))


def palette(position: int) -> str:
    """Ten hues, then the same darker, then lighter."""
    lap, hue = divmod(position % (3 * len(_HUES)), len(_HUES))
    return tint(_HUES[hue], 0.45, "black" if lap == 1 else "white") if lap else _HUES[hue]


def input_colours(result: xr.Dataset) -> list[str]:
    if "input_color" in result.coords:
        return [to_hex(colour) for colour in result["input_color"].values.tolist()]
    return [palette(m) for m in range(result.sizes["input"])]


def colour_map(name: str, steps: int = 20) -> Colormap:
    """In steps, which are easier to match with a colour bar than a gradient, and far smaller as images."""
    return mpl.colormaps[name].resampled(steps)


def text(name: object, limit: int = 34) -> str:
    """A user's words as matplotlib will show them literally, without their middle if they are too long."""
    words = " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())
    if len(words) > limit:
        words = f"{words[: limit // 2]}…{words[-((limit - 1) // 2) :]}"
    return words.replace("$", r"\$")


def with_units(name: object, units: object = "") -> str:
    return f"{text(name)} ({text(units, 24)})" if units and units != "1" else text(name)


@cache
def inches(label: str, size: float = SMALL) -> float:
    """The width of a label."""
    font = FontProperties(family=_families(), size=size)
    lines = label.replace(r"\$", "$").splitlines() or [""]
    return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines) / 72 * 1.04


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def number(value: float | None, digits: int = 3, scientific: bool = False) -> str:
    """To so many significant digits, with a power of ten only when asked for or when it saves room."""
    if value is None or not math.isfinite(value):
        return "–"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if -5 < int(exponent) < max(6, digits) and not scientific:
        written = np.format_float_positional(float(f"{mantissa}e{exponent}"), trim="-")
    else:
        written = f"{float(mantissa):.{digits}g}×".removeprefix("1×") + power_of_ten(int(exponent))
    return written.replace("-", "−") if value else "0"


def within(value: float, spread: float) -> str:
    """To about a hundredth of `spread`, and at least three significant digits."""
    return number(value, min(3 + int(math.log10(max(abs(value / spread), 1))), 15) if spread else 6)


def share(value: float | None) -> str:
    """A percentage short enough for a table or the end of a bar."""
    if value is None or not math.isfinite(value):
        return "–"
    return "<0.1%" if value < 0.00095 else f"{value:.1%}" if value < 0.0995 else f"{value:.0%}"
