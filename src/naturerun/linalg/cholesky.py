"""One sparse Cholesky interface over CHOLMOD and, where that is absent, SciPy's SuperLU."""

import functools
import logging
import os

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from naturerun.errors import InputError

try:
    from sksparse import cholmod
except ImportError:
    cholmod = None

log = logging.getLogger(__name__)


def backend() -> str:
    """'cholmod' or 'superlu': the best one installed, unless NATURERUN_BACKEND names one."""
    usable = hasattr(cholmod, "analyze")  # scikit-sparse 0.5 has another API
    name = os.environ.get("NATURERUN_BACKEND")
    if not name:
        if not usable:
            _announce_fallback()
        return "cholmod" if usable else "superlu"
    if name != "superlu" and not (name == "cholmod" and usable):
        raise InputError(f"NATURERUN_BACKEND={name}: use superlu, or cholmod with scikit-sparse 0.4 installed")
    return name


@functools.cache
def _announce_fallback() -> None:
    log.info("scikit-sparse 0.4 is not installed: using SciPy's SuperLU, which is slower than CHOLMOD")


class Cholesky:
    """The factorisation matrix[order][:, order] = L L' of a positive definite (n, n) matrix.

    Raises numpy.linalg.LinAlgError if the matrix is not positive definite.
    """

    def __init__(self, matrix: sparse.sparray, order: np.ndarray) -> None:
        self.order = order
        self._cholmod = self._superlu = None
        permuted = permute(matrix, order)
        if not np.isfinite(permuted.data).all():
            raise np.linalg.LinAlgError("the matrix has entries that are not finite")
        if len(order) == 0:
            return
        if backend() == "cholmod":
            try:
                self._cholmod = cholmod.cholesky(permuted, mode="supernodal", ordering_method="natural")
            except cholmod.CholmodNotPositiveDefiniteError as error:
                raise np.linalg.LinAlgError("the matrix is not positive definite") from error
            except (cholmod.CholmodOutOfMemoryError, cholmod.CholmodTooLargeError) as error:
                raise MemoryError("the sparse factor does not fit") from error
        else:
            try:
                self._superlu = splu(
                    permuted, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True}
                )
            except RuntimeError as error:
                raise np.linalg.LinAlgError("the matrix is singular") from error

    def solve(self, right: np.ndarray) -> np.ndarray:
        """matrix^-1 right, for `right` of shape (n,) or (n, k)."""
        solution = np.empty(right.shape)
        if self._cholmod is not None:
            solution[self.order] = self._cholmod(right[self.order])
        elif self._superlu is not None:
            solution[self.order] = self._superlu.solve(right[self.order])
        return solution

    def pivots(self) -> np.ndarray:
        """(n,) the squared diagonal of L."""
        if self._cholmod is not None:
            return self._cholmod.D()
        if self._superlu is None:
            return np.zeros(0)
        pivots = self._superlu.U.diagonal()
        if (pivots <= 0).any():
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        return pivots

    def logdet(self) -> float:
        return float(np.log(self.pivots()).sum())

    def lower(self) -> sparse.csc_array:
        """(n, n) a copy of L."""
        if self._cholmod is not None:
            return sparse.csc_array(self._cholmod.L())
        assert self._superlu is not None
        lower = sparse.csc_array(self._superlu.L, copy=True)
        lower.data *= np.repeat(np.sqrt(self.pivots()), np.diff(lower.indptr))
        return lower

    def root(self) -> sparse.csr_array:
        """(n, n) R with R'R = matrix."""
        upper = self.lower().T
        return sparse.csr_array((upper.data, self.order[upper.indices].astype(np.int32), upper.indptr))


def permute(matrix: sparse.sparray, order: np.ndarray) -> sparse.csc_matrix:
    """matrix[order][:, order] of a symmetric matrix, in the form that both libraries take."""
    rows = sparse.csr_array(matrix)[order]
    position = np.empty(len(order), np.int32)
    position[order] = np.arange(len(order))
    renumbered = (rows.data, position[rows.indices], rows.indptr.astype(np.int32))
    # Converting from rows to columns sorts the indices in linear time.
    return sparse.csr_matrix(renumbered, shape=matrix.shape).tocsc()
