"""Find the cells of a model's curvilinear grid that are no cells: misplaced, collapsed or doubled ones.

Ocean models drop blocks of land, fold their top row and repeat columns. Unknown centres are NaN.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from naturerun.grids.corners import (
    best_nodes,
    continue_nodes,
    guess_corners,
    in_order,
    middle,
    quad_corners,
    tiled_nodes,
)
from naturerun.grids.curvilinear import Curvilinear
from naturerun.grids.polygons import Polygons
from naturerun.grids.sphere import length, normalise, signed_areas

TEAR = 5.0  # a step between centres this many times those around it joins no neighbours
RIM = 32  # cells are doubled only this near the grid's edge


def without_placeholders(centres: np.ndarray) -> np.ndarray:
    """0 N 0 E, or any place that several neighbours share, stands for coordinates that were never computed."""
    repeated = np.logical_or(*(_either_end(length(np.diff(centres, axis=axis)) == 0, axis) for axis in (0, 1)))
    places, counts = np.unique(centres[repeated], axis=0, return_counts=True)
    places = np.r_[places[counts > 2], [[1, 0, 0]]]  # two cells may meet at a fold
    suspect = np.isin(centres[..., 0], places[:, 0])
    suspect[suspect] = KDTree(places).query(centres[suspect])[0] == 0
    if suspect.sum() < 2:
        return centres
    # A cell may truly lie there, midway between its neighbours.
    wide = np.pad(np.where(suspect[..., None], np.nan, centres), [(1, 1), (1, 1), (0, 0)], constant_values=np.nan)
    for before, after in [(wide[:-2, 1:-1], wide[2:, 1:-1]), (wide[1:-1, :-2], wide[1:-1, 2:])]:
        suspect &= ~(length(before + after - 2 * centres) < 0.5 * length(after - before))
    return np.where(suspect[..., None], np.nan, centres)


def as_stated(centres: np.ndarray, bounds: np.ndarray | None) -> Curvilinear | None:
    """The grid of (rows, columns, 4, 3) bounds in any order, if they need no repair."""
    nodes = None if bounds is None else tiled_nodes(in_order(bounds, guess_corners(centres)))
    return None if nodes is None else Curvilinear(nodes)


def repaired(centres: np.ndarray, bounds: np.ndarray | None = None) -> Curvilinear | None:
    """The grid, without its unsound cells, which have no say in their neighbours' corners. None if all are so."""
    centres = _without_tears(centres)
    guessed = guess_corners(centres)
    if bounds is not None:
        bounds = in_order(bounds, guessed)
        collapsed = abs(signed_areas(bounds)) < 1e-9 * abs(signed_areas(guessed))
        if 0 < collapsed.sum() < np.isfinite(centres[..., 0]).sum() / 2:  # or else they were never filled in
            centres = np.where(collapsed[..., None], np.nan, centres)
            guessed = guess_corners(centres)
    if np.isnan(guessed).all():
        return None
    return from_nodes(best_nodes(guessed, bounds, centres), np.isfinite(centres[..., 0]))


def from_nodes(nodes: np.ndarray, known: np.ndarray) -> Curvilinear | None:
    """Of the (rows, columns) known cells, keeps those that have all their nodes, no twist, and face as the rest do."""
    corners = quad_corners(nodes)
    halves = np.array([signed_areas(corners[:, :, np.arange(k, k + 3) % 4]) for k in range(4)])
    areas = np.where(known, halves[0] + halves[2], np.nan)
    sign = np.sign(middle(areas))
    twisted = (sign * halves < -0.1 * abs(areas)).sum(axis=0) > 1
    kept = (sign * areas > 1e-6 * middle(abs(areas))) & ~twisted
    if not kept.any():
        return None
    if kept.all():
        return Curvilinear(nodes)
    used = _either_end(_either_end(kept, 0), 1)
    return Curvilinear(continue_nodes(np.where(used[..., None], nodes, np.nan)), kept)


def doubled(grid: Curvilinear, centres: np.ndarray, has_data: Callable[[], np.ndarray]) -> np.ndarray:
    """(rows, columns) the cells that repeat another. The one to stay has data, or else is further from the edge."""
    row, column = np.indices(grid.shape)
    depths = [np.minimum(at, size - 1 - at) for at, size in zip((row, column), grid.shape, strict=True)]
    rim = (np.minimum(*depths) < RIM) & np.isfinite(centres[..., 0]) & (True if grid.kept is None else grid.kept)
    row, column, points = row[rim], column[rim], centres[rim]
    first = grid.nodes[row, column]
    width = np.minimum(length(grid.nodes[row + 1, column] - first), length(grid.nodes[row, column + 1] - first))
    found = np.zeros(grid.shape, bool)
    if len(points) < 2:
        return found
    distances, others = KDTree(points).query(points, k=min(4, len(points)))
    twins = distances <= 0.05 * width[:, None]
    if twins[:, 1:].any():
        rank = np.argsort(np.lexsort((-depths[1][rim], -np.minimum(depths[0][rim], 2), ~has_data()[rim])))
        found[rim] = np.where(twins, rank[others], len(rank)).min(axis=1) < rank
    return found


def overlapping(nodes: np.ndarray, kept: np.ndarray, has_data: Callable[[], np.ndarray]) -> np.ndarray:
    """(rows, columns) the cells beside left-out ones that reach well into another such. One with data stays."""
    found = np.zeros(kept.shape, bool)
    exposed = kept & ndimage.binary_dilation(~kept, iterations=2)
    if exposed.any():
        order = np.argsort(~has_data()[exposed], kind="stable")
        cells = Polygons(quad_corners(nodes)[exposed][order])
        probes = normalise(0.6 * cells.corners + 0.4 * cells.points[:, None])
        holders = cells.locate(probes.reshape(-1, 3)).reshape(-1, 4)
        covered = ((holders >= 0) & (holders < np.arange(cells.size)[:, None])).sum(axis=1) > 0
        found[exposed] = covered[np.argsort(order)]
    return found


def _without_tears(centres: np.ndarray) -> np.ndarray:
    """Drop first the cells that lie far from all their neighbours, and then both sides of each tear that is left."""
    for strays_only in (True, False):
        torn, joined = np.zeros((2, *centres.shape[:2]), bool)
        for axis in (0, 1):
            steps = length(np.diff(centres, axis=axis))
            long = steps > TEAR * step_around(steps, axis)
            torn |= _either_end(long, axis)
            joined |= _either_end(np.isfinite(steps) & ~long, axis)
        if not torn.any():
            break
        centres = np.where((torn & ~joined if strays_only else torn)[..., None], np.nan, centres)
    return centres


def step_around(steps: np.ndarray, axis: int = 0) -> np.ndarray:
    """What each step would be like its neighbours: the shorter of the two on each side, and the longer of those."""
    steps = steps.swapaxes(0, axis)
    wide = np.pad(steps, [(2, 2)] + [(0, 0)] * (steps.ndim - 1), constant_values=np.nan)
    return np.fmax(np.fmin(wide[:-4], wide[1:-3]), np.fmin(wide[3:-1], wide[4:])).swapaxes(0, axis)


def _either_end(links: np.ndarray, axis: int) -> np.ndarray:
    """One longer along the axis: true at both ends of each true link."""
    before, after = ([width if k == axis else (0, 0) for k in (0, 1)] for width in [(1, 0), (0, 1)])
    return np.pad(links, before) | np.pad(links, after)
