"""Overlapping tiles, for meshes whose one factor would not fit in memory.

Every coarse cell pins its mean, so what happens in one place fades by a constant factor with each
coarse cell of distance. A tile is solved directly with a halo of coarse cells around it and with the
whole mesh's noise, so its core repeats the direct solution to within what the halo lets through.
Cores are made of whole coarse cells, which keeps aggregation exact.

The mean and the members take the cores already solved as given, so their tiles need a halo on the
other sides only, and join without a step.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from naturerun.grids import Mesh
from naturerun.linalg import backend
from naturerun.progress import progress
from naturerun.solvers.conditional import BLOCK, Conditional, Noise, Prior, Solution, blocks
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.markov import MarkovPosterior

HALO = 12  # in coarse cells
GAP_HALO = 60  # the most that is added for a core with gaps, in which nothing fades as fast
RIM = 4  # steps between neighbours: two for the precision, and twice that along the diagonals of a lattice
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


def tiles(whole: Constraint, limit: int, onward: bool = False) -> Iterator[Tile]:
    """Tiles of at most `limit` cells, or more where the halo alone is about that large.

    onward: halos leave out the cores of earlier tiles.
    """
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
    halo = HALO * width / np.sqrt(np.median(mesh.areas)) * (1 if onward else 2)
    side = max(0.95 * np.sqrt(limit) - halo, np.sqrt(limit) / 2)  # of a square core, in fine cells
    pending = [(np.arange(len(points)), np.arange(len(points)), int(np.ceil(mesh.size / side**2)))]
    unsolved = np.ones(len(points), bool)
    while pending:
        core, around, pieces = pending.pop()
        around = around[unsolved[around]]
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
        label[around], label[core], unsolved[core] = 1, 2, not onward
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
        whole = Solution(np.full(size, np.nan), self._sd() if sd else None, np.empty((len(members), size)))
        with progress("solving tiles", size) as bar:
            for tile in tiles(self.constraint, self.limit, onward=True):
                self._extend(whole, tile, noise, members)
                bar.update(int(tile.core.sum()))
        return whole

    def draw(self, noise: Noise, members: range) -> np.ndarray:
        return self.solve(noise, members, sd=False).members

    def _sd(self) -> np.ndarray:
        sd = np.empty(self.constraint.mesh.size)
        with progress("standard deviations", len(sd)) as bar:
            for tile in tiles(self.constraint, self.limit):
                prior = self.prior_on(tile.constraint.mesh, tile.cells)
                sd[tile.cells[tile.core]] = Conditional(tile.constraint, prior, self.values[tile.rows]).sd()[tile.core]
                bar.update(int(tile.core.sum()))
        return sd

    def _extend(self, whole: Solution, tile: Tile, noise: Noise, members: range) -> None:
        """Fill in a core, given the rim of solved cells around its tile. The mean is NaN where unsolved."""
        mesh, solved = self.constraint.mesh, np.isfinite(whole.mean)
        reached = np.zeros(mesh.size, bool)
        reached[tile.cells] = True
        for _ in range(RIM):
            reached |= solved & (mesh.adjacency @ reached > 0)
        cells = np.flatnonzero(reached)
        prior, given = self.prior_on(mesh.subset(cells), cells), solved[cells]
        free, fixed = (prior.root()[:, which] for which in (~given, given))
        trend, rim, own = prior.trend[~given], cells[given], tile.cells[tile.core]
        markov = MarkovPosterior(tile.constraint, prior.precision[~given][:, ~given])

        residuals = self.values[tile.rows] - tile.constraint.matrix @ trend
        pull = -(free.T @ (fixed @ (whole.mean[rim] - prior.trend[given])))
        whole.mean[own] = (trend + markov.krige(residuals, pull))[tile.core]
        for part in blocks(members):
            rows, columns = np.array(part) - members.start, np.array(part) % BLOCK
            white = noise.normals(0, part, mesh.size, cells)
            white[:, columns] -= fixed @ (whole.members[np.ix_(rows, rim)] - whole.mean[rim]).T
            errors = markov.krige(np.zeros((len(tile.rows), BLOCK)), free.T @ white)
            whole.members[np.ix_(rows, own)] = whole.mean[own] + errors[np.ix_(tile.core, columns)].T
