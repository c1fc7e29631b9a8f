"""The aggregation matrix A, which averages fine cells into the coarse cell that holds their centres."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Aggregation:
    """matrix: (M, N) weights, each row summing to one. cells: (M,) the coarse cell of each row."""

    matrix: sparse.csr_array
    cells: np.ndarray


def aggregate(input_cell: np.ndarray, areas: np.ndarray, observed: np.ndarray | None = None) -> Aggregation:
    """Weight (N,) fine cells by area within their coarse cell `input_cell`, which is -1 for none.

    A coarse cell has a row only if it holds a centre and is true in `observed`.
    """
    used = input_cell >= 0
    if observed is not None:
        used &= observed[input_cell]
    fine = np.flatnonzero(used).astype(np.int32)
    present = np.bincount(input_cell[fine]) > 0
    row = (np.cumsum(present, dtype=np.int32) - 1)[input_cell[fine]]
    weights = areas[fine] / np.bincount(row, areas[fine])[row]
    matrix = sparse.csr_array((weights, (row, fine)), shape=(int(present.sum()), len(input_cell)))
    return Aggregation(matrix, np.flatnonzero(present))
