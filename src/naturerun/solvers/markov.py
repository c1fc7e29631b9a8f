"""A Markov field with a sparse precision, conditioned on its noisy or exact coarse means.

The field delta has precision Q, and y = A (delta + eps) with white noise eps of variance `nugget`.
Throughout, D is the inverse of the covariance of y, as in the paper.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from naturerun.linalg import Cholesky, dissect, quadratic_diagonal
from naturerun.solvers.constraint import Constraint


class Unknowns:
    """What the data leave open: delta = spread y + basis u. With a nugget, the means are open too."""

    def __init__(self, constraint: Constraint, nugget: float) -> None:
        self.constraint = constraint
        mesh, roots = constraint.mesh, constraint.roots
        anchor = np.zeros(mesh.size)  # the precision with which the data hold each mean
        self.logdet_offset = -2 * constraint.transform_logdet
        if nugget > 0:
            cells = np.arange(mesh.size)
            anchor[roots] = 1 / (nugget * constraint.norms)
            self.logdet_offset -= np.log(anchor[roots]).sum()
        else:
            cells = np.delete(np.arange(mesh.size), roots)
        self.basis = constraint.transform[:, cells].tocsr()
        self.anchor = anchor[cells]
        self.points = (mesh.points[cells] + mesh.points[constraint.parents[cells]]) / 2


class MarkovPosterior:
    """delta given y. The factorisation is made on first use, once."""

    def __init__(self, constraint: Constraint, precision: sparse.csr_array, nugget: float = 0.0) -> None:
        self.constraint = constraint
        self.precision = precision
        self.nugget = nugget
        self.unknowns = Unknowns(constraint, nugget)
        self.matrix = self.unknowns.basis.T.tocsr() @ (precision @ self.unknowns.basis)
        if nugget > 0:
            self.matrix = self.matrix + sparse.diags_array(self.unknowns.anchor)

    @cached_property
    def factor(self) -> Cholesky:
        return Cholesky(self.matrix, dissect(self.matrix, self.unknowns.points).order)

    def krige(self, values: np.ndarray, forcing: np.ndarray | float = 0.0) -> np.ndarray:
        """(N, k) Q^-1 A' D values, the conditional mean for (M, k) values.

        With (N, k) forcing b, this is d + Q^-1 A' D (values - A d) for d = Q^-1 b: Algorithm 1's
        adjustment of an unconditional draw d, in one solve and without forming d.
        """
        start = self.constraint.spread @ values
        basis = self.unknowns.basis
        return start + basis @ self.factor.solve(basis.T @ (forcing - self.precision @ start))

    def variance(self) -> np.ndarray:
        """(N,) the conditional variance of delta + eps."""
        constraint, rows = self.constraint, self.unknowns.basis
        if self.nugget > 0:
            # The noise makes up the rest of each mean, so only departures from the mean vary.
            means = sparse.diags_array((self.unknowns.anchor > 0).astype(float))
            rows = rows - constraint.spread @ (constraint.matrix @ (rows @ means))
        leverage = constraint.weight * constraint.spread.sum(axis=1)
        variance = quadratic_diagonal(self.matrix, rows, self.unknowns.points)
        return np.maximum(variance + self.nugget * (1 - leverage), 0)

    def signal_variance(self) -> np.ndarray:
        """(N,) the conditional variance of delta alone."""
        return quadratic_diagonal(self.matrix, self.unknowns.basis, self.unknowns.points)
