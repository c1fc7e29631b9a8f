"""V' D V and ln |D^-1|: all that the likelihood and EM need to know of the fine grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from naturerun.linalg import Cholesky, dissect
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.markov import Unknowns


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


class MarkovGram:
    """For any precision that is a weighted sum of fixed sparse terms.

    The columns border the conditioning system, and come last in its factorisation. What is left of their
    corner is the Gram matrix, so one factorisation does every forward solve and uses their sparsity.
    """

    def __init__(
        self, constraint: Constraint, terms: list[sparse.csr_array], nugget: float, columns: sparse.sparray
    ) -> None:
        self._count, self._width = columns.shape
        self._unknowns = Unknowns(constraint, nugget)
        vectors = sparse.hstack([self._unknowns.basis, constraint.spread @ columns.tocsr()], format="csr")
        self._terms = [vectors.T.tocsr() @ (term @ vectors) for term in terms]
        self._size = size = len(self._unknowns.points)
        pattern = sum(abs(term[:size, :size]) for term in self._terms)
        self._order = np.r_[dissect(pattern, self._unknowns.points).order, size + np.arange(self._width)]

    def __call__(self, weights: list[float], precision_logdet: float) -> Gram:
        size = self._size
        matrix = weights[0] * self._terms[0]
        for weight, term in zip(weights[1:], self._terms[1:], strict=True):
            matrix = matrix + weight * term
        # The Gram matrix may be singular, so its diagonal is raised for the factorisation.
        lift = matrix.diagonal()[size:]
        lift[lift <= 0] = 1
        factor = Cholesky(matrix + sparse.diags_array(np.r_[self._unknowns.anchor, lift]), self._order)
        corner = factor.lower()[:, size:][size:].toarray()
        logdet = np.log(factor.pivots()[:size]).sum() - precision_logdet + self._unknowns.logdet_offset
        return Gram(corner @ corner.T - np.diag(lift), float(logdet), self._count)
