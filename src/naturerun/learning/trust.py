"""Whether what was learned holds for a slice, judged from that slice's coarse values alone.

A short sample mistakes passing weather for the character of a place, and no cross-validation within it can tell. But
the same regression can be learned one scale up, for what each coarse cell adds to a guess from its neighbours, and
there every slice brings its own truth.
"""

from dataclasses import dataclass

import numpy as np

from naturerun.learning import ridge
from naturerun.learning.examples import Examples
from naturerun.learning.region import Region
from naturerun.learning.storage import large_array

RAMP = (0.2, 0.7)  # of the usual slope, between which trust rises from none to full
CHUNK = 500  # rows at a time


@dataclass(frozen=True)
class Check:
    """coefficients: (R, k). usual: the slope of truth on prediction, in the sample's held-out slices."""

    coefficients: np.ndarray
    usual: float

    def trust(self, region: Region, values: np.ndarray, known: np.ndarray) -> float:
        """From 0 to 1, for (R,) values of which some are filled in."""
        predictors, _ = _tables(region, values[None], slice(None))
        predicted = (predictors[:, 0] * self.coefficients).sum(axis=1)
        slope = _slope(region, values, predicted, known)
        return float(np.interp(slope / self.usual, RAMP, (0, 1)))


def fit_check(examples: Examples, penalty: float, probes: np.ndarray) -> Check:
    region = examples.region
    coefficients, predicted = large_array(*region.nearest.shape), np.empty((region.size, len(probes)))
    for start in range(0, region.size, CHUNK):
        rows = slice(start, start + CHUNK)
        known = examples.known[:, rows].T[:, :, None]
        around, own = (each * known for each in _tables(region, examples.values, rows))
        coefficients[rows] = ridge.coefficients(around, own, penalty)[:, :, 0]
        predicted[rows] = ridge.held_out(around, own, penalty, examples.folds)[:, probes, 0]
    slopes = [_slope(region, examples.values[t], predicted[:, k], examples.known[t]) for k, t in enumerate(probes)]
    return Check(coefficients, usual=float(np.clip(np.median(slopes), 0.5, 1)))


def _tables(region: Region, values: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
    """From (T, R) values, each less the guess from a row's neighbours: (r, T, k) theirs, and (r, T, 1) its own."""
    around = values[:, region.nearest[rows]].astype(float)
    guess = (around * region.guess_weights[rows]).sum(axis=2, keepdims=True)
    return (around - guess).swapaxes(0, 1), (values[:, rows, None] - guess).swapaxes(0, 1)


def _slope(region: Region, values: np.ndarray, predicted: np.ndarray, known: np.ndarray) -> float:
    """Of the rows' own additions on the (R,) predicted ones, beyond what a filter for all places alike explains."""
    predictors, surprise = (each[known, 0] for each in _tables(region, values[None], slice(None)))
    shared = np.einsum("rk,rkf->rf", predictors, region.shared_filters[known])
    # At an edge the guess is an extrapolation, whose errors would swamp the rest.
    weights = 1 / np.linalg.norm(region.guess_weights[known], axis=1, keepdims=True) ** 2
    both = weights * np.column_stack([surprise, predicted[known]])
    actual, expected = (both - weights * shared @ np.linalg.lstsq(weights * shared, both, rcond=1e-8)[0]).T
    return float(actual @ expected / (expected @ expected + 1e-12 * (both**2).sum() + 1e-300))
