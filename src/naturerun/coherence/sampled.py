"""Put a fine sample's correlations in time in the place of those that the coarse field suggests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from naturerun.coherence.fitting import Coherence, fit_times
from naturerun.coherence.spectrum import Spectrum

LAGS = np.unique(np.r_[np.arange(1, 49), np.geomspace(48, 480, 40).round()])  # in steps
INFORMATIVE = (0.01, 0.9995)  # correlations whose logarithms can be compared
LEAST_NOVELTY = 0.1  # of a variable's variance, that its own source must have to be solved for


@dataclass(frozen=True)
class Measured:
    """lags, correlations: (k,) of pairs of a sample's slices, in the input's unit of time.

    cover: the share of the input's cells that they speak for.
    """

    lags: np.ndarray
    correlations: np.ndarray
    cover: float


def with_measured(
    coherence: Coherence, variable: int, measured: Mapping[int, Measured], levels: np.ndarray
) -> Coherence:
    """measured: at some levels, which stand for all the (n,) `levels` that the sample has.

    The coarse field's correlation is raised to the power that gives the sample's. At lags that the sample is too short
    or too sparse to show, the nearest power holds.
    """
    axes, lags = coherence.axes, coherence.axes.step * LAGS
    curves = np.column_stack([coherence.in_time(variable, lag) for lag in lags])
    powers = np.array([_powers(coherence, variable, level, each) for level, each in measured.items()])
    powers = np.column_stack([np.interp(levels, list(measured), column) for column in powers.T])
    cover = np.interp(levels, list(measured), [each.cover for each in measured.values()])[:, None]
    change = np.zeros(curves.shape)
    change[levels] = cover * (np.clip(curves[levels], *INFORMATIVE) ** powers - curves[levels])
    # The sources of the variables before this one stay as they are, so its own must make the whole change.
    source, novelty = coherence.sources[variable], coherence.mixing[:, variable, variable, None] ** 2
    wanted = np.column_stack([source.in_time(lag) for lag in lags]) + change / np.maximum(novelty, LEAST_NOVELTY)
    slow, quick, shares = fit_times(lags, np.clip(wanted, 0, 1), axes)
    sources = list(coherence.sources)
    sources[variable] = replace(source, slow=slow, quick=quick, slow_share=shares)
    return replace(coherence, sources=sources)


def _powers(coherence: Coherence, variable: int, level: int, measured: Measured) -> np.ndarray:
    """At each of LAGS. The longest lags of a sample have too few pairs to count."""
    axes, shortest = coherence.axes, measured.lags.min()
    spectrum = Spectrum.fit(measured.lags, measured.correlations, step=shortest, day=axes.day)
    lags = np.clip(axes.step * LAGS, shortest, max(measured.lags.max() / 2, shortest))
    coarse = np.array([coherence.in_time(variable, lag)[level] for lag in lags])
    return np.log(np.clip(spectrum.correlation(lags), *INFORMATIVE)) / np.log(np.clip(coarse, *INFORMATIVE))
