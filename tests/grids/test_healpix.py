import healpix
import numpy as np
import pytest
import xarray as xr
from support import assert_close, latlon, weather

import naturerun
from naturerun.grids import Polygons
from naturerun.grids.healpix import healpix_grid
from naturerun.grids.laplacian import stiffness
from naturerun.grids.sphere import normalise, signed_areas, to_vectors


@pytest.mark.parametrize("level", [0, 1, 4])
def test_outlines_have_equal_areas_and_hold_the_librarys_pixels(level):
    grid = healpix_grid(level)
    assert_close(signed_areas(grid.nodes[grid.rings]), grid.mesh.areas, 1e-11)
    assert (grid.mesh.adjacency.sum(axis=1) == 4).all()
    points = normalise(np.random.default_rng(0).standard_normal((3000, 3)))
    agree = Polygons(grid.nodes[grid.rings]).locate(points) == healpix.vec2pix(2**level, *points.T, nest=True)
    assert agree.mean() > (0.999 if level == 4 else 0.97)


def test_its_laplacian_has_the_spheres_eigenvalue():
    mesh = healpix_grid(4).mesh
    harmonic = mesh.points[:, 0] * mesh.points[:, 2]
    assert_close(harmonic @ (stiffness(mesh) @ harmonic) / (harmonic**2 @ mesh.areas), 6, 0.01)


def test_a_region_gets_its_own_pixels_in_the_right_place():
    data = latlon(np.arange(31.0, 60, 2), np.arange(171.0, 200, 2))
    output = naturerun.downscale(data, "healpix:7", sd=False)
    lon, lat = healpix.pix2ang(2**7, output.cell.values, nest=True, lonlat=True)
    assert (np.diff(output.cell) > 0).all()
    assert_close(to_vectors(output.face_lon.values, output.face_lat.values), to_vectors(lon, lat), 1e-12)
    assert np.std(output.t_mean - weather(lon, lat)) < 0.15 * np.std(weather(lon, lat))


def test_xdggs_and_uxarray_open_the_output(tmp_path):
    xdggs, uxarray = pytest.importorskip("xdggs"), pytest.importorskip("uxarray")
    naturerun.downscale(latlon(), "healpix:3").to_netcdf(path := tmp_path / "out.nc")
    decoded = xdggs.decode(xr.load_dataset(path))
    assert_close(decoded.dggs.cell_centers().latitude, decoded.face_lat, 1e-12)
    assert_close(uxarray.open_dataset(path, path).uxgrid.face_areas.sum(), 4 * np.pi, 1e-6)
