"""The part of the target grid that a slice's data cover, and the constraint that they put on it."""

import math

import numpy as np
from scipy import sparse

from naturerun.grids import Grid, Mesh, aggregate
from naturerun.grids.aggregation import aggregate_by_area
from naturerun.grids.laplacian import stiffness_pattern
from naturerun.memo import kept_with, once
from naturerun.models.spde.field import interpolation
from naturerun.models.table import MODELS
from naturerun.pipeline.options import Options
from naturerun.pipeline.targets import MARGIN, Target, fitting_target
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.tiles import LARGE_TILE, tiles

REMEMBERED_CELLS = 1_000_000  # in the domains that are kept, since masks come round again with each level


class Domain:
    """What all slices with the same (M,) valid input cells share.

    cells: the target's mesh cells that the model lives on. written: (n,) which of the output's cells get values.
    at: where those are among `cells`. rows: an input cell of each constraint.
    unconstrained: how many valid input cells the output misses. grouped: how many share a constraint.
    """

    def __init__(self, source: Grid, target: Target, valid: np.ndarray, options: Options) -> None:
        self.source, self.target, self.valid = source, target, valid
        overlaps, input_cell, output = target.overlaps, target.input_cell, target.output_cells
        observed = (input_cell >= 0) & valid[input_cell] if overlaps is None else overlaps @ valid > 0
        self.written = observed[output] | (options.fill_gaps and bool(observed.any()))
        modelled = np.zeros(target.mesh.size, bool)
        modelled[output[self.written]] = True
        if MODELS[options.model].local:
            modelled = _widen(target.mesh, modelled | observed, input_cell)
        self.cells = np.flatnonzero(modelled)
        self.at = np.searchsorted(self.cells, output[self.written])
        mesh = target.mesh.subset(self.cells)
        if overlaps is None:
            self.means = means = aggregate(input_cell[self.cells], mesh.areas, valid)
        else:
            self.means = means = aggregate_by_area(overlaps[self.cells], source.areas, valid)
        self.rows, self.constraint = means.cells, Constraint(mesh, means.matrix, means.sizes)
        in_output = np.zeros(mesh.size)
        in_output[self.at] = 1
        members = np.diff(means.groups.indptr)[means.matrix @ in_output > 0]
        self.unconstrained, self.grouped = int(valid.sum() - members.sum()), int(members[members > 1].sum())

    def output(self, field: np.ndarray) -> np.ndarray:
        """(n,) in the output's order, from values on `cells`."""
        values = np.full(len(self.written), np.nan)
        values[self.written] = field[self.at]
        return values

    @once
    def total_areas(self) -> tuple[np.ndarray, np.ndarray]:
        """The areas that turn densities into totals that add up: (R,) of the rows and (N,) of the cells.

        A fine cell on a coast counts for the part of it that has data, and one in a filled gap for all of it.
        """
        sizes = self.means.sizes
        if self.target.overlaps is None:
            clipped = np.isin(self.rows, [] if self.target.clipped is None else self.target.clipped)
            sizes = np.where(clipped, sizes, self.source.areas[self.rows])
        covered = self.constraint.matrix.T @ sizes
        return sizes, np.where(covered > 0, covered, self.constraint.mesh.areas)

    @once
    def refinement(self) -> float:
        """How many fine cells span an input cell."""
        inputs = self.source.areas[self.means.groups.indices]
        return float(np.sqrt(np.median(inputs) / np.median(self.constraint.mesh.areas)))

    def prepare(self) -> None:
        """Build ahead what a local model's solver will need of the grid alone."""
        self.blend  # noqa: B018
        stiffness_pattern(self.constraint.mesh)
        for tile in tiles(self.constraint) if self.constraint.mesh.size <= LARGE_TILE else ():
            tile.kept_constraint(self.constraint)
        self.constraint.spread(np.zeros(len(self.rows)))  # last, since its factor waits for the compiler

    @once
    def blend(self) -> sparse.csr_array:
        """(N, M) weights from the fitting problem's cells that turn white noise into a smooth field of variance one."""
        weights = interpolation(self.fitting_problem[0].centres, self.constraint.mesh)[0]
        lengths = np.sqrt(weights.power(2).sum(axis=1))
        return sparse.csr_array(
            (weights.data / np.repeat(lengths, np.diff(weights.indptr)), weights.indices, weights.indptr), weights.shape
        )

    @once
    def fitting_problem(self) -> tuple[Constraint, np.ndarray]:
        """A local model's fitting problem, and the input cell of each of its constraints.

        It has the input cells that hold no centre too, so that the fit hardly depends on the target.
        """
        target, source = self.target, self.source
        used = np.zeros(source.size, bool)
        used[self.means.groups.indices] = True
        if (self.valid & ~used).any():
            used |= self.valid & kept_with(target, "reached", lambda: target.locate(source.points) >= 0)
        small = kept_with(target, "fitting", lambda: fitting_target(source))
        mesh, input_cell = small.mesh, small.input_cell
        cells = np.flatnonzero(_widen(mesh, (input_cell >= 0) & used[input_cell], input_cell))
        means = aggregate(input_cell[cells], mesh.areas[cells], used)
        return Constraint(mesh.subset(cells), means.matrix), means.cells


def _widen(mesh: Mesh, modelled: np.ndarray, input_cell: np.ndarray) -> np.ndarray:
    """Add the cells within about MARGIN coarse cells."""
    if modelled.any() and not modelled.all():
        counts = np.bincount(input_cell[input_cell >= 0])
        per_input_cell = np.median(counts[counts > 0]) if counts.any() else 1
        for _ in range(math.ceil(MARGIN * np.sqrt(per_input_cell))):
            modelled = modelled | (mesh.adjacency @ modelled > 0)
    return modelled
