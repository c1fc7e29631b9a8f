"""Dense kriging with an exponential covariance, for the paper's comparisons."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.spatial.distance import cdist


@dataclass(frozen=True)
class Exponential:
    """The covariance sill exp(-h / scale), plus a nugget."""

    sill: float
    scale: float
    nugget: float

    def between(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(n, m) for (n, 3) and (m, 3) points of the plane, without the nugget."""
        matrix = cdist(a, b)
        np.exp(np.divide(matrix, -self.scale, out=matrix), out=matrix)
        return np.multiply(matrix, self.sill, out=matrix)


def krige(
    covariance: np.ndarray, cross: np.ndarray, variance: float, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Simple kriging: (N,) means and sds, from the data's (M, M) covariance and their (M, N) one with the targets."""
    lower = linalg.cholesky(covariance, lower=True)
    whitened = linalg.solve_triangular(lower, cross, lower=True)
    mean = linalg.solve_triangular(lower, residuals, lower=True) @ whitened
    return mean, np.sqrt(np.maximum(variance - np.einsum("mn,mn->n", whitened, whitened), 0))


def krige_blocks(
    model: Exponential, points: np.ndarray, matrix: sparse.csr_array, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Y at (N, 3) points, its nugget included, given the (M,) means A Y. This is the paper's EK."""
    parts = np.array_split(points, 1 + len(points) // 1000)
    cross = np.hstack([matrix @ model.between(points, part) for part in parts]) + model.nugget * matrix
    return krige(matrix @ cross.T, cross, model.sill + model.nugget, residuals)


def fit_exponential(points: np.ndarray, design: np.ndarray, values: np.ndarray) -> tuple[Exponential, np.ndarray]:
    """Maximum likelihood for (M,) values at points, and the (p,) trend. The sill and trend are profiled out."""
    distances, count = cdist(points, points), len(values)
    nearest, farthest = distances[distances > 0].min(), distances.max()

    def profile(point: np.ndarray) -> tuple[float, Exponential, np.ndarray]:
        scale, share = float(np.exp(point[0])), float(point[1])
        correlation = np.exp(distances / -scale)
        correlation.flat[:: count + 1] += share
        lower = linalg.cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)
        whitened = linalg.solve_triangular(lower, np.column_stack([design, values]), lower=True, check_finite=False)
        beta = np.linalg.lstsq(whitened[:, :-1], whitened[:, -1])[0]
        sill = float(np.mean((whitened[:, -1] - whitened[:, :-1] @ beta) ** 2))
        return (
            count * np.log(sill) + 2 * np.log(lower.diagonal()).sum(),
            Exponential(sill, scale, share * sill),
            beta,
        )

    bounds = [(np.log(nearest / 10), np.log(10 * farthest)), (0, 10)]
    start, radii = [np.log(nearest * farthest) / 2, 0.0], {"initial_tr_radius": 0.3, "final_tr_radius": 3e-3}
    found = optimize.minimize(lambda point: profile(point)[0], start, method="COBYQA", bounds=bounds, options=radii)
    return profile(found.x)[1:]
