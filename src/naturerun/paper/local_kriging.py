"""Local kriging with an exponential covariance (Haas 1990), in batches of windows."""

import numpy as np
from scipy.spatial import KDTree

from naturerun.grids import Space


def krige_locally(
    space: Space,
    points: np.ndarray,
    values: np.ndarray,
    near: np.ndarray,
    targets: np.ndarray,
    nugget: float,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Ordinary kriging in moving windows: (n,) means and sds of the noise-free field.

    near: (n, k) each target's data, padded with -1. Each window gets its own sill and its own scale,
    the best of `scales`, by restricted maximum likelihood. The nugget is known.
    """
    mean, sd = np.empty((2, len(targets)))
    near, counts = np.sort(near, axis=1), (near >= 0).sum(axis=1)
    order, batch = np.argsort(counts, kind="stable"), max(1, 100_000 // near.shape[1] ** 2)
    for start in range(0, len(targets), batch):
        part = order[start : start + batch]  # windows of like size, so that little padding is left
        windows, which = np.unique(near[part, -counts[part].max() :], axis=0, return_inverse=True)
        mean[part], sd[part] = _krige_windows(
            space, points, values, windows, which.ravel(), targets[part], nugget, scales
        )
    return mean, sd


def nearest_data(points: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    """(n, count) windows for krige_locally."""
    return KDTree(points).query(targets, count)[1]


def _krige_windows(
    space: Space,
    points: np.ndarray,
    values: np.ndarray,
    windows: np.ndarray,
    which: np.ndarray,
    targets: np.ndarray,
    nugget: float,
    scales: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    present, places = windows >= 0, points[windows]
    count, diagonal = present.sum(axis=1), np.arange(windows.shape[1])
    centre = (values[windows] * present).sum(axis=1) / count
    data = np.stack([present, (values[windows] - centre[:, None]) * present], axis=-1)  # (w, k, 2)
    # Padding is infinitely far from everything.
    distances = np.where(present[:, :, None] & present[:, None], _distances(space, places), np.inf)
    # With a nugget the sill has no closed form, so the nugget's share of it is searched as well.
    shares = np.geomspace(1e-5, 1e2, 10) if nugget > 0 else [1e-9]
    best = np.full(len(windows), np.inf)
    (scale, sill), best_lower = np.zeros((2, len(windows))), np.zeros(distances.shape)
    for trial_scale in scales:
        correlation = np.exp(distances * (-1 / trial_scale))
        for trial_share in shares:
            correlation[:, diagonal, diagonal] = 1 + trial_share * present
            lower = np.linalg.cholesky(correlation)
            ones, field = np.moveaxis(_forward(lower, data), -1, 0)
            total = (ones**2).sum(axis=1)
            square = np.maximum((field**2).sum(axis=1) - (ones * field).sum(axis=1) ** 2 / total, 1e-300)
            trial_sill = (
                np.full(len(windows), nugget / trial_share) if nugget > 0 else square / np.maximum(count - 1, 1)
            )
            logdet = 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(axis=1) + np.log(total)
            deviance = logdet + (count - 1) * np.log(trial_sill) + square / trial_sill
            better = deviance < best
            best[better], scale[better], sill[better] = deviance[better], trial_scale, trial_sill[better]
            best_lower[better] = lower[better]
    cross = present[which] * np.exp(-space.distance(places[which], targets[:, None]) / scale[which, None])
    ones, field, cross = np.moveaxis(_forward(best_lower[which], np.dstack([data[which], cross])), -1, 0)
    total, missing = (ones**2).sum(axis=1), 1 - (ones * cross).sum(axis=1)
    mean = centre[which] + (cross * field).sum(axis=1) + missing * (ones * field).sum(axis=1) / total
    return mean, np.sqrt(sill[which] * np.maximum(1 - (cross**2).sum(axis=1) + missing**2 / total, 0))


def _distances(space: Space, places: np.ndarray) -> np.ndarray:
    """(w, k, k) within each of the (w, k, 3) windows. Centring them keeps the expanded square accurate."""
    shifted = places - places[:, -1:]
    products = shifted @ shifted.swapaxes(1, 2)
    norms = np.diagonal(products, axis1=1, axis2=2)
    return space.from_chord(np.sqrt(np.maximum(norms[:, :, None] + norms[:, None] - 2 * products, 0)))


def _forward(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Forward substitution in a stack of (w, k, k) factors, which NumPy has no batched call for."""
    solution = right.astype(float)
    for row in range(lower.shape[1]):
        known = (lower[:, row, None, :row] @ solution[:, :row])[:, 0]
        solution[:, row] = (solution[:, row] - known) / lower[:, row, row, None]
    return solution
