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

RAMP = (0.2, 0.95)  # the slopes between which trust rises from none to full
DOUBT = 3.0  # a slope within this many standard errors of zero counts as zero, and a larger one is shrunk
CHUNK = 200  # rows at a time


@dataclass(frozen=True)
class Verdict:
    """Each from 0 to 1. mean: how much of the learned shift to use. spread: how far the errors are as in the sample."""

    mean: float = 0.0
    spread: float = 0.0


@dataclass(frozen=True)
class Agreement:
    """Of the truth with a prediction: the slope, its standard error, and the share of the variance that is left."""

    slope: float
    error: float
    left: float


@dataclass(frozen=True)
class Check:
    """coefficients: (R, k). usually_left: the upper quartile of `Agreement.left` in the sample's held-out slices."""

    coefficients: np.ndarray
    usually_left: float

    def judge(self, region: Region, values: np.ndarray, known: np.ndarray) -> Verdict:
        """For (R,) values of which some are filled in."""
        predicted = (_tables(region, values[None], slice(None))[0][:, 0] * self.coefficients).sum(axis=1)
        found = _agreement(region, values, predicted, known)
        sure = 1 - (DOUBT * found.error / found.slope) ** 2 if found.slope > RAMP[0] else 0
        trust = float(np.interp(min(found.slope, 1) * sure, RAMP, (0, 1)))
        novelty = float(np.clip((found.left - self.usually_left) / max(1 - self.usually_left, 0.5), 0, 1))
        # Of the variance that a wholly true shift would take away, this much goes.
        explained = max(trust * (2 * min(found.slope, 1) - trust), 0)
        return Verdict(trust, float(min(explained, 1 - novelty)))


def fit_check(examples: Examples, probes: np.ndarray) -> Check:
    region, folds = examples.region, ridge.testing(examples.folds, probes)

    def tables(rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (around, own), known = _tables(region, examples.values, rows), examples.known[:, rows].T[:, :, None]
        return around * known, own * known

    penalty = ridge.best_penalty(*tables(ridge.trial_rows(region.size, len(examples.values))), examples.folds)[0]
    coefficients, predicted = large_array(*region.nearest.shape), np.empty((region.size, len(probes)))
    for start in range(0, region.size, CHUNK):
        around, own = tables(rows := slice(start, start + CHUNK))
        coefficients[rows] = ridge.coefficients(around, own, penalty)[:, :, 0]
        predicted[rows] = ridge.held_out(around, own, penalty, folds)[:, probes, 0]
    found = [_agreement(region, examples.values[t], predicted[:, k], examples.known[t]) for k, t in enumerate(probes)]
    return Check(coefficients, float(np.quantile([each.left for each in found], 0.75)))


def _tables(region: Region, values: np.ndarray, rows: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From (T, R) values, each less the guess from a row's neighbours: (r, T, k) theirs, and (r, T, 1) its own."""
    around = values[:, region.nearest[rows]].astype(float)
    guess = (around * region.guess_weights[rows]).sum(axis=2, keepdims=True)
    return ((around - guess) * region.nearness[rows]).swapaxes(0, 1), (values[:, rows, None] - guess).swapaxes(0, 1)


def _agreement(region: Region, values: np.ndarray, predicted: np.ndarray, known: np.ndarray) -> Agreement:
    """Of the rows' own additions with the (R,) predicted ones, beyond what a filter for all places alike explains."""
    predictors, surprise = (each[known, 0] for each in _tables(region, values[None], slice(None)))
    shared = np.einsum("rk,rkf->rf", predictors, region.shared_filters[known])
    # At an edge the guess is an extrapolation, whose errors would swamp the rest.
    weights = 1 / np.linalg.norm(region.guess_weights[known], axis=1, keepdims=True) ** 2
    both = weights * np.column_stack([surprise, predicted[known]])
    actual, expected = (both - weights * shared @ np.linalg.lstsq(weights * shared, both, rcond=1e-8)[0]).T
    energy = expected @ expected + 1e-12 * (both**2).sum() + 1e-300
    slope = actual @ expected / energy
    error = np.linalg.norm(expected * (actual - slope * expected)) / energy
    return Agreement(slope, error, left=((actual - expected) ** 2).sum() / (actual @ actual + 1e-300))
