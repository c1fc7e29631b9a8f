"""A correlation function along one axis, as a mixture of frequencies.

A wave cos(phase + frequency x position) with a random phase and a random frequency has the correlation
E cos(frequency x lag), which by Bochner's theorem can be any stationary one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

TABLE = 4096  # frequencies that stand for a spectrum
LAG_BINS = 1.2  # lags within this ratio of each other are pooled
DAILY_DAMPING = 10  # days over which a daily cycle's pattern is forgotten


@dataclass(frozen=True)
class Spectrum:
    """frequencies: (TABLE,) equally likely, in radians for a unit of lag, and symmetric about zero."""

    frequencies: np.ndarray

    def correlation(self, lags: np.ndarray | float) -> np.ndarray:
        return np.cos(np.multiply.outer(lags, self.frequencies)).mean(axis=-1)

    def phases(self, position: float) -> np.ndarray:
        """(TABLE,) reduced in double precision, so that a long series loses no digits."""
        return (self.frequencies * position % (2 * np.pi)).astype(np.float32)

    @classmethod
    def fit(cls, lags: np.ndarray, correlations: np.ndarray, *, step: float, day: float | None = None) -> "Spectrum":
        """From the correlations of pairs at (k,) positive lags, with NaN for a pair that tells nothing.

        It mixes exponential and Gaussian decays of every speed, a part that stands still, and a daily cycle if `day`
        gives its length. step: the shortest lag that matters. With no pairs there is no correlation.
        """
        known = np.isfinite(correlations) & (lags > 0)
        lags, correlations = lags[known], correlations[known]
        longest = max(lags.max(initial=step), step)
        scales = np.geomspace(step / 2, 30 * longest, 2 + int(1.5 * np.log2(60 * longest / step)))
        parts = [
            _Part(step / 50),
            _Part(np.inf),
            *(_Part(scale, smooth) for scale in scales for smooth in (False, True)),
        ]
        if day and step < day / 3 and longest >= day:
            parts.append(_Part(DAILY_DAMPING * day, cycle=2 * np.pi / day))
        weights = np.eye(len(parts))[0]
        if len(lags):
            _, bins, counts = np.unique(
                np.round(np.log(lags / step) / np.log(LAG_BINS)), return_inverse=True, return_counts=True
            )
            columns = np.column_stack([*(part.correlation(lags) for part in parts), correlations, lags / step])
            pooled = np.stack([np.bincount(bins, column) / counts for column in columns.T], axis=1)
            # Short lags matter most, and are measured best. The last equation makes the weights add up to one.
            trust = (np.sqrt(counts / counts.max()) / np.sqrt(np.maximum(pooled[:, -1], 1)))[:, None]
            system = np.vstack([trust * pooled[:, :-1], np.full(len(parts) + 1, 100.0)])
            weights = optimize.nnls(system[:, :-1], system[:, -1], maxiter=50 * len(parts))[0]
        ends = np.round(np.cumsum(weights) / weights.sum() * TABLE / 2).astype(int)
        half = np.concatenate([part.draw(count) for part, count in zip(parts, np.diff(ends, prepend=0), strict=True)])
        return cls(np.r_[half, -half])


@dataclass(frozen=True)
class _Part:
    """The correlation exp(-lag / scale), or if smooth exp(-(lag / scale)^2), times cos(cycle x lag)."""

    scale: float
    smooth: bool = False
    cycle: float = 0.0

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        return np.exp(-((lags / self.scale) ** (2 if self.smooth else 1))) * np.cos(self.cycle * lags)

    def draw(self, count: int) -> np.ndarray:
        """(count,) evenly spaced quantiles of its frequencies, up to their sign."""
        shares = (np.arange(count) + 0.5) / max(count, 1)
        sizes = np.sqrt(2) * special.ndtri((1 + shares) / 2) if self.smooth else np.tan(np.pi / 2 * shares)
        return self.cycle + sizes / self.scale * (-1) ** np.arange(count)
