"""Give each sounding its weights over the run's levels: a kernel's, a point's or the plain column's."""

import logging
from collections.abc import Iterator

import numpy as np

from naturerun.observing.pressure import Pressures
from naturerun.observing.soundings import Soundings, Status

log = logging.getLogger(__name__)

CHUNK = 1000  # soundings at a time, which keeps their overlaps of levels in the processor's cache
WHOLE_COLUMN = 150.0  # hPa: a run whose top is below this misses much of a column


def level_weights(soundings: Soundings, pressures: Pressures, status: np.ndarray) -> np.ndarray:
    """(L, n) in the order of the run's levels. Marks in `status`, (n,), the soundings that are outside them."""
    weights = np.zeros((len(pressures.order), len(soundings)))
    used = status == Status.OBSERVED
    plain, tops = used.copy(), []
    for kernel in soundings.kernels:
        plain[kernel.rows] = False
        for at in _chunks(used[kernel.rows]):
            column = pressures.column(kernel.rows[at])
            onto = column.onto_layers if kernel.on_layers else column.onto_levels
            weights[np.ix_(pressures.order, kernel.rows[at])] = onto(kernel.pressure[at], kernel.weights[at]).T
            tops.append(column.edges[:, 0].mean())
    point = plain & np.isfinite(soundings.pressure)
    for rows in _chunks(plain & ~point):
        column = pressures.column(rows)
        weights[np.ix_(pressures.order, rows)] = column.plain().T
        tops.append(column.edges[:, 0].mean())
    for rows in _chunks(point):
        column, pressure = pressures.column(rows), soundings.pressure[rows]
        weights[np.ix_(pressures.order, rows)] = column.onto_levels(pressure[:, None], np.ones((len(rows), 1))).T
        status[rows[~column.holds(pressure)]] = Status.OUTSIDE_LEVELS
    if tops and (top := np.mean(tops)) > WHOLE_COLUMN:
        log.warning(
            "the run's levels end at %.0f hPa: a plain column ends there, and a kernel sees the top level above it", top
        )
    return weights


def _chunks(chosen: np.ndarray) -> Iterator[np.ndarray]:
    rows = np.flatnonzero(chosen)
    return (rows[start : start + CHUNK] for start in range(0, len(rows), CHUNK))
