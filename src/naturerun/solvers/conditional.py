"""The fine field given its coarse means, for every model: Section 2.3 and Algorithm 1."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from naturerun.models.lowrank.em import Effects, State, expect
from naturerun.progress import progress
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.gram import MarkovGram
from naturerun.solvers.markov import MarkovPosterior

# Members are solved this many at a time, each always in the same column, so that not even
# their rounding depends on which others were asked for.
BLOCK = 8

Values = np.ndarray | float


@dataclass(frozen=True)
class Prior:
    """Y = trend + S eta + delta + eps on N cells.

    precision: (N, N) Q, of delta. root: makes an (N, N) R with R'R = Q, which only members need.
    nugget: the variance of eps. basis: (N, r) S, if any. k_root: (r, r) F, with cov(eta) = F F'.
    """

    trend: np.ndarray
    precision: sparse.csr_array
    root: Callable[[], sparse.csr_array]
    nugget: float = 0.0
    basis: sparse.csr_array | None = None
    k_root: np.ndarray | None = None


@dataclass(frozen=True)
class Noise:
    """Standard normals that depend only on the key and the member."""

    key: tuple[int, ...]

    def normals(self, term: int, members: range, size: int, cells: np.ndarray | None = None) -> np.ndarray:
        """(size, BLOCK), or its rows `cells`, with member k in column k % BLOCK and zeros in the other columns."""
        block = np.zeros((BLOCK, size if cells is None else len(cells)))
        for member in members:
            seed = np.random.SeedSequence(self.key[0], spawn_key=(*self.key[1:], member, term))
            drawn = np.random.default_rng(seed).standard_normal(size)
            block[member % BLOCK] = drawn if cells is None else drawn[cells]
        return np.ascontiguousarray(block.T)


@dataclass(frozen=True)
class Solution:
    """mean: (N,). sd: (N,) or None. members: (k, N)."""

    mean: np.ndarray
    sd: np.ndarray | None
    members: np.ndarray


def blocks(members: range, size: int = BLOCK) -> Iterator[range]:
    """The members in runs that end at multiples of `size`."""
    for start in range(members.start - members.start % size, members.stop, size):
        if part := range(max(start, members.start), min(start + size, members.stop)):
            yield part


class Conditional:
    """Y given A Y = values, for (M,) values."""

    batch = BLOCK  # how many members are worth asking for at once

    def __init__(self, constraint: Constraint, prior: Prior, values: np.ndarray) -> None:
        self.constraint, self.prior, self.values = constraint, prior, values
        self.markov = MarkovPosterior(constraint, prior.precision, prior.nugget)
        self._residuals = values - constraint.matrix @ prior.trend

    def solve(self, noise: Noise, members: range, sd: bool) -> Solution:
        # The variances come first, so that their workspace is gone before the factor is made.
        spread = self.sd() if sd else None
        return Solution(self.mean, spread, self.draw(noise, members))

    @cached_property
    def mean(self) -> np.ndarray:
        """(N,)."""
        return self._adjust(self._smooth_mean(), self.values[:, None])[:, 0]

    def sd(self) -> np.ndarray:
        """(N,) exact, with the parameters taken as known."""
        return np.sqrt(self.markov.variance() + self._low_rank_variance(self._adjust))

    def signal(self) -> tuple[np.ndarray, np.ndarray]:
        """(N,) mean and sd of Y - eps, for data in which the nugget is measurement error."""
        variance = self.markov.signal_variance() + self._low_rank_variance(self._krige)
        return self._krige(self._smooth_mean(), self.values[:, None])[:, 0], np.sqrt(variance)

    def draw(self, noise: Noise, members: range) -> np.ndarray:
        """(k, N) members by Algorithm 1: the mean, plus an unconditional draw less its own kriging.

        eta is drawn given the data, and the Markov field is drawn and adjusted in a single solve.
        """
        prior, size = self.prior, self.constraint.mesh.size
        drawn = np.empty((len(members), size))
        for part in blocks(members):
            rest = np.zeros((size, BLOCK))
            if prior.basis is not None:
                rest += prior.basis @ (self._effects.root @ noise.normals(1, part, prior.basis.shape[1]))
            if prior.nugget > 0:
                rest += np.sqrt(prior.nugget) * noise.normals(2, part, size)
            errors = self._adjust(rest, 0.0, self._root.T @ noise.normals(0, part, size))
            for member in part:
                drawn[member - members.start] = self.mean + errors[:, member % BLOCK]
        return drawn

    def _krige(self, fields: np.ndarray, values: Values, forcing: Values = 0.0) -> np.ndarray:
        """Add to (N, k) fields the Markov field that their misfit to `values` calls for."""
        return fields + self.markov.krige(values - self.constraint.matrix @ fields, forcing)

    def _adjust(self, fields: np.ndarray, values: Values, forcing: Values = 0.0) -> np.ndarray:
        """Add the white noise too, which makes up the rest of the misfit."""
        return self.constraint.enforce(self._krige(fields, values, forcing), values)

    def _smooth_mean(self) -> np.ndarray:
        trend, basis = self.prior.trend[:, None], self.prior.basis
        return trend if basis is None else trend + basis @ self._effects.mean[:, None]

    def _low_rank_variance(self, condition: Callable[[np.ndarray, float], np.ndarray]) -> np.ndarray:
        """(N,) what the uncertainty in eta adds, a few columns at a time so that nothing is N by r."""
        variance = np.zeros(self.constraint.mesh.size)
        if self.prior.basis is not None:
            root = self._effects.root
            with progress("standard deviations", len(root)) as bar:
                for part in blocks(range(len(root)), 2 * BLOCK):
                    errors = condition(self.prior.basis @ root[:, part], 0.0)
                    variance += np.einsum("nk,nk->n", errors, errors)
                    bar.update(len(part))
        return variance

    @cached_property
    def _root(self) -> sparse.csr_array:
        return self.prior.root()

    @cached_property
    def _effects(self) -> Effects:
        prior = self.prior
        assert prior.k_root is not None
        columns = sparse.hstack([self.constraint.matrix @ prior.basis, sparse.csr_array(self._residuals[:, None])])
        # The moments of eta do not depend on ln |Q|.
        gram = MarkovGram(self.constraint, [prior.precision], prior.nugget, columns)([1.0], 0.0)
        return expect(gram, State(np.zeros(0), prior.k_root))
