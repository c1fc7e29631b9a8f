import numpy as np
import pyproj
import pytest
from support import assert_close, globe

from naturerun.grids import SPHERE, Polygons, Rectilinear, aggregate, isea4h
from naturerun.grids.curvilinear import quad_corners
from naturerun.grids.defects import as_stated
from naturerun.grids.laplacian import stiffness
from naturerun.grids.sphere import normalise, pole_rotation, to_degrees, to_vectors


def test_a_centre_on_an_edge_goes_north_and_east_whatever_the_rounding():
    lon, lat = np.array([0, -1e-12, 180, -180, 50]), np.array([0, -1e-12, 0, 0, 90])
    assert globe(2, 4).locate(to_vectors(lon, lat)).tolist() == [6, 6, 4, 4, 6]


def test_aggregation_weighs_by_area_and_leaves_out_empty_and_missing_cells():
    means = aggregate(np.array([0, 0, -1, 3, 2]), np.array([1.0, 3, 1, 2, 1]), np.array([True, True, False, True]))
    assert means.cells.tolist() == [0, 3]
    assert_close(means.matrix.toarray(), [[0.25, 0.75, 0, 0, 0], [0, 0, 0, 1, 0]])


def test_refined_cells_fill_their_parents():
    coarse = globe(5, 8)
    fine = coarse.refine(3)
    assert_close(coarse.areas.sum(), 4 * np.pi, 1e-14)
    assert_close(np.bincount(coarse.locate(fine.points), fine.areas), coarse.areas, 1e-14)


def test_polygons_hold_their_own_centres_and_leave_no_point_out():
    grid = isea4h(2)
    cells = Polygons(grid.nodes[grid.rings])
    assert (cells.locate(grid.mesh.points) == np.arange(cells.size)).all()
    assert (cells.locate(np.concatenate([isea4h(4).mesh.points, grid.nodes])) >= 0).all()


def test_bounds_in_any_order_give_the_corners():
    region = Rectilinear(SPHERE, np.array([10.0, 12, 15, 19]), np.array([170.0, 174, 179, 185, 190]))
    bounds = quad_corners(region.nodes)[:, :, [2, 1, 0, 3]]
    assert_close(as_stated(region.points.reshape(3, 4, 3), bounds).nodes, region.nodes, 1e-14)


@pytest.mark.parametrize("grid_lon", [0, 25])
def test_rotated_pole_is_projs(grid_lon):
    names = ["grid_north_pole_longitude", "grid_north_pole_latitude", "north_pole_grid_longitude"]
    angles = dict(zip(names, [-162, 39.25, grid_lon], strict=True))
    rotated = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **angles})
    expected = pyproj.Transformer.from_crs(rotated, rotated.source_crs, always_xy=True).transform(-7, 12)
    assert_close(to_degrees(to_vectors(-7, 12) @ pole_rotation(*angles.values())), expected)


@pytest.mark.parametrize("mesh", [isea4h(4).mesh, globe(60, 120).mesh()], ids=["hexagons", "latlon"])
def test_laplacian_has_the_spheres_eigenvalues(mesh):
    x, y, z = mesh.points.T
    for degree, harmonic in [(1, x), (2, x * y), (2, 3 * z**2 - 1)]:
        quotient = harmonic @ (stiffness(mesh) @ harmonic) / (harmonic**2 @ mesh.areas)
        assert_close(quotient, degree * (degree + 1), 0.01)


def test_stretch_gives_the_anisotropic_energy_of_a_plane():
    mesh, slope, axis = (
        Rectilinear.square(11, -0.05, 1.05).mesh(),
        np.array([2.0, -1, 0]),
        normalise(np.array([1.0, 2, 0])),
    )
    across = np.cross(axis, [0, 0, 1])
    stretch = np.tile(0.8 * (np.outer(axis, axis) - np.outer(across, across)), (mesh.size, 1, 1))
    field = mesh.points @ slope
    expected = np.exp(-0.8) * (slope @ axis) ** 2 + np.exp(0.8) * (slope @ across) ** 2
    assert_close(field @ (stiffness(mesh, stretch) @ field), expected)
