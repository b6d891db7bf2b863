"""A mesh or a curvilinear grid as a picture: each pixel shows the nearest cell."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from gasp.io.outputs.axes import is_time, kind_of, radians, scattered_places

_PIXELS = 400
# Fewer points read better by name than as patches.
_FEWEST_POINTS = 12
_NEIGHBOURS = 8


@dataclass(frozen=True)
class Raster:
    """`cells` is the position in the flattened `dims` of the cell at each pixel (y, x), or -1 for none."""

    dims: list[str]
    y: xr.DataArray
    x: xr.DataArray
    cells: np.ndarray

    def of(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.cells < 0, np.nan, values.ravel()[self.cells])


def raster(field: xr.DataArray) -> Raster | None:
    """None unless the field has coordinates that spread its cells over an area."""
    places = scattered_places(field.coords)
    if places is None or any(is_time(dim, field[dim]) for dim in field[places[0]].dims):
        return None
    x, y = (field[name].transpose(*field[places[0]].dims) for name in places)
    points, is_global = np.stack([x.values, y.values], -1).astype(float), kind_of(y.name, y) == "latitude"
    known = np.isfinite(points).all(-1)
    if known.sum() < _FEWEST_POINTS or 1 in x.shape:
        return None
    if is_global:
        points = np.degrees(np.stack([radians(x, x), radians(y, y)], -1))
        points[known, 0] = _in_one_piece(points[known, 0])
    spans = np.ptp(points[known], axis=0)
    if not spans.all() or abs(np.corrcoef(points[known].T)[0, 1]) > 0.9999:  # a transect
        return None
    across, up, cells = _nearest_cells(points.tobytes(), points.shape)
    units = [{"units": "degrees_east"}, {"units": "degrees_north"}] if is_global else [x.attrs, y.attrs]
    axes = [
        xr.DataArray(values, dims=str(like.name), name=like.name, attrs=attrs)
        for values, like, attrs in zip((across, up), (x, y), units, strict=True)
    ]
    return Raster(list(map(str, x.dims)), axes[1], axes[0], cells)


def _in_one_piece(longitudes: np.ndarray) -> np.ndarray:
    """A region that straddles the end of its longitudes is drawn whole."""
    ways = [longitudes, longitudes % 360, (longitudes + 180) % 360 - 180]
    return next(way for way in ways if np.ptp(way) <= 1.2 * min(map(np.ptp, ways)))


@lru_cache(2)  # every figure of an output asks
def _nearest_cells(raw: bytes, shape: tuple[int, ...]) -> tuple[Any, Any, Any]:
    from scipy.spatial import KDTree

    points = np.frombuffer(raw).reshape(shape)
    known = np.flatnonzero(np.isfinite(points).all(-1))
    flat = points.reshape(-1, 2)[known]
    low, spans = flat.min(axis=0), np.ptp(flat, axis=0)
    scale = spans if spans.max() > 4 * spans.min() else np.full(2, spans.max())
    tree = KDTree((flat - low) / scale)
    margin = 0.5 * spans / np.sqrt(len(flat))
    across, up = (np.linspace(low[k] - margin[k], low[k] + spans[k] + margin[k], _PIXELS) for k in (0, 1))
    pixels = (np.stack(np.meshgrid(across, up), -1) - low) / scale
    distances, nearest = tree.query(pixels)
    # A pixel far from its cell, by the spacing there, lies outside the mesh or in a hole.
    used, which = np.unique(nearest, return_inverse=True)
    if len(shape) == 3:
        reach = 0.55 * np.hypot(*(_spacing(points / scale, axis) for axis in (0, 1))).ravel()[known[used]]
    else:
        reach = 0.5 * tree.query(tree.data[used], [_NEIGHBOURS + 1])[0][:, 0]
    reach = np.fmax(reach, 1 / _PIXELS)[which].reshape(nearest.shape)
    inside = distances <= reach
    if (unsure := ~inside & (distances <= 4 * reach)).any():
        inside[unsure] = _is_surrounded(pixels[unsure], tree)
    return across, up, np.where(inside, known[nearest], -1)


def _is_surrounded(pixels: np.ndarray, tree: Any) -> np.ndarray:
    """Whether the nearest cells lie on all sides, as they do where an uneven mesh is merely thin."""
    offsets = tree.data[tree.query(pixels, min(3 * _NEIGHBOURS, tree.n))[1]] - pixels[:, np.newaxis]
    angles = np.sort(np.arctan2(offsets[..., 1], offsets[..., 0]))
    return np.diff(angles, append=angles[:, :1] + 2 * np.pi).max(axis=1) < np.pi


def _spacing(points: np.ndarray, axis: int) -> np.ndarray:
    """From each cell to the closer of its neighbours along an axis, since a step may cross the date line."""
    steps = np.linalg.norm(np.diff(points, axis=axis), axis=-1)
    padded = np.pad(steps, [(1, 1) if k == axis else (0, 0) for k in (0, 1)], constant_values=np.nan)
    return np.fmin(np.delete(padded, 0, axis), np.delete(padded, -1, axis))
