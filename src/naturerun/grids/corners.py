"""Find the nodes of a curvilinear grid from its centres and bounds, of which some may be unknown (NaN).

centres: (rows, columns, 3). Corners and bounds: (rows, columns, 4, 3). Nodes: (rows + 1, columns + 1, 3).
"""

import numpy as np
from scipy import ndimage, sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from naturerun.grids.sphere import dot, length, normalise, signed_areas

AGREEMENT = 0.1  # of a cell's shortest side: corners this close are one node
_PLACES = [np.s_[:-1, :-1], np.s_[:-1, 1:], np.s_[1:, 1:], np.s_[1:, :-1]]


def quad_corners(nodes: np.ndarray) -> np.ndarray:
    """(rows, columns, 4, ...) each cell's corners in CF's order, from (rows + 1, columns + 1, ...) nodes."""
    return np.stack([nodes[place] for place in _PLACES], axis=2)


def middle(values: np.ndarray) -> float:
    """The median of the finite values, or NaN."""
    finite = values[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else np.nan


def wraps(centres: np.ndarray) -> bool:
    """Whether the last column comes just before the first, and does not repeat the second."""
    if centres.shape[1] <= 3:
        return False
    seam, step = centres[:, 0] - centres[:, -1], centres[:, 1] - centres[:, 0]
    usual = middle(length(step))
    return 0.5 * usual < middle(length(seam)) < 1.5 * usual and middle(dot(seam, step)) > 0


def guess_corners(centres: np.ndarray) -> np.ndarray:
    """Half a step each way from each known centre. Where a neighbour is unknown, the opposite step is used."""
    halves = []
    for axis, cyclic in enumerate([False, wraps(centres)]):
        ahead = np.roll(centres, -1, axis) - centres
        if not cyclic:
            ahead.swapaxes(0, axis)[-1] = np.nan
        behind = np.roll(ahead, 1, axis)
        ahead = fill_nearest(np.where(np.isnan(ahead), behind, ahead))
        halves.append((np.where(np.isnan(behind), ahead, behind) / -2, ahead / 2))
    (down, up), (left, right) = halves
    return centres[:, :, None] + np.stack([down + left, down + right, up + right, up + left], axis=2)


def in_order(bounds: np.ndarray, guessed: np.ndarray) -> np.ndarray:
    """Files start from any corner and go either way round, but do so in every cell alike."""
    sample = np.s_[:: 1 + len(bounds) // 100, :: 1 + bounds.shape[1] // 100]
    gaps = [[middle(length(guessed[sample][:, :, i] - bounds[sample][:, :, j])) for j in range(4)] for i in range(4)]
    return bounds[:, :, linear_sum_assignment(np.nan_to_num(gaps))[1]]


def shared_nodes(corners: np.ndarray, cyclic: bool = False) -> np.ndarray:
    """The mean of the known corners that meet at each node."""
    total = np.zeros((corners.shape[0] + 1, corners.shape[1] + 1, 3))
    for k, place in enumerate(_PLACES):
        total[place] += np.where(np.isnan(corners[:, :, k]), 0, corners[:, :, k])
    if cyclic:
        total[:, 0] = total[:, -1] = total[:, 0] + total[:, -1]
    return np.where(total.any(axis=-1, keepdims=True), normalise(total), np.nan)


def tiled_nodes(bounds: np.ndarray) -> np.ndarray | None:
    """The nodes, if the ordered bounds are sound cells that meet everywhere."""
    areas = signed_areas(bounds)
    if not (areas * np.sign(middle(areas)) > 1e-6 * middle(abs(areas))).all():
        return None
    nodes = shared_nodes(bounds)
    return None if _misfits(bounds, nodes, bounds).any() else nodes


def best_nodes(guessed: np.ndarray, bounds: np.ndarray | None, centres: np.ndarray) -> np.ndarray:
    """From the ordered bounds where those are near their cell and meet their neighbours', or else from the guess."""
    nodes = shared_nodes(guessed, wraps(centres))
    if bounds is not None:
        near = length(bounds - guessed) < length(guessed - centres[:, :, None])
        trusted = np.where(near[..., None], bounds, np.nan)
        trusted[_misfits(trusted, shared_nodes(trusted), guessed)] = np.nan
        stated = shared_nodes(trusted)
        nodes = np.where(np.isnan(stated), nodes, stated)
    for row, inner in [(0, 1), (1, 2), (-1, -2), (-2, -3)]:  # a tripolar grid folds onto itself along its last rows
        if middle(length(nodes[row] - nodes[row, ::-1])) < 0.5 * middle(length(nodes[row] - nodes[inner])):
            nodes[row] = np.where(np.isnan(nodes[row, ::-1]), nodes[row], normalise(nodes[row] + nodes[row, ::-1]))
    return nodes


def _misfits(bounds: np.ndarray, nodes: np.ndarray, sized: np.ndarray) -> np.ndarray:
    """(rows, columns) the cells with a corner that lies off its node."""
    sides = length(sized - np.roll(sized, 1, axis=2))
    shortest = np.minimum(sides[..., 0] + sides[..., 2], sides[..., 1] + sides[..., 3]) / 2
    return (length(bounds - quad_corners(nodes)) > AGREEMENT * shortest[..., None]).any(axis=2)


def fill_nearest(vectors: np.ndarray) -> np.ndarray:
    """Give each unknown one of (rows, columns, 3) vectors the nearest known one's value."""
    unknown = np.isnan(vectors[..., 0])
    return vectors[_nearest_known(unknown)] if unknown.any() else vectors


def continue_nodes(nodes: np.ndarray) -> np.ndarray:
    """Put unknown nodes where the nearest known ones' rows and columns lead, so that every cell has a shape."""
    unknown = np.isnan(nodes[..., 0])
    if not unknown.any():
        return nodes
    nearest = _nearest_known(unknown)
    continued = nodes[nearest]
    for axis, own in enumerate(np.indices(unknown.shape)):
        steps = fill_nearest(np.diff(nodes, axis=axis, append=np.nan))
        continued += (own - nearest[axis])[..., None] * steps[nearest]
    return normalise(continued)


def _nearest_known(unknown: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(ndimage.distance_transform_edt(unknown, return_distances=False, return_indices=True))


def weld(faces: np.ndarray) -> np.ndarray:
    """Make one of the nearly equal nodes on the rims of (k, rows + 1, columns + 1, 3) faces."""
    rim = np.ones(faces.shape[:3], bool)
    rim[:, 1:-1, 1:-1] = False
    step = np.minimum(*(length(np.gradient(faces, axis=axis)) for axis in (1, 2)))[rim]
    points = faces[rim]
    distances, others = KDTree(points).query(points, k=4)
    close = distances < 0.35 * step[:, None]
    links = sparse.coo_array((close[close], (close.nonzero()[0], others[close])), shape=(len(points),) * 2)
    labels = sparse.csgraph.connected_components(links, directed=False)[1]
    welded = faces.copy()
    welded[rim] = normalise(np.column_stack([np.bincount(labels, part) for part in points.T]))[labels]
    return welded
