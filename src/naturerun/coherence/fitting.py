"""Learn from the coarse field's own finest detail how detail correlates between slices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from naturerun.coherence.axes import Axes
from naturerun.coherence.spectrum import Spectrum
from naturerun.coherence.survey import Survey, correlations, evenly, surveyed_times
from naturerun.io.field import Field

SERIES_READS = 400  # of each variable, for the correlation in time
STACK_TIMES = 6  # at which every level is read
ALIKE = (0.02, 0.999)  # the least and the most correlation that sets the distance between two levels
RIDGE = 1e-3  # keeps variables that are alike from being taken as the same


@dataclass(frozen=True)
class Stack:
    """positions: (n,) of its levels, further apart where they are less alike. spectrum: over those.

    signs: (n,) which change between levels whose detail is opposed.
    """

    positions: np.ndarray
    spectrum: Spectrum
    signs: np.ndarray

    def phases(self, level: int) -> np.ndarray:
        return self.spectrum.phases(self.positions[level]) + np.float32(np.pi * (self.signs[level] < 0))

    def between_neighbours(self) -> np.ndarray:
        return self.spectrum.correlation(np.diff(self.positions)) * self.signs[1:] * self.signs[:-1]


@dataclass(frozen=True)
class Source:
    """One independent series of noise: the sum of a slow and a quick wave.

    slow_share: (levels,) of the variance, along the first stack. stacks: by dimension.
    """

    slow: Spectrum
    quick: Spectrum
    slow_share: np.ndarray
    stacks: dict[str, Stack]

    def in_time(self, lag: float) -> np.ndarray:
        """(levels,) the correlation at a lag."""
        return self.slow_share * self.slow.correlation(lag) + (1 - self.slow_share) * self.quick.correlation(lag)


@dataclass(frozen=True)
class Coherence:
    """mixing: (levels, V, V) lower triangular, with rows of length one. It makes each variable's noise from the
    sources, of which there is one for each variable: what is new in it, given those before.
    """

    axes: Axes
    mixing: np.ndarray
    sources: Sequence[Source]

    def level(self, indices: Mapping[str, int]) -> int:
        return indices[self.axes.stacks[0]] if self.axes.stacks else 0

    def in_time(self, variable: int, lag: float) -> np.ndarray:
        """(levels,) a variable's correlation at a lag."""
        return sum(self.mixing[:, variable, k] ** 2 * source.in_time(lag) for k, source in enumerate(self.sources))

    def in_stack(self, variable: int, dim: str) -> np.ndarray:
        """(n - 1,) a variable's correlation between each level and the next."""
        own = self.mixing[:, variable]
        shares = own[1:] * own[:-1] if dim == self.axes.stacks[0] else (own**2).mean(axis=0, keepdims=True)
        return sum(shares[:, k] * source.stacks[dim].between_neighbours() for k, source in enumerate(self.sources))

    def between_variables(self) -> np.ndarray:
        """(levels, V, V)."""
        return self.mixing @ self.mixing.swapaxes(1, 2)


def fit_coherence(fields: Sequence[Field]) -> Coherence | None:
    """None if there is nothing to correlate. It reads the same slices whatever is selected."""
    axes = Axes.of(fields[0])
    if not (axes.clock or axes.stacks or fields[1:]):
        return None
    survey, first = Survey(fields), axes.stacks[0] if axes.stacks else None
    levels = axes.sizes[first] if first else 1

    def read(dim: str | None, along: np.ndarray, times: np.ndarray, level: int = 0) -> np.ndarray:
        """(times, along, V, cells)."""
        fixed: dict[str | None, int] = {first: level}
        at = [[fixed | {axes.clock: time, dim: index} for index in along] for time in times]
        return np.array(
            [[survey.details({key: int(k) for key, k in each.items() if key}) for each in row] for row in at]
        )

    moments = evenly(len(axes.times), STACK_TIMES if first else 4 * STACK_TIMES)
    profiles = read(first, np.arange(levels), moments)
    between = np.array([_mean([correlations(each) for each in profiles[:, level]]) for level in range(levels)])
    # One level's few cells measure these poorly, so each is pooled with its neighbours.
    mixing = np.array([_mixing(_mean([between[k], *between[max(k - 1, 0) : k + 2]])) for k in range(levels)])
    stacks: list[dict[str, Stack]] = [{} for _ in fields]
    for dim in axes.stacks:
        details = profiles if dim == first else read(dim, np.arange(axes.sizes[dim]), moments)
        novel = _unmix(mixing if dim == first else mixing[:1], details)
        for k, found in enumerate(stacks):
            found[dim] = _fit_stack(_mean([correlations(each[:, k]) for each in novel]))
    times = surveyed_times(len(axes.times))
    chosen = evenly(levels, max(SERIES_READS // len(times), 1) if axes.clock else 1)
    series = [_unmix(mixing[[level]], read(first, np.array([level]), times))[:, 0] for level in chosen]
    pairs, sources = np.triu_indices(len(times), 1), []
    lags = abs(axes.times[times[pairs[1]]] - axes.times[times[pairs[0]]])
    for k, found in enumerate(stacks):
        slow, quick, shares = fit_times(lags, np.array([correlations(each[:, k])[pairs] for each in series]), axes)
        sources.append(Source(slow, quick, slow_share=np.interp(np.arange(levels), chosen, shares), stacks=found))
    return Coherence(axes, mixing, sources)


def _mean(matrices: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Over the first axis, of the entries that are known."""
    counts = np.isfinite(matrices).sum(axis=0)
    return np.where(counts > 0, np.nansum(matrices, axis=0) / np.maximum(counts, 1), np.nan)


def _mixing(correlation: np.ndarray) -> np.ndarray:
    """(V, V) a lower triangular root of a correlation matrix, in which NaN counts as none."""
    matrix = np.nan_to_num(correlation)
    np.fill_diagonal(matrix, 1)
    # Pairs that were measured on different cells need not agree with each other.
    lift = RIDGE + max(-np.linalg.eigvalsh(matrix)[0], 0)
    lower = np.linalg.cholesky(matrix + lift * np.eye(len(matrix)))
    return lower / np.linalg.norm(lower, axis=1, keepdims=True)


def _unmix(mixing: np.ndarray, details: np.ndarray) -> np.ndarray:
    """What is new in each variable of (times, levels, V, cells) details."""
    novel = np.linalg.inv(mixing).astype(np.float32) @ np.nan_to_num(details)
    novel[:, :, 0] = details[:, :, 0]
    return np.where(np.isfinite(details), novel, np.nan)


def _fit_stack(matrix: np.ndarray) -> Stack:
    """From (n, n) correlations. A level that tells nothing, such as an empty one, is as far off as is usual."""
    gaps = -np.log(np.clip(abs(np.diagonal(matrix, 1)), *ALIKE))
    signs = np.r_[1, np.cumprod(np.where(np.diagonal(matrix, 1) < 0, -1, 1))]
    gaps[np.isnan(gaps)] = np.nanmedian(gaps) if np.isfinite(gaps).any() else -np.log(ALIKE[0])
    positions, pairs = np.r_[0, np.cumsum(gaps)], np.triu_indices(len(matrix), 1)
    lags = positions[pairs[1]] - positions[pairs[0]]
    return Stack(
        positions, Spectrum.fit(lags, (matrix * np.outer(signs, signs))[pairs], step=float(np.median(gaps))), signs
    )


def fit_times(lags: np.ndarray, measured: np.ndarray, axes: Axes) -> tuple[Spectrum, Spectrum, np.ndarray]:
    """From (levels, k) correlations at (k,) lags: spectra of the most and least lasting levels, and the shares."""
    short = lags <= 1.5 * axes.step
    lasting = _mean(measured[:, short].T)
    ranked = [level for level in np.argsort(lasting) if np.isfinite(lasting[level])] or [0]
    slow, quick = (
        Spectrum.fit(lags, measured[level], step=axes.step, day=axes.day) for level in (ranked[-1], ranked[0])
    )
    low, high = lasting[ranked[0]], lasting[ranked[-1]]
    shares = np.nan_to_num((lasting - low) / (high - low), nan=0.5) if high > low + 0.01 else np.full(len(lasting), 0.5)
    return slow, quick, shares
