"""The aggregation matrix A, which averages fine cells into coarse ones, by their centres or by their overlaps."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# A coarse pattern that is spread evenly over the fine cells and averaged back must keep this share of itself, or the
# fine field would have to swing wildly to give the means.
LEAST_KEPT = 0.1
# That is certain if each row alone keeps this much, for the rows are then diagonally dominant.
SAFE_SHARE = (1 + LEAST_KEPT) / 2
BOLD_SHARE = 0.45  # mostly enough where a row loses its share to neighbours on all sides
FEW_GROUPED = 0.2  # of the rows, below which a bolder choice is not worth testing
WHOLE = 0.999  # of an input cell's area, for the fine cells to count as covering it


@dataclass(frozen=True)
class Aggregation:
    """matrix: (R, N) weights, each row summing to one. sizes: (R,) the area that a row averages over.

    groups: (R, M) the weights of the coarse cells that a row stands for, which are several where they are narrow.
    """

    matrix: sparse.csr_array
    sizes: np.ndarray
    groups: sparse.csr_array

    @property
    def cells(self) -> np.ndarray:
        """(R,) the first coarse cell of each row."""
        return self.groups.indices[self.groups.indptr[:-1]]

    def values(self, coarse: np.ndarray) -> np.ndarray:
        """(R,) from (M,). Rounding takes none outside the range of its group."""
        own, starts = coarse[self.groups.indices], self.groups.indptr[:-1]
        if len(own) == len(starts):
            return own
        means = np.add.reduceat(own * self.groups.data, starts)
        return np.clip(means, np.minimum.reduceat(own, starts), np.maximum.reduceat(own, starts))


def aggregate(input_cell: np.ndarray, areas: np.ndarray, observed: np.ndarray | None = None) -> Aggregation:
    """Weight (N,) fine cells by area within the coarse cell that holds their centres, which is -1 for none.

    A coarse cell has a row only if it holds a centre and is true in `observed`.
    """
    used = input_cell >= 0
    if observed is not None:
        used &= observed[input_cell]
    fine = np.flatnonzero(used).astype(np.int32)
    present = np.bincount(input_cell[fine], minlength=0 if observed is None else len(observed)) > 0
    row = (np.cumsum(present, dtype=np.int32) - 1)[input_cell[fine]]
    sizes = np.bincount(row, areas[fine])
    matrix = sparse.csr_array((areas[fine] / sizes[row], (row, fine)), shape=(len(sizes), len(input_cell)))
    return Aggregation(matrix, sizes, sparse.eye_array(len(present), format="csr")[np.flatnonzero(present)])


def aggregate_by_area(overlaps: sparse.csr_array, coarse_areas: np.ndarray, observed: np.ndarray) -> Aggregation:
    """Weight fine cells by their (N, M) overlaps with the observed coarse cells.

    Coarse cells that are too narrow for the fine ones to tell apart are joined with their neighbours, so that the
    total is kept. One that is too narrow because the fine grid only clips it is left out.
    """
    shared = overlaps.T.tocsr()
    covered = shared.sum(axis=1)
    cells = np.flatnonzero(observed & (covered > 0))
    clipped = covered[cells] < WHOLE * coarse_areas[cells]
    if clipped.any():
        cells = cells[~clipped | (_coupling(shared[cells]).diagonal() >= SAFE_SHARE * covered[cells])]
    shared, group = shared[cells], _narrow_groups(_coupling(shared[cells]))
    sizes = np.bincount(group, covered[cells])
    joined = sparse.csr_array(
        (1 / sizes[group], (group, np.arange(len(cells), dtype=np.int32))), (len(sizes), len(cells))
    )
    matrix = joined @ shared
    matrix.sort_indices()
    groups = sparse.csr_array((covered[cells] / sizes[group], (group, cells)), shape=(len(sizes), len(observed)))
    return Aggregation(matrix, sizes, groups)


def _coupling(shared: sparse.csr_array) -> sparse.csr_array:
    """(R, R) how much of a row's area goes to each row when it is spread evenly over its fine cells and back."""
    per_area = 1 / np.maximum(shared.sum(axis=0), 1e-300)
    return (shared @ sparse.diags_array(per_area)) @ shared.T.tocsr()


def _narrow_groups(coupling: sparse.csr_array) -> np.ndarray:
    """(R,) a group for each row."""
    if np.sum(coupling.diagonal() < SAFE_SHARE * coupling.sum(axis=1)) > FEW_GROUPED * coupling.shape[0]:
        group, joined = _pair_off(coupling, BOLD_SHARE)
        excess = sparse.csc_array(joined - sparse.diags_array(LEAST_KEPT * joined.sum(axis=1)))
        with suppress(RuntimeError):  # a zero pivot
            factor = splu(excess, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            if (factor.U.diagonal() > 0).all():
                return group
    return _pair_off(coupling, SAFE_SHARE)[0]


def _weak(coupling: sparse.csr_array, least_share: float) -> np.ndarray:
    """(R,) the rows that keep too little, or that a stripe across their closest neighbours would all but cancel."""
    own, sizes = coupling.diagonal(), coupling.sum(axis=1)
    closest = (coupling - sparse.diags_array(own)).max(axis=1).toarray().ravel() if len(own) else own
    return (own < least_share * sizes) | ((own < SAFE_SHARE * sizes) & (own - 2 * closest < LEAST_KEPT * sizes))


def _pair_off(coupling: sparse.csr_array, least_share: float) -> tuple[np.ndarray, sparse.csr_array]:
    """Join weak rows in pairs, the most tightly coupled first, until none is left. Also gives the groups' coupling."""
    group = np.arange(coupling.shape[0], dtype=np.int32)
    while (weak := _weak(coupling, least_share)).any():
        sizes = coupling.sum(axis=1)
        links = sparse.triu(coupling, 1, format="coo")
        wanted = weak[links.row] | weak[links.col]
        first, second = links.row[wanted], links.col[wanted]
        # A sound row is given up only to one that has no weak neighbour left.
        both = weak[first] & weak[second]
        # In single precision, equal couplings tie whatever the rounding.
        strength = (links.data[wanted] / np.sqrt(sizes[first] * sizes[second])).astype(np.float32)
        order = np.lexsort((second, first, -strength))
        patient = np.zeros(len(sizes), bool)
        patient[first[both]] = patient[second[both]] = True
        order = order[both[order] | ~(patient[first] | patient[second])[order]]
        partner = list(range(len(sizes)))
        free = [True] * len(sizes)
        for a, b in zip(first[order].tolist(), second[order].tolist(), strict=True):
            if free[a] and free[b]:
                partner[b], free[a], free[b] = a, False, False
        merged = np.unique(partner, return_inverse=True)[1].astype(np.int32)
        join = sparse.csr_array((np.ones(len(merged)), (merged, np.arange(len(merged), dtype=np.int32))))
        group, coupling = merged[group], join @ coupling @ join.T
    return group, coupling
