import numpy as np
import pytest
import xarray as xr

from gasp.report.figures.cells import View


def ring(kind):
    """Half a ring, whose value is its x."""
    radius, angle = np.meshgrid(np.linspace(1, 2, 20), np.linspace(0, np.pi, 60))
    x, y, dims = radius * np.cos(angle), radius * np.sin(angle), ("j", "i")
    if kind == "mesh":
        x, y, dims = x.ravel(), y.ravel(), ("node",)
    return xr.DataArray(x, {"x": (dims, x), "y": (dims, y)}, dims)


@pytest.mark.parametrize("kind", ["mesh", "curvilinear"])
def test_each_pixel_shows_its_place_and_the_hole_stays_empty(kind):
    field = ring(kind).expand_dims(time=[0, 1])
    view = View(field)
    x, y = np.meshgrid(view.rulers[1].places, view.rulers[0].places)
    picture, radius = view.values(field), np.hypot(x, y)
    assert view.is_map and np.nanmax(np.abs(picture - x)) < 0.12
    assert np.isfinite(picture[(radius > 1) & (radius < 2) & (y > 0)]).all()
    assert np.isnan(picture[(radius < 0.88) | (radius > 2.12)]).all()


def test_an_uneven_mesh_has_no_gaps_inside():
    x, y = np.random.default_rng(0).random((2, 500))
    field = xr.DataArray(x, {"x": ("node", x), "y": ("node", y)}, "node")
    assert np.isfinite(View(field).values(field)[40:-40, 40:-40]).all()


def test_a_track_and_a_transect_stay_curves():
    mesh = ring("mesh")
    assert not View(mesh.rename(node="time")).is_map
    assert not View(mesh.assign_coords(y=2 * mesh.x)).is_map
