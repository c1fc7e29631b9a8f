"""Overlapping tiles, for meshes whose one factor would not fit in memory.

Every coarse cell pins its mean, so what happens in one place fades by a constant factor with each
coarse cell of distance. A tile is solved directly with a halo of coarse cells around it and with the
whole mesh's noise, so its core repeats the direct solution to within what the halo lets through.
Cores are made of whole coarse cells, which keeps aggregation exact.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from naturerun.grids import Mesh
from naturerun.linalg import backend
from naturerun.models.conditional import BLOCK, Conditional, Noise, Prior, Solution
from naturerun.models.constraint import Constraint
from naturerun.progress import progress

HALO = 12  # in coarse cells
GAP_HALO = 60  # the most that is added for a core with gaps, in which nothing fades as fast
DIRECT_LIMIT = {"cholmod": 1_200_000, "superlu": 1_000_000}  # cells in one factorisation


def direct_limit() -> int:
    return DIRECT_LIMIT[backend()]


@dataclass(frozen=True)
class Tile:
    """cells: (n,) sorted, of the whole mesh. core: (n,) which are this tile's own. rows: (m,) of A."""

    cells: np.ndarray
    core: np.ndarray
    rows: np.ndarray
    constraint: Constraint


def tiles(whole: Constraint, limit: int) -> Iterator[Tile]:
    """Tiles of at most `limit` cells, or more where the halo alone is about that large."""
    mesh, count = whole.mesh, whole.matrix.shape[0]
    if mesh.size <= limit:
        yield Tile(np.arange(mesh.size), np.ones(mesh.size, bool), np.arange(count), whole)
        return
    # Tiles are cut from units: the coarse cells, and the fine cells outside them.
    loose = np.flatnonzero(whole.row < 0)
    unit = whole.row.copy()
    unit[loose] = count + np.arange(len(loose))
    points, sizes = np.concatenate([whole.centres, mesh.points[loose]]), np.bincount(unit)
    width = _coarse_width(whole)
    depth = np.r_[np.zeros(count), KDTree(whole.centres).query(mesh.points[loose])[0]]
    pending = [(np.arange(len(points)), np.arange(len(points)), int(np.ceil(mesh.size / limit)))]
    while pending:
        core, around, pieces = pending.pop()
        reach = HALO * width + min(3 * depth[core].max(), GAP_HALO * width)
        gap = KDTree(points[core], balanced_tree=False).query(points[around], distance_upper_bound=reach)[0]
        around = around[np.isfinite(gap)]
        held, own = sizes[around].sum(), sizes[core].sum()
        if held > limit and 4 * own > held:
            pieces = max(2, pieces)
            axis = np.linalg.eigh(np.cov(points[core].T))[1][:, -1]
            core = core[np.argsort(points[core] @ axis, kind="stable")]
            cut = np.clip(np.searchsorted(np.cumsum(sizes[core]), own * (pieces // 2) / pieces), 1, len(core) - 1)
            pending += [(core[cut:], around, pieces - pieces // 2), (core[:cut], around, pieces // 2)]
            continue
        label = np.zeros(len(points), np.int8)
        label[around], label[core] = 1, 2
        cells, rows = np.flatnonzero(label[unit]), around[around < count]
        constraint = Constraint(mesh.subset(cells), whole.matrix[rows][:, cells])
        yield Tile(cells, label[unit[cells]] == 2, rows, constraint)


def _coarse_width(constraint: Constraint) -> float:
    """The side of a square as large as the larger coarse cells."""
    areas = (constraint.matrix > 0) @ constraint.mesh.areas
    return float(np.sqrt(np.quantile(areas, 0.9)))


class TiledConditional:
    """Y given A Y = values, a tile at a time. It has the interface of Conditional.

    prior_on: the model on part of the mesh, given that part and its cells' numbers in the whole.
        Row i of its root must belong to cell i, as a stochastic PDE's does.
    """

    def __init__(
        self,
        constraint: Constraint,
        prior_on: Callable[[Mesh, np.ndarray], Prior],
        values: np.ndarray,
        limit: int,
    ) -> None:
        self.constraint, self.prior_on, self.values, self.limit = constraint, prior_on, values, limit
        # No factor is kept between calls, so each call draws as many members as fit in about 3 GB.
        self.batch = BLOCK * int(np.clip(3e9 // (8 * BLOCK * constraint.mesh.size), 1, 16))

    def solve(self, noise: Noise, members: range, sd: bool) -> Solution:
        size = self.constraint.mesh.size
        whole = Solution(np.empty(size), np.empty(size) if sd else None, np.empty((len(members), size)))
        with progress("solving tiles", size) as bar:
            for tile in tiles(self.constraint, self.limit):
                prior = self.prior_on(tile.constraint.mesh, tile.cells)
                shared = Noise(noise.key, (size, tile.cells))
                part = Conditional(tile.constraint, prior, self.values[tile.rows]).solve(shared, members, sd)
                own = tile.cells[tile.core]
                whole.mean[own], whole.members[:, own] = part.mean[tile.core], part.members[:, tile.core]
                if whole.sd is not None and part.sd is not None:
                    whole.sd[own] = part.sd[tile.core]
                bar.update(len(own))
        return whole

    def draw(self, noise: Noise, members: range) -> np.ndarray:
        return self.solve(noise, members, sd=False).members
