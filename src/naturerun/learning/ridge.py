"""Many small ridge regressions at once, cross-validated over blocks of time.

There is no intercept. A pattern that stands still is predicted from its own mark on the coarse field, so it fades
when that does, and nothing depends on the units.
"""

from dataclasses import dataclass

import numpy as np

FOLDS = 6


@dataclass(frozen=True)
class Fold:
    """Indices of slices: those held out, and those learned from, which keep a distance from them."""

    test: np.ndarray
    train: np.ndarray


def folds_of(moments: np.ndarray) -> list[Fold]:
    """moments: (T,) each slice's rank in time. None for a single moment."""
    count, folds = moments.max() + 1, []
    for block in np.array_split(np.arange(count), min(FOLDS, count)) if count > 1 else []:
        distance = np.maximum(block[0] - moments, moments - block[-1])
        folds.append(Fold(np.flatnonzero(distance <= 0), np.flatnonzero(distance > (len(block) + (count > 3)) // 2)))
    return folds


def inverse_gram(predictors: np.ndarray, penalty: float) -> np.ndarray:
    """(r, k, k) from (r, T, k) predictors. The penalty counts in slices of their mean square."""
    gram, (_, count, size) = predictors.swapaxes(1, 2) @ predictors, predictors.shape
    scale = np.trace(gram, axis1=1, axis2=2) / (count * size)
    # Where the sample is flat, nothing is learned.
    ridge = np.where(scale > 1e-20, penalty * scale, 1e20)
    return np.linalg.inv(gram + ridge[:, None, None] * np.eye(size))


def coefficients(predictors: np.ndarray, targets: np.ndarray, penalty: float) -> np.ndarray:
    """(r, k, c) for (r, T, c) targets."""
    return inverse_gram(predictors, penalty) @ (predictors.swapaxes(1, 2) @ targets)


def held_out(predictors: np.ndarray, targets: np.ndarray, penalty: float, folds: list[Fold]) -> np.ndarray:
    """(r, T, c) each slice's targets, as predicted without its block."""
    predicted = np.zeros(targets.shape)
    for fold in folds:
        learned = coefficients(predictors[:, fold.train], targets[:, fold.train], penalty)
        predicted[:, fold.test] = predictors[:, fold.test] @ learned
    return predicted
