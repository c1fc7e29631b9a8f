"""Local interpolation between scattered points."""

import numpy as np

CHUNK = 5000  # stencils at a time


def tangent_offsets(centres: np.ndarray, others: np.ndarray, spherical: bool) -> np.ndarray:
    """(n, k, 2) east and north from (n, 3) centres to their (n, k, 3) others, in units of the mean distance."""
    steps = others - centres[:, None]
    if spherical:
        angle = np.arctan2(centres[:, 1], centres[:, 0])
        east = np.column_stack([-np.sin(angle), np.cos(angle), np.zeros(len(angle))])
        steps = steps @ np.stack([east, np.cross(centres, east)], axis=2)
    steps = steps[:, :, :2]
    return steps / (np.linalg.norm(steps, axis=2).mean(axis=1)[:, None, None] + 1e-300)


def spline_weights(centres: np.ndarray, points: np.ndarray, nearest: np.ndarray, spherical: bool) -> np.ndarray:
    """(n, k) the weights of the (n, k) nearest of the points in a cubic polyharmonic spline, at (n, 3) centres.

    They reproduce a plane, or as much of one as points along a line can fix.
    """
    weights, count = np.empty(nearest.shape), nearest.shape[1]
    for start in range(0, len(centres), CHUNK):
        part = slice(start, start + CHUNK)
        offsets = tangent_offsets(centres[part], points[nearest[part]], spherical)
        places = offsets[:, :, 0] + 1j * offsets[:, :, 1]
        system, wanted = np.zeros((len(places), count + 3, count + 3)), np.zeros((len(places), count + 3, 1))
        system[:, :count, :count] = abs(places[:, :, None] - places[:, None]) ** 3
        system[:, :count, count], system[:, :count, count + 1 :] = 1, offsets
        system[:, count:, :count] = system[:, :count, count:].swapaxes(1, 2)
        system += np.diag(np.r_[np.full(count, 1e-9), 0, -1e-6, -1e-6])
        wanted[:, :count, 0], wanted[:, count] = abs(places) ** 3, 1
        weights[part] = np.linalg.solve(system, wanted)[:, :count, 0]
    return weights
