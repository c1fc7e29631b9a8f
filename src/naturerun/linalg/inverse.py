"""Selected entries of a sparse inverse: Takahashi's recursion on the dense blocks of a dissection tree.

The blocks are eliminated here with LAPACK. Copying a factor out of CHOLMOD or SuperLU instead would
hold it in memory three times over, and SuperLU drops entries of the pattern that happen to be zero.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from naturerun.linalg.cholesky import permute
from naturerun.linalg.dissection import Dissection, dissect
from naturerun.linalg.jit import compiled


@dataclass
class _Front:
    """A block of unknowns start:stop, and the later ones that it touches when it is eliminated."""

    start: int
    stop: int
    boundary: np.ndarray  # (b,) sorted positions
    inverse_root: np.ndarray  # (s, s) L^-1 of the block
    slope: np.ndarray  # (b, s) the block's regression on its boundary, negated
    children: list["_Front"] = field(default_factory=list)

    @property
    def positions(self) -> np.ndarray:
        return np.concatenate([np.arange(self.start, self.stop), self.boundary])


def quadratic_diagonal(matrix: sparse.sparray, rows: sparse.sparray, points: np.ndarray) -> np.ndarray:
    """(k,) the diagonal of rows matrix^-1 rows', for sparse (k, n) rows and unknowns at (n, 3) points."""
    if matrix.shape[0] == 0:
        return np.zeros(rows.shape[0])
    wanted = abs(rows).T @ abs(rows)
    covered = (matrix != 0).multiply(wanted).nnz == wanted.nnz
    tree = dissect(matrix if covered else abs(matrix) + wanted, points)
    inverse = sparse.tril(permute(wanted, tree.order), format="csc")
    for root in _eliminate(sparse.tril(permute(matrix, tree.order), format="csc"), inverse, tree):
        _invert(root, np.zeros((0, 0), order="F"), inverse)
    rows = sparse.csc_array(rows)[:, tree.order].tocsr()
    half = inverse - sparse.diags_array(inverse.diagonal() / 2)
    return 2 * np.asarray(rows.multiply(rows @ half).sum(axis=1)).ravel()


def _eliminate(lower: sparse.csc_matrix, wanted: sparse.csc_matrix, tree: Dissection) -> list[_Front]:
    """Multifrontal Cholesky, from the leaves up. Only lower triangles are kept up to date."""
    local = np.zeros(lower.shape[0], np.int64)
    pending: list[tuple[_Front, np.ndarray]] = []
    for first, start, stop in tree.nodes.tolist():
        updates = []
        while pending and pending[-1][0].start >= first:
            updates.append(pending.pop())
        touched = np.concatenate(
            [part.indices[part.indptr[start] : part.indptr[stop]] for part in (lower, wanted)]
            + [child.boundary for child, _ in updates]
        )
        boundary = np.unique(touched[touched >= stop])
        size = stop - start
        local[start:stop] = np.arange(size)
        local[boundary] = size + np.arange(len(boundary))
        dense = np.zeros((size + len(boundary),) * 2, order="F")
        entries = slice(lower.indptr[start], lower.indptr[stop])
        dense[local[lower.indices[entries]], _columns(lower, start, stop)] = lower.data[entries]
        for child, update in updates:
            if len(update):
                _extend_add(dense.T, update.T, local[child.boundary])
        root, failed = lapack.dpotrf(dense[:size, :size], lower=True)
        if failed:
            raise np.linalg.LinAlgError("the matrix is not positive definite")
        inverse_root, _ = lapack.dtrtri(root, lower=True, overwrite_c=True)
        slope, update = np.zeros((0, size)), np.zeros((0, 0))
        if len(boundary):
            panel = blas.dtrmm(1.0, inverse_root, dense[size:, :size], side=1, lower=True, trans_a=True)
            update = blas.dsyrk(-1.0, panel, 1.0, dense[size:, size:], lower=True)
            slope = blas.dtrmm(1.0, inverse_root, panel, side=1, lower=True, overwrite_b=True)
        children = [child for child, _ in updates]
        pending.append((_Front(start, stop, boundary, inverse_root, slope, children), update))
    return [front for front, _ in pending]


def _invert(front: _Front, outer: np.ndarray, wanted: sparse.csc_matrix) -> None:
    """Fill `wanted` for a subtree, given the lower triangle of the inverse on the front's boundary."""
    size, positions = front.stop - front.start, front.positions
    dense = np.empty((len(positions),) * 2, order="F")
    inner, _ = lapack.dlauum(front.inverse_root, lower=True, overwrite_c=True)
    if len(outer):
        cross = blas.dsymm(-1.0, outer, front.slope, lower=True)
        inner = blas.dgemm(-1.0, front.slope, cross, 1.0, inner, trans_a=True, overwrite_c=True)
        dense[size:, :size], dense[size:, size:] = cross, outer
    dense[:size, :size] = inner
    entries = slice(wanted.indptr[front.start], wanted.indptr[front.stop])
    at = np.searchsorted(positions, wanted.indices[entries])
    wanted.data[entries] = dense[at, _columns(wanted, front.start, front.stop)]
    while front.children:
        child = front.children.pop()
        _invert(child, _gather(dense.T, np.searchsorted(positions, child.boundary)).T, wanted)


def _columns(matrix: sparse.csc_matrix, start: int, stop: int) -> np.ndarray:
    return np.repeat(np.arange(stop - start), matrix.indptr[start + 1 : stop + 1] - matrix.indptr[start:stop])


@compiled
def _extend_add(upper: np.ndarray, update: np.ndarray, at: np.ndarray) -> None:
    for i in range(len(at)):
        for j in range(i, len(at)):
            upper[at[i], at[j]] += update[i, j]


@compiled
def _gather(upper: np.ndarray, at: np.ndarray) -> np.ndarray:
    block = np.empty((len(at), len(at)))
    for i in range(len(at)):
        for j in range(i, len(at)):
            block[i, j] = upper[at[i], at[j]]
    return block
