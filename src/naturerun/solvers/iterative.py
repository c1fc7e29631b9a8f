"""A local prior given its coarse means, by projected conjugate gradients (Gould, Hribar and Nocedal 2001).

It needs no factor of the precision, so it is the quickest way to a few members. The number of steps grows with the
number of fine cells in a coarse one, and much faster in gaps or among slender cells.
"""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from naturerun.linalg import Cholesky, dissect
from naturerun.linalg.jit import compiled
from naturerun.memo import kept_with
from naturerun.parallel import parallel_map
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.direct import DirectSolver
from naturerun.solvers.interface import LocalPrior, Solution
from naturerun.solvers.noise import BLOCK, NoiseSource

log = logging.getLogger(__name__)

STRIDE = 10  # steps between tests of convergence
TOLERANCE = 1.2e-2  # the most that any cell may move in one stride, in its sd given all the other cells
MAX_STRIDES = 100
SINGLE_DIGITS = 1e-5  # once the moves have shrunk by this much, the residual is renewed in double precision


class IterativeSolver:
    """Y given A Y = values. It has no standard deviation of its own, and factorises for that or if it stalls."""

    batch = BLOCK

    def __init__(self, constraint: Constraint, prior: LocalPrior, values: np.ndarray) -> None:
        self.constraint, self.prior, self.values = constraint, prior, values
        # The unknowns are scaled so that the precision has a unit diagonal.
        root = prior.root
        self._scale = scale = 1 / np.sqrt(np.bincount(root.indices, root.data**2, root.shape[1]))
        self._root = sparse.csr_array((root.data * scale[root.indices], root.indices, root.indptr), root.shape)
        order = kept_with(constraint, "row_order", lambda: dissect(constraint.outer, constraint.centres).order)
        rows = constraint.matrix[order]
        rows.data *= scale[rows.indices]
        rows.data /= np.repeat(np.sqrt(np.add.reduceat(rows.data**2, rows.indptr[:-1])), np.diff(rows.indptr))
        self._rows = rows
        self._outer = Cholesky(rows @ rows.T.tocsr(), np.arange(len(order)))
        lower = self._outer.lower()
        lower.data[abs(lower.data) < 1e-7] = 0  # most of the fill has faded to nothing
        lower.eliminate_zeros()
        lower.sort_indices()
        lower.data[lower.indptr[:-1]] **= -1
        single = self._root.astype(np.float32, copy=False)
        entries = rows.T.tocsr().tocoo()  # in the order of the cells, which is the order in memory
        weights = entries.row.astype(np.uint32), entries.col.astype(np.uint32), entries.data.astype(np.float32)
        self._operators = _single(single), _single(single.T.tocsr()), weights, _single(lower)

    def solve(self, noise: NoiseSource, members: range, sd: bool) -> Solution:
        if not sd:
            wanted = [None, *members]
            pairs = [wanted[start : start + 2] for start in range(0, len(wanted), 2)]
            solved = list(parallel_map(lambda pair: self._solve_pair(noise, pair), pairs, len(pairs)))
            if all(pair is not None for pair in solved):
                first, *errors = (field for pair in solved if pair is not None for field in pair)
                mean = self.constraint.enforce(self.prior.trend + first, self.values)
                return Solution(
                    mean, None, np.array([self.constraint.enforce(mean + each, self.values) for each in errors])
                )
            log.info("conjugate gradients converge too slowly on this field, so it is factorised instead")
        return DirectSolver(self.constraint, self.prior, self.values).solve(noise, members, sd)

    def draw(self, noise: NoiseSource, members: range) -> np.ndarray:
        return self.solve(noise, members, sd=False).members

    def _solve_pair(self, noise: NoiseSource, pair: list[int | None]) -> np.ndarray | None:
        """(len(pair), N) the mean less the trend for None, and else a member less the mean. Each is by itself."""
        size = self.constraint.mesh.size
        fields, white = np.zeros((2, size, 2))
        for column, member in enumerate(pair):
            if member is None:
                residuals = self.values - self.constraint.matrix @ self.prior.trend
                fields[:, column] = self._blocky(residuals) / self._scale
            else:
                white[:, column] = noise.field(0, member, size)
        # Arrays that lie a whole number of pages apart get in each other's way in the processor's cache.
        change, residual, direction, scratch = np.zeros((4, size + (136 - size) % 512, 2), np.float32)[:, :size]
        multipliers = np.empty((len(self.values), 2), np.float32)
        squares, first_move = np.zeros(2), np.zeros(2)
        active = np.arange(2) < len(pair)
        stale = active.copy()
        for _ in range(MAX_STRIDES):
            for column in np.flatnonzero(stale).tolist():
                exact = self._root.T @ (white[:, column] - self._root @ fields[:, column])
                exact -= self._rows.T @ self._outer.solve(self._rows @ exact)
                residual[:, column] = direction[:, column] = exact
                squares[column], first_move[column] = exact @ exact, 0
            change[:] = 0
            _stride(self._operators, change, residual, direction, scratch, multipliers, squares, active)
            fields += change
            moves = np.array([abs(change[:, column]).max() for column in range(2)])
            first_move = np.maximum(first_move, moves)
            stale = active & (moves < SINGLE_DIGITS * first_move)
            active &= stale | ~(moves < TOLERANCE)
            if not active.any():
                return (fields * self._scale[:, None]).T[: len(pair)]
        return None

    def _blocky(self, residuals: np.ndarray) -> np.ndarray:
        """(N,) a start with the right means."""
        matrix = self.constraint.matrix
        return self.constraint.enforce((matrix.T @ residuals) / np.maximum(matrix.sum(axis=0), 1e-300), residuals)


def _single(matrix: sparse.csr_array | sparse.csc_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unsigned indices spare the kernel a test for negative ones."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(np.float32, copy=False)


@compiled
def _stride(
    operators: tuple,
    x: np.ndarray,
    r: np.ndarray,
    p: np.ndarray,
    t: np.ndarray,
    u: np.ndarray,
    squares: np.ndarray,
    active: np.ndarray,
) -> None:
    """STRIDE steps for two columns, side by side since fetching the matrices costs more than the arithmetic."""
    root, root_transposed, (cell, row, share), lower = operators
    zero: Any = np.float32(0)
    count = len(u)
    for _ in range(STRIDE):
        starts, at, weights = root
        curve0 = curve1 = 1e-300
        for i in range(len(x)):
            a = b = zero
            for k in range(starts[i], starts[i + 1]):
                a, b = a + weights[k] * p[at[k], 0], b + weights[k] * p[at[k], 1]
            t[i, 0], t[i, 1] = a, b
            curve0, curve1 = curve0 + a * a, curve1 + b * b
        step0, step1 = np.float32(active[0] * squares[0] / curve0), np.float32(active[1] * squares[1] / curve1)
        starts, at, weights = root_transposed
        new0 = new1 = 0.0
        for i in range(len(x)):
            a = b = zero
            for k in range(starts[i], starts[i + 1]):
                a, b = a + weights[k] * t[at[k], 0], b + weights[k] * t[at[k], 1]
            r[i, 0], r[i, 1] = a, b = r[i, 0] - step0 * a, r[i, 1] - step1 * b
            new0, new1 = new0 + a * a, new1 + b * b
        # Project: r -= A' (L L')^-1 A r, which takes |L^-1 A r|^2 off its square. L's diagonal is held inverted.
        for i in range(count):
            u[i, 0] = u[i, 1] = zero
        for k in range(len(share)):
            a, b = share[k] * r[cell[k], 0], share[k] * r[cell[k], 1]
            u[row[k], 0], u[row[k], 1] = u[row[k], 0] + a, u[row[k], 1] + b
        starts, at, weights = lower
        for i in range(count):
            u[i, 0], u[i, 1] = a, b = u[i, 0] * weights[starts[i]], u[i, 1] * weights[starts[i]]
            new0, new1 = new0 - a * a, new1 - b * b
            for k in range(np.uint32(starts[i] + 1), starts[i + 1]):
                u[at[k], 0], u[at[k], 1] = u[at[k], 0] - weights[k] * a, u[at[k], 1] - weights[k] * b
        for i in range(count - 1, -1, -1):
            a, b = u[i, 0], u[i, 1]
            for k in range(np.uint32(starts[i] + 1), starts[i + 1]):
                a, b = a - weights[k] * u[at[k], 0], b - weights[k] * u[at[k], 1]
            u[i, 0], u[i, 1] = a * weights[starts[i]], b * weights[starts[i]]
        for k in range(len(share)):
            a, b = share[k] * u[row[k], 0], share[k] * u[row[k], 1]
            r[cell[k], 0], r[cell[k], 1] = r[cell[k], 0] - a, r[cell[k], 1] - b
        keep0 = np.float32(active[0] * new0 / (squares[0] + 1e-300))
        keep1 = np.float32(active[1] * new1 / (squares[1] + 1e-300))
        squares[0], squares[1] = new0, new1
        for i in range(len(x)):
            x[i, 0], x[i, 1] = x[i, 0] + step0 * p[i, 0], x[i, 1] + step1 * p[i, 1]
            p[i, 0], p[i, 1] = r[i, 0] + keep0 * p[i, 0], r[i, 1] + keep1 * p[i, 1]
