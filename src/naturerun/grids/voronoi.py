"""Cells for centres that come without corners: each is the part of the sphere nearest to its centre.

At the edge of a region or of a hole, a cell reaches about as far outward as it does inward.
"""

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError

from naturerun.errors import InputError
from naturerun.grids.sphere import dot, length, normalise

OPEN = 3.0  # a corner this many times further than is usual nearby lies outside the cloud of centres
NEARBY = 16  # centres


def voronoi_corners(centres: np.ndarray) -> np.ndarray:
    """(n, v, 3) anticlockwise and padded with the last, for (n, 3) distinct unit vectors. NaN where there is none."""
    try:
        hull = ConvexHull(centres)
    except (QhullError, ValueError) as error:
        raise InputError("the centres are too few for cells, or lie along one line: give them CF bounds") from error
    # Each triangle of the hull has a corner of three cells, at its outward normal.
    cell, corners = hull.simplices.ravel(), np.repeat(hull.equations[:, :3], 3, axis=0)
    frames = _frames(centres)
    local = np.einsum("kij,kj->ki", frames[cell], corners)
    order = np.lexsort((np.arctan2(local[:, 1], local[:, 0]), cell))
    cell, corners = cell[order], corners[order]
    radii = length(corners - centres[cell])
    reach = OPEN * _usual_radius(centres, cell, radii)
    inner = radii < reach[cell]
    edge = np.unique(cell[~inner])
    closed = ~np.isin(cell, edge)
    if len(edge) == 0:
        return _padded(cell, corners, reach)
    links = np.unique(
        hull.simplices[:, [[0, 1], [1, 2], [2, 0], [1, 0], [2, 1], [0, 2]]].reshape(-1, 2).astype(np.int64)
        @ [len(centres), 1]
    )
    own, other = np.divmod(links, len(centres))
    near = np.isin(own, edge) & (length(centres[own] - centres[other]) < 3 * reach[own])
    held = inner & ~closed
    outlines = _edge_cells(
        reach[edge],
        neighbours=_by_cell(edge, own[near], np.einsum("kij,kj->ki", frames[own[near]], centres[other[near]])),
        inner=_by_cell(edge, cell[held], local[order][held]),
    )
    outlines = normalise(outlines @ frames[edge, :2] + centres[edge, None])
    cell, corners = (
        np.r_[cell[closed], np.repeat(edge, outlines.shape[1])],
        np.r_[corners[closed], outlines.reshape(-1, 3)],
    )
    order = np.argsort(cell, kind="stable")
    return _padded(cell[order], corners[order], reach)


def _frames(centres: np.ndarray) -> np.ndarray:
    """(n, 3, 3) two tangents and the centre itself, right-handed."""
    first = normalise(np.cross(np.eye(3)[abs(centres).argmin(axis=1)], centres))
    return np.stack([first, np.cross(centres, first), centres], axis=1)


def _usual_radius(centres: np.ndarray, cell: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """(n,) how far corners lie from the centres nearby. Each cell's further half may be outside, so is not asked."""
    counts = np.bincount(cell, minlength=len(centres))
    at = np.minimum(np.cumsum(counts) - counts + (counts - 1) // 2, len(cell) - 1)
    own = radii[np.lexsort((radii, cell))][at]
    nearby = KDTree(centres).query(centres, k=min(NEARBY, len(centres)))[1]
    return np.minimum(np.median(own[nearby], axis=1), length(centres - centres[0]).max() / 2)


def _by_cell(cells: np.ndarray, owner: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """(len(cells), most, 3) the vectors of each of the sorted cells, padded with NaN. `owner` is sorted too."""
    slot = np.arange(len(owner)) - np.searchsorted(owner, owner)
    grouped = np.full((len(cells), slot.max(initial=0) + 1, 3), np.nan)
    grouped[np.searchsorted(cells, owner), slot] = vectors
    return grouped


def _edge_cells(reach: np.ndarray, *, neighbours: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """(k, v, 2) outlines in each cell's gnomonic plane, where great circles are straight.

    neighbours, inner: (k, most, 3) the centres next to each, and its corners inside the cloud, in its own frame.
    A cell ends halfway to each neighbour, and as far in the opposite direction unless an inner corner lies beyond.
    """
    outlines = reach[:, None, None] / OPEN * 2 * np.array([[1.0, 1], [-1, 1], [-1, -1], [1, -1]])
    inner = inner[..., :2] / np.maximum(inner[..., 2:], 1e-9)
    outlines *= np.fmax(1, np.fmax.reduce(abs(inner).reshape(len(inner), -1), axis=1) / outlines[:, 0, 0])[
        :, None, None
    ]
    for neighbour in neighbours.swapaxes(0, 1):
        normal = neighbour[:, :2]
        halfway = dot(normal, normal) / (1 + neighbour[:, 2])
        opposite = np.fmax(halfway, np.fmax.reduce(-dot(inner, normal[:, None]), axis=1))
        outlines = _clip(_clip(outlines, normal, halfway), -normal, opposite)
    return outlines


def _clip(outlines: np.ndarray, normal: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """The parts of (k, v, 2) convex outlines where normal . x <= limit. A NaN cuts nothing."""
    beyond = np.nan_to_num(dot(outlines, normal[:, None]) - limit[:, None], nan=-1)
    following, next_beyond = np.roll(outlines, -1, axis=1), np.roll(beyond, -1, axis=1)
    crosses = (beyond > 0) != (next_beyond > 0)
    share = beyond / np.where(crosses, beyond - next_beyond, 1)
    points = np.stack([outlines, outlines + share[..., None] * (following - outlines)], axis=2)
    kept = np.stack([(beyond <= 0) & (outlines != following).any(axis=2), crosses], axis=2).reshape(len(outlines), -1)
    counts = kept.sum(axis=1)
    slots = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), slots, axis=1)
    return np.take_along_axis(points.reshape(len(outlines), -1, 2), order[..., None], axis=1)


def _padded(cell: np.ndarray, corners: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """(n, v, 3) from corners sorted by cell. Four centres on a circle give one corner twice, which is kept once."""
    fresh = np.r_[True, (np.diff(cell) != 0) | (length(np.diff(corners, axis=0)) > 1e-9 * sizes[cell[1:]])]
    counts = np.bincount(cell[fresh], minlength=len(sizes))
    slots = (np.cumsum(counts) - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return np.where(counts[:, None, None] > 0, corners[fresh][slots], np.nan)
