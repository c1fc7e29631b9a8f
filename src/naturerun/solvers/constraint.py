"""Coordinates in which the constraint A x = y holds by construction.

Within each coarse cell the fine cells are joined in a tree. Moving mass along one link leaves the
cell's mean alone, so the links are a sparse basis of the null space of A. Unlike the paper's Woodbury
form this does not divide by the nugget, and unlike a penalty on A'A it is exact and stays sparse
however many fine cells a coarse one holds.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from naturerun.grids.mesh import Mesh, edge_matrix


class Constraint:
    """An (M, N) matrix of positive weights on a mesh. No two rows may share a fine cell."""

    def __init__(self, mesh: Mesh, matrix: sparse.csr_array) -> None:
        if matrix.nnz and np.bincount(matrix.indices).max() > 1:
            raise ValueError("two coarse cells share a fine cell")
        self.mesh = mesh
        self.matrix = matrix
        self.norms = matrix.power(2).sum(axis=1)  # the diagonal of A A'
        self.spread = (matrix.T @ sparse.diags_array(1 / self.norms)).tocsr()  # A' (A A')^-1
        self.row = np.full(mesh.size, -1, np.int32)
        self.row[matrix.indices] = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        self.weight = matrix.sum(axis=0)

    def enforce(self, fields: np.ndarray, values: np.ndarray | float) -> np.ndarray:
        """The (N, k) fields nearest to the given ones whose means are the (M, k) values."""
        return fields + self.spread @ (values - self.matrix @ fields)

    @cached_property
    def centres(self) -> np.ndarray:
        """(M, 3) the weighted mean position of each row's fine cells, on the surface."""
        centres = self.matrix @ self.mesh.points
        return centres / np.linalg.norm(centres, axis=1, keepdims=True) if self.mesh.space.spherical else centres

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """(M, M) one where two coarse cells touch."""
        pairs = self.row[self.mesh.edges]
        pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs.min(axis=1) >= 0)]
        return (edge_matrix(pairs, len(self.norms)) > 0).astype(float)

    def smooth(self, values: np.ndarray, steps: int) -> np.ndarray:
        """Diffuse (M,) or (M, k) values among neighbours. The kernel's sd is sqrt(steps) / 2 coarse cells."""
        for _ in range(steps):
            values = self._diffusion @ values
        return values

    @cached_property
    def _diffusion(self) -> sparse.csr_array:
        weights = self.neighbours + 4 * sparse.eye_array(len(self.norms))
        return (sparse.diags_array(1 / weights.sum(axis=1)) @ weights).tocsr()

    @cached_property
    def roots(self) -> np.ndarray:
        """(M,) the most central fine cell of each row."""
        cells = self.matrix.indices
        offset = np.linalg.norm(self.mesh.points[cells] - self.centres[self.row[cells]], axis=1)
        return cells[np.lexsort((offset, self.row[cells]))[self.matrix.indptr[:-1]]]

    @cached_property
    def parents(self) -> np.ndarray:
        """(N,) each cell's next step towards its root. A root or unconstrained cell is its own parent."""
        size = self.mesh.size
        a, b = self.mesh.edges.T
        inner = (self.row[a] == self.row[b]) & (self.row[a] >= 0)
        # One extra node, joined to every root, lets a single search grow all the trees.
        ends = np.r_[a[inner], np.full(len(self.roots), size)], np.r_[b[inner], self.roots]
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size + 1, size + 1))
        parents = csgraph.breadth_first_order(graph, size, directed=False)[1][:size]
        stranded = np.flatnonzero((parents < 0) & (self.row >= 0))
        parents[stranded] = self.roots[self.row[stranded]]
        return np.where((parents < 0) | (parents == size), np.arange(size, dtype=np.int32), parents)

    @cached_property
    def transform(self) -> sparse.csc_array:
        """(N, N) T. Column j raises its row's mean by one if j is a root, and else changes no mean."""
        size = self.mesh.size
        cells = np.arange(size, dtype=np.int32)
        linked = cells[self.parents != cells]
        pull = -self._steps[linked] * self.weight[linked] / self.weight[self.parents[linked]]
        entries = np.r_[self._steps, pull], (np.r_[cells, self.parents[linked]], np.r_[cells, linked])
        return sparse.csc_array(entries, shape=(size, size))

    @property
    def transform_logdet(self) -> float:
        """ln |det T|. In units of mass, a tree's links and its root have determinant one."""
        return float(np.log(self._steps).sum())

    @cached_property
    def _steps(self) -> np.ndarray:
        steps = np.ones(self.mesh.size)
        steps[self.roots] = 1 / self.weight[self.roots]
        return steps
