"""Read a field under the soundings: each slice that one of them needs, once, and no other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from naturerun.observing.footprints import footprint_means
from naturerun.progress import progress

Reader = Callable[[int, int], np.ndarray]  # the indices of a time and a level, to that slice's values


@dataclass(frozen=True)
class Overpass:
    """The soundings `rows`, (k,), that need the slices of one time, with that time's (k,) share of each."""

    time: int
    rows: np.ndarray
    shares: np.ndarray
    footprints: sparse.csr_array
    totals: np.ndarray

    def sample(self, read: Reader, level: int) -> np.ndarray:
        return self.shares * footprint_means(self.footprints, self.totals, read(self.time, level))


def overpasses(footprints: sparse.csr_array, times: sparse.csr_array, used: np.ndarray) -> Iterator[Overpass]:
    """footprints: (n, cells) and times: (n, T) weights. used: (n,) which soundings to follow."""
    rows = np.flatnonzero(used)
    by_time = times[rows].tocsc()
    needed = np.flatnonzero(np.diff(by_time.indptr)).tolist()
    with progress("times", len(needed)) as bar:
        for time in needed:
            span = slice(*by_time.indptr[time : time + 2])
            under = footprints[at := rows[by_time.indices[span]]]
            yield Overpass(time, at, by_time.data[span], under, under.sum(axis=1))
            bar.update()


def sample_profiles(passes: Iterator[Overpass], read: Reader, out: np.ndarray) -> None:
    """Add each sounding's value at every level to `out`, (levels, n)."""
    for overpass in passes:
        for level, values in enumerate(out):
            values[overpass.rows] += overpass.sample(read, level)


def sample_columns(passes: Iterator[Overpass], fields: Sequence[Reader], heights: np.ndarray) -> np.ndarray:
    """(fields, n) sums over levels with the weights `heights`, (levels, n). A level without weight may be missing."""
    sums = np.zeros((len(fields), heights.shape[1]))
    for overpass in passes:
        for level in range(len(heights)):
            weights = heights[level, overpass.rows]
            if weights.any():
                for read, values in zip(fields, sums, strict=True):
                    values[overpass.rows] += np.where(weights == 0, 0, weights * overpass.sample(read, level))
    return sums
