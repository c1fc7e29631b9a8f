import numpy as np
import pytest
from support import assert_close, globe

from naturerun.grids import PLANE, SPHERE, Curvilinear, Polygons, Rectilinear, isea4h
from naturerun.grids.overlap import grid_overlaps, overlaps
from naturerun.grids.sphere import normalise, pole_rotation, to_vectors


def hexagons(resolution):
    cells = isea4h(resolution)
    return Polygons(cells.nodes[cells.rings])


def turned(rows, columns):
    grid = globe(rows, columns)
    return Rectilinear(SPHERE, grid.y_edges, grid.x_edges, pole_rotation(20, 35))


@pytest.mark.parametrize(
    ("fine", "coarse"),
    [
        (hexagons(3), globe(7, 12)),
        (hexagons(0), globe(1, 1)),
        (hexagons(2), globe(40, 90)),
        (hexagons(3), turned(6, 8)),
        (hexagons(3), hexagons(1)),
        (hexagons(2), Curvilinear(turned(6, 8).nodes)),
        (globe(20, 30), hexagons(1)),
        (globe(20, 30), Rectilinear(SPHERE, np.array([-90, -20, 5, 90.0]), np.array([350, 400, 600, 710.0]))),
        (Rectilinear.square(7, 0, 1), Rectilinear.square(3, 0, 1)),
    ],
)
def test_overlaps_fill_the_cells_of_both_grids_and_lie_where_random_points_do(fine, coarse):
    shared = grid_overlaps(fine, coarse).toarray()
    assert_close(shared.sum(axis=1), fine.areas, 1e-9)
    assert_close(shared.sum(axis=0), coarse.areas, 1e-9)
    rng, count = np.random.default_rng(0), 20_000
    points = rng.random((count, 3)) if fine.space == PLANE else normalise(rng.standard_normal((count, 3)))
    hits = np.zeros(shared.shape)
    np.add.at(hits, (fine.locate(points), coarse.locate(points)), 1)
    expected = count * shared / shared.sum()
    assert (hits[shared == 0] == 0).all()
    assert (abs(hits - expected) < 5 * np.sqrt(expected) + 4).all()


def test_an_octant_is_cut_by_a_parallel_as_worked_out_by_hand():
    octant = to_vectors(np.array([135.0, -135, 0, 0]), np.array([0.0, 0, 90, 90]))
    region = Rectilinear(SPHERE, np.array([0.0, 30, 90]), np.array([170.0, 200]))
    for corners in (octant, octant[::-1]):
        assert_close(overlaps(corners[None], region).toarray(), [[np.pi / 12, np.pi / 12]], 1e-14)


def test_a_concave_polygon_keeps_its_area_and_an_empty_one_has_none():
    dart = to_vectors(np.array([0.0, 30, 10, 0]), np.array([0.0, 0, 10, 30]))
    cells = Polygons(np.stack([np.roll(dart, 1, axis=0), dart[[0, 0, 0, 0]]]))
    for shared in (overlaps(cells.corners, hexagons(2)), grid_overlaps(hexagons(2), cells).T):
        assert_close(shared.sum(axis=1), [cells.areas[0], 0], 1e-12)
