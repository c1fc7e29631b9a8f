"""Section 4's rival: local kriging at every hexagon."""

import numpy as np

from naturerun.grids import aggregate
from naturerun.paper.global_run import CoarseField
from naturerun.paper.local_kriging import krige_locally, nearest_data

LOCAL_SCALES = (1, 5, 25)  # trial scales of the covariance, in coarse cells


def local_kriging(
    coarse: CoarseField, points: np.ndarray, areas: np.ndarray, neighbours: int, nugget: float
) -> dict[str, float]:
    """Krige to (N, 3) fine centres from the nearest coarse ones, and measure how far the means are missed."""
    grid, known = coarse.grid, np.isfinite(coarse.values)
    sites, scales = grid.points[known], np.sqrt(np.median(grid.areas)) * np.array(LOCAL_SCALES)
    near = nearest_data(sites, points, neighbours)
    mean, _ = krige_locally(grid.space, sites, coarse.values[known], near, points, nugget, scales)
    means = aggregate(grid.locate(points), areas, known)
    misses = means.matrix @ mean - coarse.values[means.cells]
    return {
        "fine_cells": len(points),
        "aggregation_error": float(abs(misses).max() / np.nanstd(coarse.values)),
        "largest_miss": float(abs(misses).max()),
        "rms_miss": float(np.sqrt(np.mean(misses**2))),
    }
