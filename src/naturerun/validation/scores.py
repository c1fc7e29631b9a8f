"""Scores of predictions against the truth. Arrays run over the cells that are scored."""

import numpy as np
from scipy import stats


def mspe(mean: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((mean - truth) ** 2))


def coverage(mean: np.ndarray, sd: np.ndarray, truth: np.ndarray, level: float = 0.95) -> float:
    """The share of the truth inside central normal intervals."""
    return float(np.mean(abs(mean - truth) <= stats.norm.ppf((1 + level) / 2) * sd))


def crps(mean: np.ndarray, sd: np.ndarray | None, truth: np.ndarray) -> float:
    """Of normal forecasts (Gneiting and Raftery 2007). With no spread it is the mean absolute error."""
    error = abs(mean - truth)
    if sd is None:
        return float(error.mean())
    z = np.minimum(error / np.maximum(sd, 1e-290), 40)
    return float(np.mean(error * (2 * stats.norm.cdf(z) - 1) + sd * (2 * stats.norm.pdf(z) - np.pi**-0.5)))


def semivariogram(fields: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Half the mean squared difference of (..., rows, columns) fields at each lag along both axes. NaN is skipped."""

    def at(lag: int) -> float:
        steps = [fields[..., lag:, :] - fields[..., :-lag, :], fields[..., lag:] - fields[..., :-lag]]
        return sum(np.nansum(step**2) for step in steps) / max(sum(np.isfinite(step).sum() for step in steps), 1) / 2

    return np.array([at(lag) for lag in lags])


def roughness(fields: np.ndarray, truth: np.ndarray) -> float:
    """The mean squared difference between neighbours, over the truth's."""
    return float((semivariogram(fields, np.array([1])) / semivariogram(truth, np.array([1])))[0])


def rank_histogram(members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(k + 1,) how often the truth has each rank among (k, n) members. Ties are broken at random."""
    ties = np.random.default_rng(0).integers(0, (members == truth).sum(axis=0) + 1)
    return np.bincount((members < truth).sum(axis=0) + ties, minlength=len(members) + 1) / len(truth)
