"""A Markov field with a sparse precision, conditioned on its noisy or exact coarse means, for any weights.

The field delta has precision Q, and y = A (delta + eps) with white noise eps of variance `nugget`. Everything
comes from one factor of K = [[Q, A'], [A, -nugget A A']]. Unlike the paper's Woodbury form this does not divide by
the nugget. Throughout, D is the inverse of the covariance of y, as in the paper.
"""

import numpy as np
from scipy import sparse

from naturerun.linalg import Factor, quadratic_diagonal
from naturerun.solvers.constraint import Constraint


def saddle_matrix(constraint: Constraint, precision: sparse.csr_array, nugget: float) -> sparse.csr_array:
    """(N + M, N + M) K."""
    matrix, count = constraint.matrix, constraint.matrix.shape[0]
    noise = -nugget * constraint.outer if nugget > 0 else sparse.csr_array((count, count))
    return sparse.block_array([[sparse.csr_array(precision), matrix.T.tocsr()], [matrix, noise]], format="csr")


class SaddlePosterior:
    """delta given y. It factorises when made."""

    def __init__(self, constraint: Constraint, precision: sparse.csr_array, nugget: float = 0.0) -> None:
        self._constraint, self._nugget = constraint, nugget
        self._count, self._size = constraint.matrix.shape
        self._factor = Factor(saddle_matrix(constraint, precision, nugget), constraint.mesh.points, self._count)

    def krige(self, values: np.ndarray, forcing: np.ndarray | float = 0.0) -> np.ndarray:
        """(N, k) Q^-1 A' D values, the conditional mean for (M, k) values.

        With (N, k) forcing b, this is d + Q^-1 A' D (values - A d) for d = Q^-1 b: Algorithm 1's
        adjustment of an unconditional draw d, in one solve and without forming d.
        """
        right = np.empty((self._size + self._count, *values.shape[1:]))
        right[: self._size], right[self._size :] = forcing, values
        return self._factor.solve(right)[: self._size]

    def variance(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The conditional variance of delta + eps in some cells: nugget + r' K^-1 r for r = (e_i, -nugget A e_i)."""
        if self._nugget == 0:
            return self.signal_variance(cells)
        noise = -self._nugget * self._constraint.matrix.T.tocsr()
        rows = sparse.hstack([sparse.eye_array(self._size, format="csr"), noise], format="csr")
        return np.maximum(self._nugget + quadratic_diagonal(self._factor, rows[cells]), 0)

    def signal_variance(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The conditional variance of delta alone."""
        rows = sparse.eye_array(self._size, self._size + self._count, format="csr")
        return np.maximum(quadratic_diagonal(self._factor, rows[cells]), 0)
