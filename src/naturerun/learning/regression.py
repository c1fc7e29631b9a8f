"""For each fine cell, a regression of its detail on the coarse cells around its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from naturerun.learning import ridge
from naturerun.learning.examples import Examples
from naturerun.learning.region import Region
from naturerun.learning.storage import large_array

PENALTIES = np.geomspace(0.01, 100, 9)
TRIAL_ROWS, TRIAL_CELLS = 200, 16  # on which the penalty is chosen
CHUNK_VALUES = 2e6


@dataclass(frozen=True)
class Regression:
    """coefficients: (N, k) on the differences between the nearest rows and a cell's own."""

    coefficients: np.ndarray

    def predict(self, region: Region, values: np.ndarray) -> np.ndarray:
        """(N,) the detail beyond the plain interpolation of (R,) values."""
        differences, row = values[region.nearest] - values[:, None], region.constraint.row
        predicted = np.zeros(len(row))
        for k, column in enumerate(differences.T):
            predicted += self.coefficients[:, k] * column[row]
        return predicted


@dataclass(frozen=True)
class Trial:
    """penalty: the best. details, predicted: (T, n) at some cells, the second held out. NaN where unknown."""

    penalty: float
    details: np.ndarray
    predicted: np.ndarray


def try_penalties(examples: Examples) -> Trial:
    rows = np.sort(np.random.default_rng(0).permutation(examples.region.size)[:TRIAL_ROWS])
    cells = _cells_of(examples.region, rows)
    shuffled = np.random.default_rng(0).random(cells.shape) + (cells < 0)
    cells = np.take_along_axis(cells, np.argsort(shuffled, axis=1)[:, :TRIAL_CELLS], axis=1)
    predictors, targets = _tables(examples, rows, cells)
    trials = (ridge.held_out(predictors, targets, penalty, examples.folds) for penalty in PENALTIES)
    penalty = float(PENALTIES[np.argmin([((each - targets) ** 2).sum() for each in trials])])
    known = examples.known[:, rows].T[:, :, None]
    details, predicted = (
        np.where(known, each, np.nan).swapaxes(0, 1)[:, cells >= 0]
        for each in (targets, ridge.held_out(predictors, targets, penalty, examples.folds))
    )
    return Trial(penalty, details, predicted)


def regress(examples: Examples, penalty: float, probes: np.ndarray) -> tuple[Regression, np.ndarray]:
    """The regression on all the examples, and (P, N) held-out predictions for the slices with these indices."""
    region, size = examples.region, examples.details.shape[1]
    coefficients = large_array(region.nearest.shape[1], size).T
    predicted = np.zeros((len(probes), size), np.float32)
    folds = [ridge.Fold(np.intersect1d(fold.test, probes), fold.train) for fold in examples.folds]
    for rows in _chunks(region, len(examples.values)):
        cells = _cells_of(region, rows)
        (predictors, targets), real = _tables(examples, rows, cells), cells >= 0
        coefficients[cells[real]] = ridge.coefficients(predictors, targets, penalty).swapaxes(1, 2)[real]
        held = ridge.held_out(predictors, targets, penalty, [fold for fold in folds if len(fold.test)])
        predicted[:, cells[real]] = held[:, probes].swapaxes(0, 1)[:, real]
    return Regression(coefficients), predicted


def _tables(examples: Examples, rows: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(r, T, k) predictors and (r, T, c) targets for (r, c) cells, with zeros for what is unknown."""
    values, known = examples.values, examples.known[:, rows, None]
    predictors = (values[:, examples.region.nearest[rows]] - values[:, rows, None]) * known
    targets = examples.details[:, cells] * (known & (cells >= 0))
    return np.ascontiguousarray(predictors.swapaxes(0, 1), float), np.ascontiguousarray(targets.swapaxes(0, 1), float)


def _cells_of(region: Region, rows: np.ndarray) -> np.ndarray:
    """(r, c) the cells that weigh most in each of the sorted rows, padded with -1."""
    order, starts = region.cells_by_row
    counts = np.diff(starts)[rows]
    steps = np.arange(max(counts.max(), 1))
    return np.where(steps < counts[:, None], order[np.minimum(starts[rows, None] + steps, len(order) - 1)], -1)


def _chunks(region: Region, slices: int) -> Iterator[np.ndarray]:
    widest = max(np.diff(region.cells_by_row[1]).max(), region.nearest.shape[1])
    step = max(int(CHUNK_VALUES / (max(slices, region.nearest.shape[1]) * widest)), 1)
    return (np.arange(start, min(start + step, region.size)) for start in range(0, region.size, step))
