"""V' D V and ln |D^-1|: all that the likelihood and EM need to know of the fine grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from naturerun.linalg import Factor
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.saddle import saddle_matrix


@dataclass(frozen=True)
class Gram:
    """matrix: (k, k) V' D V for (M, k) columns V. logdet: ln |D^-1|. count: M."""

    matrix: np.ndarray
    logdet: float
    count: int

    def scaled(self, scale: float) -> "Gram":
        """The same with the covariance D^-1 multiplied by `scale`."""
        return Gram(self.matrix / scale, self.logdet + self.count * np.log(scale), self.count)


def white_gram(columns: sparse.sparray, variances: np.ndarray) -> Gram:
    """For independent coarse values with (M,) variances."""
    matrix = columns.T @ (sparse.diags_array(1 / variances) @ columns)
    return Gram(matrix.toarray(), float(np.log(variances).sum()), len(variances))


def averaged_white_gram(constraint: Constraint, columns: sparse.sparray) -> Gram:
    """For the coarse means of white noise, whose covariance is A A'."""
    if constraint.disjoint:
        return white_gram(columns, constraint.norms)
    factor = Factor(_bordered(constraint.outer, columns), constraint.centres)
    return Gram(-factor.complement, factor.logdet(), len(constraint.norms))


class MarkovGram:
    """For any precision that is a weighted sum of fixed sparse terms.

    The columns border the saddle-point matrix. What elimination leaves in their corner is the Gram matrix, so one
    factorisation does every forward solve and uses their sparsity.
    """

    def __init__(
        self, constraint: Constraint, terms: list[sparse.csr_array], nugget: float, columns: sparse.sparray
    ) -> None:
        self._points, self._count = constraint.mesh.points, columns.shape[0]
        self._fixed = _bordered(saddle_matrix(constraint, sparse.csr_array(terms[0].shape), nugget), columns)
        self._terms = [sparse.csr_array(term, copy=True) for term in terms]
        for term in self._terms:
            term.resize(self._fixed.shape)

    def __call__(self, weights: list[float], precision_logdet: float) -> Gram:
        matrix = self._fixed
        for weight, term in zip(weights, self._terms, strict=True):
            matrix = matrix + weight * term
        factor = Factor(matrix, self._points, self._count)
        return Gram(factor.complement, factor.logdet() - precision_logdet, self._count)


def _bordered(matrix: sparse.csr_array, columns: sparse.sparray) -> sparse.csr_array:
    """[[matrix, B], [B', 0]], where B has the columns as its last rows."""
    padding = sparse.csr_array((matrix.shape[0] - columns.shape[0], columns.shape[1]))
    border = sparse.vstack([padding, sparse.csr_array(columns)], format="csr")
    corner = sparse.csr_array((columns.shape[1],) * 2)
    return sparse.block_array([[matrix, border], [border.T.tocsr(), corner]], format="csr")
