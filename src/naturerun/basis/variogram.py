"""Local semivariograms and local mean squares, at every data point at once."""

import numpy as np
from scipy.spatial import KDTree

from naturerun.grids import Space
from naturerun.linalg.jit import compiled

LAGS = 10
RANGES = 40  # trial values of the effective range


class LocalAnalysis:
    """Neighbourhood statistics for values at fixed (n, 3) points.

    The semivariogram at a point pools the pairs that have one end within `window` of it and are at
    most `window` long. Effective ranges lie between twice the points' spacing and three windows.
    """

    def __init__(self, space: Space, points: np.ndarray, window: float) -> None:
        self.space = space
        # Sorted from south to north, a point's neighbours lie in one band and in few runs within it.
        axes = [2, 0, 1] if space.spherical else [1, 0, 2]
        self._order = np.argsort(points[:, axes[0]], kind="stable")
        self._rank = np.argsort(self._order)
        self._points = np.ascontiguousarray(points[self._order][:, axes].T)
        spacing = float(
            np.median(space.from_chord(KDTree(points).query(points, min(4, len(points)))[0][:, -1]))
        )
        self.window = max(window, 3 * spacing)
        self.ranges = np.geomspace(2 * spacing, 3 * self.window, RANGES)

    def semivariograms(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Mean lag, semivariance and number of pairs, each (n, LAGS)."""
        # The slack keeps the equal distances of a lattice on one side of a bin's edge.
        chord = float(self.space.to_chord(np.asarray(self.window))) * (1 + 1e-7)
        pairs = _pair_sums(self._points, values[self._order], chord, LAGS)
        sums = _ball_sums(self._points, pairs, np.full(len(values), chord))[self._rank]
        count, lag, half_square = sums.reshape(-1, 3, LAGS).swapaxes(0, 1)
        divisor = np.maximum(count, 1)
        return self.space.from_chord(lag / divisor), half_square / divisor, count

    def effective_ranges(self, values: np.ndarray) -> np.ndarray:
        """(n,) where a local exponential semivariogram without nugget reaches 95% of its sill.

        It is fitted by weighted least squares, with the weights of Cressie (1985).
        """
        lag, semivariance, count = self.semivariograms(values)
        misfit = np.empty((len(values), RANGES))
        for k, effective in enumerate(self.ranges):
            ratio = semivariance / np.maximum(-np.expm1(np.log(0.05) * lag / effective), 1e-12)
            # The minimum over the sill of sum(count * (ratio / sill - 1)^2), less a constant.
            misfit[:, k] = -((count * ratio).sum(axis=1) ** 2) / np.maximum(
                (count * ratio**2).sum(axis=1), 1e-300
            )
        return self.ranges[misfit.argmin(axis=1)]

    def mean_squares(self, values: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """(n,) the ELMSE: variance plus squared mean of the values within each point's radius."""
        terms = np.stack([np.ones(len(values)), values**2], axis=1)[self._order]
        count, total = _ball_sums(self._points, terms, self.space.to_chord(radii)[self._order] * (1 + 1e-7)).T
        return (total / count)[self._rank]


@compiled
def _neighbours(points: np.ndarray, i: int, radius: float, squares: np.ndarray) -> tuple[int, int]:
    """The run of points that may lie within the radius of point i. Sets their squared distances."""
    x, y, z = points[0], points[1], points[2]
    first, last = np.searchsorted(x, x[i] - radius), np.searchsorted(x, x[i] + radius)
    xs, ys, zs, out = x[first:last], y[first:last], z[first:last], squares[first:last]
    xi, yi, zi = x[i], y[i], z[i]
    for j in range(last - first):
        out[j] = (xs[j] - xi) ** 2 + (ys[j] - yi) ** 2 + (zs[j] - zi) ** 2
    return first, last


@compiled
def _pair_sums(points: np.ndarray, values: np.ndarray, radius: float, lags: int) -> np.ndarray:
    sums, squares = np.zeros((len(values), 3 * lags)), np.zeros(len(values))
    for i in range(len(values)):
        first, last = _neighbours(points, i, radius, squares)
        for j in range(first, last):
            if 0 < squares[j] < radius**2:
                chord = squares[j] ** 0.5
                lag = min(int(lags * chord / radius), lags - 1)
                sums[i, lag] += 1
                sums[i, lags + lag] += chord
                sums[i, 2 * lags + lag] += (values[i] - values[j]) ** 2 / 2
    return sums


@compiled
def _ball_sums(points: np.ndarray, terms: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Sum the rows of `terms` within each point's radius. Neighbours come in runs, summed by differences."""
    n, width = terms.shape
    running, sums, squares = np.zeros((n + 1, width)), np.zeros((n, width)), np.zeros(n)
    for j in range(n):
        for k in range(width):
            running[j + 1, k] = running[j, k] + terms[j, k]
    for i in range(n):
        first, last = _neighbours(points, i, radii[i], squares)
        limit, j = radii[i] ** 2, first
        while j < last:
            start = j
            while j < last and squares[j] < limit:
                j += 1
            if j > start:
                for k in range(width):
                    sums[i, k] += running[j, k] - running[start, k]
            j += 1
    return sums
