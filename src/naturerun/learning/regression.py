"""For each fine cell, a regression of its detail on the coarse cells around its own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from naturerun.learning import ridge
from naturerun.learning.examples import Examples
from naturerun.learning.region import Region
from naturerun.learning.storage import large_array

# The predictors: the coarse detail in a cell's row and the nearest others, and the steps to the very nearest.
DETAILS, STEPS = 20, 12
STEP_WEIGHTS = (0.3, 2.0)  # on trial: gradients tell little over terrain, and much downwind of a source
TRIAL_CELLS = 16  # in each row that is on trial
CHUNK_VALUES = 2e6


@dataclass(frozen=True)
class Regression:
    """coefficients: (k, N)."""

    coefficients: np.ndarray
    step_weight: float

    def predict(self, region: Region, values: np.ndarray) -> np.ndarray:
        """(N,) the detail beyond the plain interpolation of (R,) values."""
        row, predicted = region.constraint.row, np.zeros(self.coefficients.shape[1])
        both = values[None], region.coarse_detail(values)[None]
        predictors = _predictors(region, *both, rows=np.arange(region.size), step_weight=self.step_weight)
        for coefficients, column in zip(self.coefficients, predictors[0].T, strict=True):
            predicted += coefficients * column[row]
        return predicted


@dataclass(frozen=True)
class Trial:
    """The best settings. details, predicted: (T, n) at some cells, with NaN where unknown.

    Each half of the sample is predicted from the other.
    """

    penalty: float
    step_weight: float
    details: np.ndarray
    predicted: np.ndarray


def try_settings(examples: Examples) -> Trial:
    rows = ridge.trial_rows(examples.region.size, len(examples.values))
    cells = _cells_of(examples.region, rows)
    shuffled = np.random.default_rng(0).random(cells.shape) + (cells < 0)
    cells = np.take_along_axis(cells, np.argsort(shuffled, axis=1)[:, :TRIAL_CELLS], axis=1)
    found = {
        weight: ridge.best_penalty(*_tables(examples, rows, cells, weight), examples.folds) for weight in STEP_WEIGHTS
    }
    weight = min(found, key=lambda weight: found[weight][1])
    (predictors, targets), penalty = _tables(examples, rows, cells, weight), found[weight][0]
    known = examples.known[:, rows].T[:, :, None]
    details, predicted = (
        np.where(known, each, np.nan).swapaxes(0, 1)[:, cells >= 0]
        for each in (targets, ridge.held_out(predictors, targets, penalty, ridge.halves(examples.folds)))
    )
    return Trial(penalty=penalty, step_weight=weight, details=details, predicted=predicted)


def regress(examples: Examples, trial: Trial, probes: np.ndarray) -> tuple[Regression, np.ndarray]:
    """The regression on all the examples, and (P, N) held-out predictions for the slices with these indices."""
    region, size = examples.region, examples.details.shape[1]
    count = 1 + sum(min(most, region.nearest.shape[1]) for most in (DETAILS, STEPS))
    coefficients, predicted = large_array(count, size), np.zeros((len(probes), size), np.float32)
    folds = ridge.testing(examples.folds, probes)
    for rows in _chunks(region, max(len(examples.values), count), count):
        cells = _cells_of(region, rows)
        (predictors, targets), real = _tables(examples, rows, cells, trial.step_weight), cells >= 0
        coefficients[:, cells[real]] = ridge.coefficients(predictors, targets, trial.penalty).swapaxes(0, 1)[:, real]
        held = ridge.held_out(predictors, targets, trial.penalty, folds)
        predicted[:, cells[real]] = held[:, probes].swapaxes(0, 1)[:, real]
    return Regression(coefficients, trial.step_weight), predicted


def _predictors(
    region: Region, values: np.ndarray, detail: np.ndarray, *, rows: np.ndarray, step_weight: float
) -> np.ndarray:
    """(T, r, k) from (T, R) values and their coarse detail. Far rows are scaled down, and so penalised more."""
    nearest, nearness = region.nearest[rows], region.nearness[rows]
    steps = (values[:, nearest[:, :STEPS]] - values[:, rows, None]) * nearness[:, :STEPS] * step_weight
    around = detail[:, nearest[:, :DETAILS]] * nearness[:, :DETAILS]
    return np.concatenate([1.5 * detail[:, rows, None], around, steps], axis=2)


def _tables(examples: Examples, rows: np.ndarray, cells: np.ndarray, weight: float) -> tuple[np.ndarray, np.ndarray]:
    """(r, T, k) predictors and (r, T, c) targets for (r, c) cells, with zeros for what is unknown."""
    known = examples.known[:, rows, None]
    predictors = _predictors(examples.region, examples.values, examples.coarse_details, rows=rows, step_weight=weight)
    targets = examples.details[:, cells] * (known & (cells >= 0))
    predictors, targets = (np.ascontiguousarray(each.swapaxes(0, 1), float) for each in (predictors * known, targets))
    return predictors, targets


def _cells_of(region: Region, rows: np.ndarray) -> np.ndarray:
    """(r, c) the cells that weigh most in each of the sorted rows, padded with -1."""
    order, starts = region.cells_by_row
    counts = np.diff(starts)[rows]
    steps = np.arange(max(counts.max(), 1))
    return np.where(steps < counts[:, None], order[np.minimum(starts[rows, None] + steps, len(order) - 1)], -1)


def _chunks(region: Region, length: int, width: int) -> Iterator[np.ndarray]:
    """Rows, for tables that are that long, and at least that wide."""
    step = max(int(CHUNK_VALUES / (length * max(np.diff(region.cells_by_row[1]).max(), width))), 1)
    return (np.arange(start, min(start + step, region.size)) for start in range(0, region.size, step))
