"""Which cells lie under each sounding, and with what weights."""

import healpix
import numpy as np
import pandas as pd
from scipy import sparse

from naturerun.grids import Grid
from naturerun.grids.overlap import Overlapper
from naturerun.grids.sphere import dot, normalise, signed_areas, to_vectors
from naturerun.observing.soundings import Soundings

CHUNK = 100_000  # footprints at a time
SMALLEST = 1e-13  # steradians, or 4 m2: a footprint below this is a point
# The share of a footprint that must have values. Its sides are great circles and a cell's may be parallels, so one
# that is meant to fill a cell also takes a sliver of the next.
COVER = 0.99


def footprint_weights(soundings: Soundings, rows: np.ndarray, grid: Grid, *, nside: int = 0) -> sparse.csr_array:
    """(n, grid.size) the share of each footprint that is in each cell. Only the soundings `rows` get any.

    nside: if the cells are those of HEALPix.
    """
    triplets, outlined = [], np.zeros(len(soundings), bool)
    given = rows[np.isfinite(soundings.corners).all(axis=(1, 2))[rows]]
    if soundings.corners.shape[1] and len(given):
        index = Overlapper(grid)
        for chunk in np.array_split(given, 1 + len(given) // CHUNK):
            corners = in_order(to_vectors(soundings.corners[chunk, :, 0], soundings.corners[chunk, :, 1]))
            areas = abs(signed_areas(corners))
            chunk, corners, areas = (values[areas > SMALLEST] for values in (chunk, corners, areas))
            shared = index.overlaps(corners).tocoo()
            triplets.append((shared.data / areas[shared.row], chunk[shared.row], shared.col))
            outlined[chunk] = True
    points = rows[~outlined[rows]]
    cells = _locate(to_vectors(soundings.lon[points], soundings.lat[points]), grid, nside) if len(points) else points
    triplets.append((np.ones((cells >= 0).sum()), points[cells >= 0], cells[cells >= 0]))
    share, row, cell = map(np.concatenate, zip(*triplets, strict=True))
    return sparse.csr_array((share, (row, cell)), shape=(len(soundings), grid.size))


def _locate(points: np.ndarray, grid: Grid, nside: int) -> np.ndarray:
    """A HEALPix cell's true sides bulge a little from the great circles between its corners."""
    if not nside:
        return grid.locate(points)
    own, wanted = (healpix.vec2pix(nside, *vectors.T) for vectors in (grid.points, points))
    return pd.Index(own).get_indexer(wanted)


def in_order(corners: np.ndarray) -> np.ndarray:
    """(k, v, 3) corners sorted round their middle, since some files list them in a Z."""
    middle = normalise(corners.sum(axis=1))
    first = corners[:, 0] - dot(corners[:, 0], middle)[:, None] * middle
    angles = np.arctan2(dot(corners, np.cross(middle, first)[:, None]), dot(corners, first[:, None]))
    return np.take_along_axis(corners, np.argsort(angles, axis=1)[..., None], axis=1)


def footprint_means(weights: sparse.csr_array, totals: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(k,) area-weighted means of a slice, or NaN over missing cells. totals: (k,) the sums of the weights."""
    means = weights @ values / totals
    if len(touched := np.flatnonzero(~np.isfinite(means))):
        known, part = np.isfinite(values), weights[touched]
        covered = part @ known.astype(float)
        enough = covered >= COVER * totals[touched]
        means[touched] = np.where(enough, part @ np.where(known, values, 0) / np.where(enough, covered, 1), np.nan)
    return means
