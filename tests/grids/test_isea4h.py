import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_close, outside

from naturerun import InputError
from naturerun.grids import isea4h
from naturerun.grids.dggrid import dggrid, tessellate
from naturerun.grids.sphere import EARTH_RADIUS_KM, normalise, signed_areas, to_vectors

METRE = 1e-3 / EARTH_RADIUS_KM


@pytest.mark.parametrize("resolution", [3, 5, 8])
def test_a_few_cells_are_dggrids(resolution):
    table = pd.read_csv(Path(__file__).with_name("dggrid_isea4h.csv"), comment="#", index_col="resolution")
    assert_dggrids(table.loc[resolution], resolution)


@pytest.mark.parametrize(("resolution", "name"), [(3, "res3"), (5, "res5"), (8, "res8_sample")])
def test_many_cells_are_dggrids(resolution, name):
    assert_dggrids(pd.read_csv(outside(f"isea4h/{name}.csv")), resolution)


def assert_dggrids(table, resolution):
    """The same numbers, centres and neighbours."""
    grid, cells = isea4h(resolution), table.seqnum.to_numpy() - 1
    assert (grid.numbers[cells] == table.seqnum).all()
    assert np.linalg.norm(grid.mesh.points[cells] - to_vectors(table.lon, table.lat), axis=1).max() < METRE
    for ours, theirs in zip(grid.mesh.adjacency[cells].tolil().rows, table.iloc[:, 3:].to_numpy(), strict=True):
        assert {cell + 1 for cell in ours} == set(theirs) - {0}


@pytest.mark.parametrize("resolution", [0, 1, 5])
def test_cells_tile_the_sphere_with_equal_areas(resolution):
    grid = isea4h(resolution)
    sides, drawn = grid.mesh.adjacency.sum(axis=1), signed_areas(grid.nodes[grid.rings])
    assert grid.mesh.size == 10 * 4**resolution + 2
    assert (sides == 5).sum() == 12
    assert_close([grid.mesh.areas.sum(), drawn.sum()], [4 * np.pi] * 2, 1e-12)
    assert (drawn > 0).all()
    if resolution == 5:  # sides are not great circles where a cell straddles a face
        assert np.median(abs(drawn / grid.mesh.areas - 1)) < 1e-4


@pytest.mark.parametrize("place", [(11.25, 58.3), (180, -20), (0, 90)])
def test_a_patch_has_the_whole_grids_cells(place):
    centre = to_vectors(*place)[None]
    whole, patch = isea4h(5), isea4h(5, (centre, 0.2))
    cells = patch.numbers - 1
    assert set(np.flatnonzero(np.linalg.norm(whole.mesh.points - centre, axis=1) < 0.2)) <= set(cells)
    assert len(cells) < whole.mesh.size / 5
    assert_close(patch.mesh.points, whole.mesh.points[cells], 1e-12)
    assert_close(signed_areas(patch.nodes[patch.rings]), signed_areas(whole.nodes[whole.rings[cells]]))
    assert (patch.mesh.adjacency != whole.mesh.subset(cells).adjacency).nnz == 0


def assert_same_cells(grid, expected):
    assert abs(grid.mesh.points - expected.mesh.points).max() < METRE
    assert (grid.mesh.adjacency != expected.mesh.adjacency).nnz == 0
    assert_close(grid.mesh.areas, expected.mesh.areas)
    assert_close(signed_areas(grid.nodes[grid.rings]), signed_areas(expected.nodes[expected.rings]), 1e-5)


def test_clockwise_polygons_are_joined_into_the_same_grid():
    expected = isea4h(3)
    sides = expected.mesh.adjacency.sum(axis=1).astype(int)
    clockwise = np.take_along_axis(expected.rings, np.maximum(sides[:, None] - 1 - np.arange(6), 0), axis=1)
    assert_same_cells(tessellate(expected.mesh.points, expected.nodes[clockwise], equal_area=True), expected)


def test_cells_tile_the_sphere_though_one_misplaces_its_corners():
    expected = isea4h(2)
    corners = expected.nodes[expected.rings]
    corners[40] = normalise(corners[40] + 2 * expected.mesh.points[40])
    grid = tessellate(expected.mesh.points, corners, equal_area=False)
    assert_close(grid.mesh.areas, signed_areas(expected.nodes[expected.rings]))


@pytest.mark.skipif(not shutil.which(os.environ.get("DGGRID_PATH", "dggrid")), reason="no DGGRID program")
def test_the_real_program_gives_the_built_in_grid():
    assert_same_cells(dggrid("ISEA4H", 4), isea4h(4))
    for kind in ("FULLER3H", "FULLER7H"):
        assert_close(dggrid(kind, 3).mesh.areas.sum(), 4 * np.pi, 1e-12)


def test_without_the_program_the_error_says_how_to_get_it(monkeypatch, tmp_path):
    monkeypatch.setenv("DGGRID_PATH", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="conda-forge dggrid"):
        dggrid("ISEA3H", 2)
