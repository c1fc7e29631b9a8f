"""How detail carries on between slices, in the truth and in members. Detail is a field less the model's mean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from naturerun.validation.results import Validation

MOST_CELLS, MEMBERS = 10_000, 8  # of each slice, that are kept
MOST_LAG = 12


@dataclass(frozen=True)
class Detail:
    """values: (1 + MEMBERS, cells) the truth's and then members', each with a mean square of one; NaN where unknown.

    sizes: (1 + MEMBERS,) their root mean squares before.
    """

    values: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, result: Validation, model: str) -> "Detail":
        prediction, truth = result.predictions[model], result.truth.ravel()
        kept = np.random.default_rng(0).permutation(truth.size)[:MOST_CELLS]
        fields = np.vstack([truth, prediction.members[:MEMBERS].reshape(-1, truth.size) + 0 * truth])
        details = fields - prediction.mean.ravel()
        sizes = np.sqrt(np.nanmean(details**2, axis=1))
        return cls((details[:, kept] / np.maximum(sizes, 1e-300)[:, None]).astype(np.float32), sizes)


Run = Sequence[Detail | None]  # consecutive slices, with None for one that has nothing to score


def correlation(pairs: Sequence[tuple[Detail | None, Detail | None]]) -> tuple[float, float] | None:
    """The truth's and the members', over the cells that both of a pair have. None if there are none."""
    sums = np.zeros((3, 1 + MEMBERS))
    for first, second in pairs:
        if first and second:
            one, other = first.values + 0 * second.values, second.values + 0 * first.values
            sums += [np.nansum(product, axis=1, dtype=float) for product in (one * other, one**2, other**2)]
    return _truth_and_members(sums[0] / np.sqrt(sums[1] * sums[2])) if sums[1:].all() else None


def by_lag(runs: Sequence[Run]) -> dict[int, tuple[float, float]]:
    lags = range(1, min(MOST_LAG, max(map(len, runs)) - 1) + 1)
    found = {lag: correlation([pair for run in runs for pair in zip(run, run[lag:], strict=False)]) for lag in lags}
    return {lag: both for lag, both in found.items() if both}


def spread_of_mean(runs: Sequence[Run], *, scaled: bool) -> tuple[float, float] | None:
    """The root mean square of a run's mean detail, in the truth and in members. scaled: each slice to one, first."""
    squares = []
    for run in runs:
        details = np.array([each.values * (1 if scaled else each.sizes[:, None]) for each in run if each], float)
        if len(details) > 1 and (counts := np.isfinite(details[:, 0]).sum(axis=0)).any():
            squares.append(np.mean((np.nansum(details, axis=0)[:, counts > 0] / counts[counts > 0]) ** 2, axis=1))
    if not squares:
        return None
    truth, members = _truth_and_members(np.mean(squares, axis=0))
    return truth**0.5, members**0.5


def _truth_and_members(values: np.ndarray) -> tuple[float, float]:
    return float(values[0]), float(values[1:].mean())
