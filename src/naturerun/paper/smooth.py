"""FRK with a smoothness prior in place of a free K: K^-1 = a S'S + c (LS)'(LS), for the lattice's Laplacian L.

S is taken on all cells, the missing ones too, so the prior restrains the functions where no datum does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage, optimize

RANK_TOLERANCE = 1e-12  # of S'S's largest eigenvalue. Below it, a combination of functions is taken to be zero.


@dataclass(frozen=True)
class Weights:
    """size and roughness are a and c."""

    size: float
    roughness: float
    sigma2_xi: float


@dataclass(frozen=True)
class SmoothFit:
    """The coefficients given the data, with (r,) mean and (r, r) covariance. deviance: -2 ln L."""

    weights: Weights
    constant: float
    mean: np.ndarray
    covariance: np.ndarray
    deviance: float


class SmoothProblem:
    """functions: (N, r) S. values: (rows, columns), NaN where missing. nugget: the noise's variance, above zero."""

    def __init__(self, functions: np.ndarray, values: np.ndarray, nugget: float) -> None:
        self.nugget, self._values, self._functions = nugget, values.ravel(), functions
        self._observed = np.isfinite(self._values)
        images = functions.reshape(*values.shape, -1)
        bent = ndimage.laplace(images, mode="reflect", axes=(0, 1)).reshape(functions.shape)
        # Coefficients are taken along axes on which S'S is the identity and (LS)'(LS) is diagonal.
        sizes, axes = linalg.eigh(functions.T @ functions)
        kept = sizes > RANK_TOLERANCE * sizes[-1]
        axes = axes[:, kept] / np.sqrt(sizes[kept])
        bends, turn = linalg.eigh(axes.T @ (bent.T @ bent) @ axes)
        self._bends, self._axes = np.maximum(bends, 0), axes @ turn
        unseen = functions[~self._observed] @ self._axes
        self._gram = np.eye(len(bends)) - unseen.T @ unseen
        columns = np.column_stack([self._observed, np.nan_to_num(self._values)])
        self._loads, self._squares = self._axes.T @ (functions.T @ columns), columns.T @ columns

    def fit(self) -> SmoothFit:
        """a, c and sigma2_xi by marginal likelihood."""

        def deviance(logs: np.ndarray) -> tuple[float, np.ndarray]:
            fitted = self.given(Weights(*np.exp(logs)))
            return fitted.deviance, self._gradient(fitted)

        unit = 1 / (self._squares[1, 1] + self.nugget)
        start = np.log([10 * unit, 10 * unit / np.median(self._bends), 0.1 * self.nugget])
        bounds = [(value - 20, value + 20) for value in start]
        found = optimize.minimize(deviance, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-8})
        return self.given(Weights(*np.exp(found.x)))

    def given(self, weights: Weights) -> SmoothFit:
        """The fit with these weights, and the best constant for them."""
        prior, noise = weights.size + weights.roughness * self._bends, weights.sigma2_xi + self.nugget
        lower = linalg.cholesky(self._gram / noise + np.diag(prior), lower=True)
        root = linalg.lapack.dtrtri(lower, lower=1)[0]
        whitened = root @ self._loads / noise
        squares = self._squares / noise - whitened.T @ whitened
        constant = squares[0, 1] / squares[0, 0]
        residual = np.array([-constant, 1])
        logdet = 2 * np.log(lower.diagonal()).sum() - np.log(prior).sum()
        deviance = self._observed.sum() * np.log(2 * np.pi * noise) + logdet + residual @ squares @ residual
        return SmoothFit(weights, constant, root.T @ (whitened @ residual), root.T @ root, float(deviance))

    def predict(self, fitted: SmoothFit) -> tuple[np.ndarray, np.ndarray]:
        """(N,) mean and sd of the noise-free field, xi included."""
        functions, sigma2_xi = self._functions @ self._axes, fitted.weights.sigma2_xi
        smooth = fitted.constant + functions @ fitted.mean
        gain = self._observed * sigma2_xi / (sigma2_xi + self.nugget)  # of a cell's own datum, for its xi
        variance = (1 - gain) ** 2 * ((functions @ fitted.covariance) * functions).sum(axis=1) + (1 - gain) * sigma2_xi
        return smooth + gain * np.nan_to_num(self._values - smooth), np.sqrt(variance)

    def _gradient(self, fitted: SmoothFit) -> np.ndarray:
        """Of -2 ln L in the weights' logarithms, by Fisher's identity."""
        weights, mean, residual = fitted.weights, fitted.mean, np.array([-fitted.constant, 1])
        prior, noise = weights.size + weights.roughness * self._bends, weights.sigma2_xi + self.nugget
        excess = mean**2 + fitted.covariance.diagonal() - 1 / prior
        misfit = residual @ self._squares @ residual - 2 * mean @ self._loads @ residual + mean @ self._gram @ mean
        misfit += np.vdot(self._gram, fitted.covariance)
        by_noise = self._observed.sum() / noise - misfit / noise**2
        return np.array(
            [weights.size * excess.sum(), weights.roughness * excess @ self._bends, weights.sigma2_xi * by_noise]
        )
