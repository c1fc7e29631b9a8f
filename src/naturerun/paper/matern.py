"""A Matérn field of fitted smoothness on a lattice with gaps: the toy study's reference for honest intervals.

The data are a constant, white noise of known variance, and a field with the spectrum s (kappa2 + lambda)^-alpha,
where lambda is an eigenvalue of the lattice's Laplacian (Lindgren, Rue and Lindström 2011). A cosine transform
makes the covariance of the full lattice diagonal, so only the missing cells need dense algebra.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, optimize

SMOOTHNESS = (1.0, 20.0)  # the limits of alpha
TOLERANCE = 0.01  # EM stops when a step lowers -2 ln L by less
MAX_STEPS = 50


@dataclass(frozen=True)
class Matern:
    """level: the spectrum at lambda = 0. length: sqrt(alpha / kappa2) in cells, which stays finite as alpha grows."""

    level: float
    length: float
    alpha: float

    def spectrum(self, eigenvalues: np.ndarray) -> np.ndarray:
        return self.level * (1 + self.length**2 * eigenvalues / self.alpha) ** -self.alpha


@dataclass(frozen=True)
class Completion:
    """The noisy field given the data.

    anomalies: (rows, columns) its mean, less the constant. covariance: (H, H) of the missing cells. deviance: -2 ln L.
    """

    model: Matern
    constant: float
    anomalies: np.ndarray
    covariance: np.ndarray
    deviance: float


class MaternProblem:
    """values: (rows, columns), NaN where missing. nugget: the noise's variance, above zero."""

    def __init__(self, values: np.ndarray, nugget: float) -> None:
        self.nugget, self._missing = nugget, np.isnan(values)
        self._columns = np.stack([~self._missing, np.nan_to_num(values)])
        down, across = (2 - 2 * np.cos(np.pi * np.arange(size) / size) for size in values.shape)
        self._eigenvalues = down[:, None] + across
        # With reflecting edges, two cells are linked at their own lag and at the lags of three mirror images.
        down, across = (_lags(at, size) for at, size in zip(np.nonzero(self._missing), values.shape, strict=True))
        self._lags = [row * (values.shape[1] + 1) + column for row in down for column in across]
        self._waves = [_waves(size) for size in values.shape]

    def fit(self) -> Completion:
        """Maximum likelihood by EM, with the missing cells as the hidden data."""
        observed = self._columns[1][~self._missing]
        length = max(self._missing.shape) / 10
        start = Matern(4 * np.pi * length**2 * (observed.var() + self.nugget), length, 10.0)  # of the data's variance
        current = self.complete(start)
        for _ in range(MAX_STEPS):
            previous, current = current, self.complete(self._maximise(current))
            if previous.deviance - current.deviance < TOLERANCE:
                break
        return current

    def complete(self, model: Matern) -> Completion:
        """The E-step, with the constant at its best. The data's precision is a Schur complement of the lattice's."""
        spectrum = model.spectrum(self._eigenvalues) + self.nugget
        by_lag = (self._waves[0] @ (1 / spectrum) @ self._waves[1].T).ravel()
        precision = sum(by_lag[lags] for lags in self._lags)
        lower = linalg.cholesky(np.transpose(precision), lower=True, overwrite_a=True, check_finite=False)
        columns = self._columns.copy()
        pull = _filter(columns, 1 / spectrum)[:, self._missing]
        columns[:, self._missing] = -linalg.cho_solve((lower, True), pull.T, check_finite=False).T
        ones, field = _transform(columns) / np.sqrt(spectrum)
        constant = float(np.vdot(ones, field) / np.vdot(ones, ones))
        logdet = np.log(spectrum).sum() + 2 * np.log(lower.diagonal()).sum()
        deviance = (~self._missing).sum() * np.log(2 * np.pi) + logdet + ((field - constant * ones) ** 2).sum()
        half = linalg.lapack.dpotri(lower, lower=1, overwrite_c=1)[0]
        covariance = half + half.T
        np.fill_diagonal(covariance, half.diagonal())
        return Completion(model, constant, columns[1] - constant * columns[0], covariance, float(deviance))

    def predict(self, fitted: Completion) -> tuple[np.ndarray, np.ndarray]:
        """(rows, columns) the noise-free field's mean, and its sd at the missing cells, with NaN at the others."""
        signal = fitted.model.spectrum(self._eigenvalues)
        sd = np.full(self._missing.shape, np.nan)
        sd[self._missing] = np.sqrt(np.maximum(fitted.covariance.diagonal() - self.nugget, 0))
        return fitted.constant + _filter(fitted.anomalies, signal / (signal + self.nugget)), sd

    def _maximise(self, current: Completion) -> Matern:
        """The M-step: fit the spectrum to the expected square of each cosine's coefficient."""
        down, across = self._waves
        by_lag = sum(
            np.bincount(lags.ravel(), current.covariance.ravel(), len(down) * len(across)) for lags in self._lags
        )
        power = _transform(current.anomalies) ** 2 + down.T @ np.reshape(by_lag, (len(down), -1)) @ across

        def deviance(logs: np.ndarray) -> tuple[float, np.ndarray]:
            model = Matern(*np.exp(logs))
            signal, reach = model.spectrum(self._eigenvalues), model.length**2 * self._eigenvalues / model.alpha
            spectrum, share = signal + self.nugget, reach / (1 + reach)
            slope = signal * (spectrum - power) / spectrum**2  # in the logarithm of the signal's spectrum
            gradient = [slope, -2 * model.alpha * share * slope, model.alpha * (share - np.log1p(reach)) * slope]
            return float((np.log(spectrum) + power / spectrum).sum()), np.sum(gradient, axis=(1, 2))

        start = np.log([current.model.level, current.model.length, current.model.alpha])
        bounds = np.log([(1e-6 * self.nugget, 1e12 * self.nugget), (0.1, 10 * max(power.shape)), SMOOTHNESS])
        return Matern(*np.exp(optimize.minimize(deviance, start, jac=True, method="L-BFGS-B", bounds=bounds).x))


def _lags(positions: np.ndarray, size: int) -> list[np.ndarray]:
    """(H, H) steps along one axis from each cell to each other, and to the other's nearer mirror image."""
    mirrored = positions[:, None] + positions + 1
    return [abs(positions[:, None] - positions), np.minimum(mirrored, 2 * size - mirrored)]


def _waves(size: int) -> np.ndarray:
    """(size + 1, size) by lag and frequency. A cosine's product at two cells is the sum of these at their two lags."""
    frequencies = np.arange(size)
    return np.cos(np.pi / size * np.outer(np.arange(size + 1), frequencies)) / np.where(frequencies, size, 2 * size)


def _transform(fields: np.ndarray) -> np.ndarray:
    return fft.dctn(fields, axes=(-2, -1), norm="ortho")


def _filter(fields: np.ndarray, gains: np.ndarray) -> np.ndarray:
    return fft.idctn(gains * _transform(fields), axes=(-2, -1), norm="ortho")
