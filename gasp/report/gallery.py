"""Which figures a study gets, drawn and saved as files."""

import math
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import matplotlib.style
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from gasp.analysis.verdict import is_dependent
from gasp.io.atomic import atomic_path
from gasp.io.names import file_stem
from gasp.report import plot
from gasp.report.figures.cells import View, describe, slices
from gasp.report.figures.diagnostics import MANY_INPUTS
from gasp.report.figures.fields import MOST_SHOWN
from gasp.report.figures.sheet import Tiling, offscreen
from gasp.report.figures.style import house_style, number, palette, share, within
from gasp.report.text.captions import file_name

Totals = Mapping[str, float | None]

CHECKS = {"held_out": "Held-out runs", "cross_validation": "Cross-validation"}
# An output's figures fall into these, which can be drawn side by side.
TOPICS = ("sensitivity", "checks", "spread")
# Every panel's width is a whole number of pixels at these.
_DPI, _BRIEF_DPI = 180, 130
_DISTINCT_COLOURS = 10
# These figures are read otherwise if the inputs depend on each other, so they then have other captions.
_TIED_KINDS = {"group_indices": "group_shares", "screening": "own_screening", "main_effects": "local_effects"}


@dataclass(frozen=True)
class OutputResults:
    """The results for one output. `checks` has the keys of CHECKS that were made."""

    name: str
    indices: xr.Dataset
    screening: xr.Dataset
    effects: xr.Dataset
    distribution: xr.Dataset
    checks: dict[str, xr.Dataset]


@dataclass(frozen=True)
class Plate:
    """A saved figure. Those of one output and kind are alternatives, which the page offers by `choice`."""

    file: str
    kind: str
    choice: str
    note: str
    # The page opens on the first alternative that has this.
    opens: bool
    tiling: Tiling


@dataclass(frozen=True)
class _Wanted:
    kind: str
    draw: Callable[..., Figure]
    variants: tuple[str, ...] = ()
    choice: str = ""
    note: str = ""
    opens: bool = True


@dataclass(frozen=True)
class Gallery:
    """A `brief` gallery, for a study of many outputs, has fewer and coarser panels for each."""

    folder: Path
    formats: Sequence[str]
    colours: Mapping[str, str]
    brief: bool

    def of_output(self, results: OutputResults, topics: Collection[str] = TOPICS) -> list[Plate]:
        coloured = replace(
            results,
            indices=self._coloured(results.indices),
            screening=self._coloured(results.screening),
            effects=self._coloured(results.effects),
            checks={key: self._coloured(check) for key, check in results.checks.items()},
        )
        by_topic = _sensitivity(coloured, self.brief), _checks(coloured), _spread(coloured, self.brief)
        wanted = [one for topic, own in zip(TOPICS, by_topic, strict=True) if topic in topics for one in own]
        return [self._save(file_stem(results.name), one, self.brief) for one in wanted]

    def of_study(
        self,
        totals: Mapping[str, Totals],
        poor: Collection[str],
        runs: pd.DataFrame,
        draws: pd.DataFrame | None = None,
        **marks: Any,
    ) -> list[Plate]:
        """`marks` are the keywords of `plot.design`.

        With `draws` of inputs that depend on each other, the `totals` are Shapley effects.
        """
        runs = runs[list(dict.fromkeys([*_by_influence(list(totals.values())), *runs]))]
        wanted = [_Wanted("design", partial(plot.design, runs, **marks))]
        varying = (runs.nunique() > 1).sum()
        if draws is not None and varying > 1:
            draw = partial(plot.joint_distribution, draws, runs=runs, inputs=marks["inputs"])
            wanted.append(_Wanted("joint_distribution", draw))
        if varying > 1 and (draws is None or marks["failed"].any()):
            which = "best set the failed runs apart" if marks["failed"].any() else "matter most"
            note = f"These are the four inputs that {which}." if varying > 4 else ""
            note += "" if draws is None else " Dependent inputs leave the parts empty where they never lie."
            wanted.append(_Wanted("design_pairs", partial(plot.design_pairs, runs, **marks), note=note))
        if len(totals) > 1 and varying > 1:
            rows = {
                "(poor) " * (name in poor) + name: xr.Dataset(
                    dict.fromkeys(("total", "shapley"), pd.Series(own, dtype=float).rename_axis("input")),
                    attrs={"dependence": "none" if draws is None else "given"},
                )
                for name, own in totals.items()
            }
            note = "Do not rely on the rows marked poor." * bool(poor)
            kind = "overview" if draws is None else "shapley_overview"
            wanted.append(_Wanted(kind, partial(plot.overview, rows), note=note))
        return [self._save("", one, False) for one in wanted]

    def of_rounds(self, adaptation: Mapping[str, Any]) -> Plate:
        draw = partial(plot.adaptation, adaptation, colours=self.colours)
        return self._save("", _Wanted("adaptation", draw), False)

    def _coloured(self, result: xr.Dataset) -> xr.Dataset:
        return result.assign_coords(input_color=("input", [self.colours[n] for n in result["input"].values]))

    def _save(self, stem: str, wanted: _Wanted, coarse: bool) -> Plate:
        name, dpi = file_name(stem, wanted.kind, *wanted.variants), _BRIEF_DPI if coarse else _DPI
        with (
            matplotlib.style.context("default"),
            house_style(),
            offscreen() as tilings,
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = wanted.draw()
            for suffix in set(self.formats) - {"png"}:
                with atomic_path(self.folder / f"{name}.{suffix}", sync=False) as draft:
                    figure.savefig(draft, dpi=300)
            figure.set_dpi(dpi)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
        with atomic_path(self.folder / f"{name}.png", sync=False) as draft:
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            image.save(draft, dpi=(dpi, dpi), compress_level=1)
        return Plate(f"{name}.png", wanted.kind, wanted.choice, wanted.note.strip(), wanted.opens, tilings[0])


def _by_influence(totals: Sequence[Totals]) -> list[str]:
    """The inputs in order of their largest total index for any output."""
    largest = pd.DataFrame(list(totals), dtype=float).max().fillna(0)
    return largest.sort_values(ascending=False, kind="stable").index.tolist()


def assign_colours(totals: Sequence[Totals]) -> dict[str, str]:
    """In the study's order, unless there are so many inputs that the distinct hues must go to the leaders."""
    names = list(dict.fromkeys(name for output in totals for name in output))
    order = names if len(names) <= _DISTINCT_COLOURS else _by_influence(totals)
    return {name: palette(position) for position, name in enumerate(order)}


def _leading(results: OutputResults, most: int) -> tuple[list[str], str]:
    """The leading inputs that have a main effect, and a note if that is not all of them."""
    indices, main = results.indices, results.effects["main"]
    drawn = main.notnull().any([dim for dim in main.dims if dim != "input"]).values
    order = np.argsort(-indices["shapley" if is_dependent(indices) else "first"].values)
    names = [indices["input"].values[m].item() for m in order if drawn[m]][:most]
    count = indices.sizes["input"]
    return names, f"Shown for the leading {len(names)} of {count} inputs." * (len(names) < count)


def _sensitivity(results: OutputResults, brief: bool) -> Iterator[_Wanted]:
    indices, effects, count = results.indices, results.effects, results.indices.sizes["input"]
    if indices["total"].isnull().all():
        return
    is_field = "total_map" in indices
    pooled = "They are for the field as a whole, in which cells count by their variance." * is_field
    is_tied = is_dependent(indices)
    kinds = _TIED_KINDS if is_tied else {}

    def wanted(draw: Callable[..., Figure], result: xr.Dataset, note: str = "", **options: Any) -> _Wanted:
        return _Wanted(kinds.get(draw.__name__, draw.__name__), partial(draw, result, **options), note=note)

    yield wanted(plot.shapley if is_tied else plot.indices, indices, pooled)
    if "group_total" in indices:
        yield wanted(plot.group_indices, indices)
    if count > 1 and not is_tied:
        note = f"Shown for the 8 of {count} inputs that interact most." * (count > 8)
        yield wanted(plot.interactions, indices, note)
    if count > 1:
        yield wanted(plot.screening, results.screening)
    names, note = _leading(results, 8 if brief else MANY_INPUTS)
    if names:
        note += " They are drawn at the cell where they are largest." * is_field
        yield wanted(plot.main_effects, effects, note, inputs=names)
    if pairs := 0 if is_tied else min(effects.sizes["pair"], 2 if brief else 4):
        note = f"Shown for the {pairs} strongest pairs." * (pairs < effects.sizes["pair"])
        note += " They are drawn at the cell that varies most between runs." * is_field
        yield wanted(plot.joint_effects, effects, note, pairs=pairs)


def _checks(results: OutputResults) -> Iterator[_Wanted]:
    for key, check in results.checks.items():
        note = f"The points come from {check.sizes['cell']} cells of the field." * (check.sizes["cell"] > 1)
        yield _Wanted("validation", partial(plot.validation, check), (key,), CHECKS[key], note)
        if check.sizes["input"] > MANY_INPUTS:
            reach = number(float(abs(check["observed"] - check["mean"]).max()), 2)
            note += f" Each panel spans the input's range, and residuals of ±{reach}."
        draw = partial(plot.residuals, check, effects=results.effects)
        yield _Wanted("residuals", draw, (key,), CHECKS[key], note)


def _spread(results: OutputResults, brief: bool) -> Iterator[_Wanted]:
    if results.distribution["mean"].ndim:
        yield from _cell_by_cell(results, brief)
    else:
        draw = partial(plot.distribution, results.distribution)
        yield _Wanted("distribution", draw, note=_in_numbers(results.distribution))


def _in_numbers(result: xr.Dataset) -> str:
    """A single output's distribution, to the digits that its spread makes meaningful."""
    mean, sd, ends = float(result["mean"]), float(result["sd"]), result["quantiles"].values[[0, -1]]
    middle, low, high = (within(value, sd) for value in (mean, *ends))
    words = (
        f"The mean is {middle}, the standard deviation {number(sd, 2)}, and "
        f"{np.ptp(result['probability'].values):.0%} of the values lie from {low} to {high}."
    )
    for t in range(min(result.sizes.get("threshold", 0), 6)):
        chance, least, most = (
            share(float(result[f"exceedance{end}"][t])) for end in ("", "_lower", "_upper")
        )
        threshold = number(float(result["threshold"][t]), 6)
        words += f" The chance of exceeding {threshold} is {chance}"
        words += f" ({least} to {most}, given the emulator's error)."
    return words


def _cell_by_cell(results: OutputResults, brief: bool) -> Iterator[_Wanted]:
    spread = results.distribution["sd"]
    if spread.size == 1:
        yield _Wanted("distribution", partial(plot.distribution, results.distribution))
        return
    places, view = slices(spread, 3 if brief else 6), View(spread)
    count = spread.size // math.prod(spread.sizes[dim] for dim in view.dims)
    note = f" {len(places)} of the {count:,} slices are drawn." * (len(places) < count)
    note += " Neighbouring cells are merged to fit the page." * any(ruler.block > 1 for ruler in view.rulers)
    for at in sorted(places, key=lambda at: list(at.values())):
        for one in _maps(results, brief or bool(at)):
            if at:
                tag, source = (
                    "_".join(["at", *map(str, at.values())]),
                    f" {one.choice}." * (one.kind == "error_maps"),
                )
                one = replace(
                    one, variants=(*one.variants, tag), choice=describe(spread, at), note=one.note + source
                )
            yield replace(one, draw=partial(one.draw, at=at), note=one.note + note, opens=at == places[0])
    names, note = _leading(results, 3 if brief else 6)
    if names and results.indices["total"].notnull().any():
        yield _Wanted("effect_maps", partial(plot.effect_maps, results.effects, inputs=names), note=note)


def _maps(results: OutputResults, brief: bool) -> Iterator[_Wanted]:
    indices, count = results.indices, results.indices.sizes["input"]
    if indices["total"].notnull().any():
        yield _Wanted("dominant", partial(plot.dominant, indices))
        most = MOST_SHOWN[len(View(indices["variance_map"]).rulers)]
        note = f"Shown for the leading {most} of {count} inputs." * (count > most)
        choices: dict[Literal["total", "first", "shapley"], str] = {"total": "Total", "first": "First order"}
        figure = "index_maps"
        if is_dependent(indices):
            figure, choices = (
                "shapley_maps",
                {"shapley": "Shapley", "first": "Explains", "total": "Alone adds"},
            )
        for kind, choice in list(choices.items())[: 1 if brief else None]:
            yield _Wanted(figure, partial(plot.index_maps, indices, kind=kind), (kind,), choice, note)
    for key, check in list(results.checks.items())[: 1 if brief else None]:
        yield _Wanted("error_maps", partial(plot.error_maps, check), (key,), CHECKS[key])
    yield _Wanted("distribution", partial(plot.distribution, results.distribution))
    if "exceedance" in results.distribution:
        yield _Wanted("exceedance", partial(plot.exceedance, results.distribution))
