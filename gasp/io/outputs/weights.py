"""How much each cell of a field counts: by its measure, its bounds or its latitude, as CF has it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.outputs.axes import ROLE, kind_of, radians, scattered_places
from gasp.phrases import joined

EQUAL = "none"
_COSINE = re.compile(r"cos\((.+)\)")
_MEASURES = {
    "volume": "their volume in {}",
    "area": "their area in {}",
    "polygon": "the area within their bounds",
}
# What the cells are weighted by, in words, and its values.
Factor = tuple[str, xr.Variable]


@dataclass(frozen=True)
class CellWeights:
    """The product of its factors, of which equal weights have none."""

    factors: dict[str, xr.Variable]

    def on(self, field: xr.DataArray) -> Any:
        """An array of the field's shape."""
        return math.prod(self.factors.values(), start=xr.Variable((), 1.0)).set_dims(dict(field.sizes)).values

    def in_words(self) -> str:
        return joined(list(self.factors)) or EQUAL


def weights_variable(setting: str | None) -> str | None:
    """The variable or coordinate that a setting needs."""
    cosine = _COSINE.fullmatch(setting or "")
    return cosine[1] if cosine else None if setting == EQUAL else setting


def cell_weights(field: xr.DataArray, setting: str | None = None) -> CellWeights:
    """`setting` is "none", a coordinate's name, or that in `cos(...)`. Without it, CF is followed."""
    if setting is None:
        factors: dict[str, xr.Variable] = {}
        for words, factor in _by_convention(field):
            if not any(set(factor.dims) & set(other.dims) for other in factors.values()):
                factors[words] = factor
        return CellWeights(factors)
    if (name := weights_variable(setting)) is None:
        return CellWeights({})
    if (key := name.rpartition("/")[2]) not in field.coords:
        raise GaspError(
            f"`analysis.cell_weights` names {name!r}, which is neither a coordinate of {field.name!r} nor a "
            f"variable over its cells. Its coordinates are: {', '.join(map(str, field.coords)) or 'none'}."
        )
    if field[key].dtype.kind not in "biuf":
        raise GaspError(
            f"The cell weights of {field.name!r} must be numbers. Change `analysis.cell_weights`."
        )
    values = field[key].values if name == setting else np.cos(radians(field[key].values, field[key])).clip(0)
    return CellWeights({setting: xr.Variable(field[key].dims, values)})


def _by_convention(field: xr.DataArray) -> Iterator[Factor]:
    """The better sources first."""
    coords = {str(key): item for key, item in field.coords.items() if item.size > 1}
    for role, words in _MEASURES.items():
        for key, item in coords.items():
            if item.attrs.get(ROLE) == role or item.attrs.get("standard_name") == f"cell_{role}":
                yield words.format(key), item.variable.to_base_variable()
    kinds = {key: kind_of(key, item) for key, item in coords.items()}
    places = scattered_places(coords)
    if places and coords[places[0]].ndim == 2 and kinds[places[1]] == "latitude":
        x, y = (coords[key].transpose(*coords[places[0]].dims) for key in places)
        if min(x.shape) > 1 and np.isfinite(points := _on_sphere(radians(x, x), radians(y, y))).all():
            steps = [np.gradient(points, axis=axis, edge_order=1 + (x.shape[axis] > 2)) for axis in (0, 1)]
            areas = np.linalg.norm(np.cross(steps[0], steps[1]), axis=-1)
            yield f"their area, estimated from {joined(places)}", xr.Variable(x.dims, areas)
    for dim in field.dims:
        # Stations and meshes have latitudes too, which say nothing of their areas.
        if not (places and coords[places[0]].dims == (dim,)):
            along = {
                kinds[key] or one.attrs.get(ROLE, ""): one
                for key, one in coords.items()
                if one.dims == (dim,)
            }
            yield from _along(str(dim), along, "latitude" in kinds.values())


def _along(dim: str, coords: dict[str, xr.DataArray], is_global: bool) -> Iterator[Factor]:
    """`coords` are by their kind, or their role as bounds."""
    angle, is_band = coords.get("latitude", coords.get("longitude")), "latitude" in coords
    if "lower" in coords and "upper" in coords:
        words, edges = f"their bounds along {dim}", np.array([coords["lower"], coords["upper"]], float)
        edges = edges if angle is None else radians(edges, angle)
    elif angle is not None and is_global:
        words = "the area of their band of latitude" if is_band else "their width in longitude"
        edges = _halfway(radians(angle, angle) if is_band else np.unwrap(radians(angle, angle)))
    else:
        return
    widths = np.ptp(np.sin(edges.clip(-np.pi / 2, np.pi / 2)) if is_band else edges, axis=0)
    if angle is not None and not is_band:
        widths = np.where(widths > 1.001 * np.pi, 2 * np.pi - widths, widths)  # across the date line
    if (widths > 0).all() and not np.allclose(widths, widths[0], rtol=1e-4, atol=0):
        yield words, xr.Variable(dim, widths)


def _halfway(centres: Any) -> Any:
    """Lower and upper edges, halfway to the neighbours. Points that repeat are no grid, and get none."""
    rising, place = np.unique(centres, return_inverse=True)
    if len(rising) < len(centres):
        return np.zeros((2, len(centres)))
    beyond = np.pad(rising, 1, "reflect", reflect_type="odd")
    edges = (beyond[1:] + beyond[:-1]) / 2
    return np.array([edges[place], edges[place + 1]])


def polygon_areas(x: xr.DataArray, y: xr.DataArray, xs: Any, ys: Any) -> Any:
    """As a fan of triangles. A corner that is missing repeats the first, and adds nothing."""
    xs, ys = (np.where(np.isnan(one), one[..., :1], one).astype(float) for one in (xs, ys))
    if kind_of(y.name, y) != "latitude":
        xs, ys = xs - xs[..., :1], ys - ys[..., :1]
        return np.abs((xs[..., :-1] * ys[..., 1:] - xs[..., 1:] * ys[..., :-1]).sum(-1)) / 2
    corners = _on_sphere(radians(xs, x), radians(ys, y))
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    # Van Oosterom and Strackee's solid angle.
    halves = np.arctan2((a * np.cross(b - a, c - a)).sum(-1), 1 + (a * b + b * c + c * a).sum(-1))
    return np.abs(2 * halves.sum(-1))


def _on_sphere(longitude: NDArray[Any], latitude: NDArray[Any]) -> NDArray[np.float64]:
    """Unit vectors, along a new last axis, from angles in radians."""
    ring = np.cos(latitude)
    return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], -1)
