"""How much each cell of a field counts: by its measure, its bounds or its latitude, as CF has it."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gasp.errors import GaspError
from gasp.io.outputs.axes import ROLE, is_latitude, is_longitude, radians, scattered_places
from gasp.phrases import joined

EQUAL = "none"
_COSINE = re.compile(r"cos\((.+)\)")
_WORDS = {
    "given": "{}",
    "area": "their area in {}",
    "volume": "their volume in {}",
    "polygon": "the area within their bounds",
    "spacing": "their area, estimated from {}",
    "bounds": "their bounds along {}",
    "latitude": "the area of their band of latitude",
    "longitude": "their width in longitude",
}


@dataclass(frozen=True)
class WeightFactor:
    source: Literal["given", "area", "volume", "polygon", "spacing", "bounds", "latitude", "longitude"]
    name: str
    values: xr.Variable


@dataclass(frozen=True)
class CellWeights:
    """The product of its factors, of which equal weights have none."""

    factors: tuple[WeightFactor, ...] = ()

    def on(self, field: xr.DataArray) -> Any:
        """An array of the field's shape."""
        product = math.prod((factor.values for factor in self.factors), start=xr.Variable((), 1.0))
        return product.set_dims(dict(field.sizes)).values

    def in_words(self) -> str:
        return joined([_WORDS[factor.source].format(factor.name) for factor in self.factors]) or EQUAL


def weights_variable(setting: str | None) -> str | None:
    """The variable or coordinate that a setting needs."""
    cosine = _COSINE.fullmatch(setting or "")
    return cosine[1] if cosine else None if setting == EQUAL else setting


def cell_weights(field: xr.DataArray, setting: str | None = None) -> CellWeights:
    """`setting` is "none", a coordinate's name, or that in `cos(...)`. Without it, CF is followed."""
    if setting is None:
        factors: list[WeightFactor] = []
        for factor in _by_convention(field):
            if not any(set(factor.values.dims) & set(other.values.dims) for other in factors):
                factors.append(factor)
        return CellWeights(tuple(factor for factor in factors if not _is_even(factor)))
    if (name := weights_variable(setting)) is None:
        return CellWeights()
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
    return CellWeights((WeightFactor("given", setting, xr.Variable(field[key].dims, values)),))


def _is_even(factor: WeightFactor) -> bool:
    values = factor.values.values
    return factor.source in ("bounds", "longitude") and bool(
        np.allclose(values, values[0], rtol=1e-4, atol=0)
    )


def _by_convention(field: xr.DataArray) -> Iterator[WeightFactor]:
    """The better sources first."""
    coords = {str(key): item for key, item in field.coords.items() if item.size > 1}
    for role in ("volume", "area", "polygon"):
        for key, item in coords.items():
            if item.attrs.get(ROLE) == role or item.attrs.get("standard_name") == f"cell_{role}":
                yield WeightFactor(role, key, item.variable.to_base_variable())
    places = scattered_places(coords)
    if places and coords[places[0]].ndim == 2 and is_latitude(places[1], coords[places[1]]):
        x, y = (coords[key].transpose(*coords[places[0]].dims) for key in places)
        if min(x.shape) > 1 and np.isfinite(points := _on_sphere(radians(x, x), radians(y, y))).all():
            steps = [np.gradient(points, axis=axis, edge_order=1 + (x.shape[axis] > 2)) for axis in (0, 1)]
            yield WeightFactor(
                "spacing",
                joined(places),
                xr.Variable(x.dims, np.linalg.norm(np.cross(steps[0], steps[1]), axis=-1)),
            )
    for dim in field.dims:
        # Stations and meshes have latitudes too, which say nothing of their areas.
        if not (places and dim in coords[places[0]].dims and coords[places[0]].ndim == 1):
            along = {key: item for key, item in coords.items() if item.dims == (dim,)}
            yield from _along(str(dim), along, any(is_latitude(*item) for item in coords.items()))


def _along(dim: str, coords: dict[str, xr.DataArray], is_global: bool) -> Iterator[WeightFactor]:
    latitude = next((item for key, item in coords.items() if is_latitude(key, item)), None)
    longitude = next((item for key, item in coords.items() if is_longitude(key, item)), None)
    by_role = {item.attrs.get(ROLE): item.values for item in coords.values()}
    angle = longitude if latitude is None else latitude
    source: Any = "bounds"
    if "lower" in by_role and "upper" in by_role:
        edges = np.array([by_role["lower"], by_role["upper"]], float)
        edges = edges if angle is None else radians(edges, angle)
    elif angle is not None and is_global:
        source, centres = "longitude" if latitude is None else "latitude", radians(angle, angle)
        edges = _halfway(np.unwrap(centres) if latitude is None else centres)
    else:
        return
    if latitude is not None:
        edges = np.sin(edges.clip(-np.pi / 2, np.pi / 2))
    widths = np.abs(edges[1] - edges[0])
    if latitude is None and longitude is not None:
        widths = np.where(widths > 1.001 * np.pi, 2 * np.pi - widths, widths)  # across the date line
    if (widths > 0).all():
        yield WeightFactor(source, dim, xr.Variable(dim, widths))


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
    if not is_latitude(y.name, y):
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
