"""The part of the target grid that a slice's data cover, and the constraint that they put on it."""

import math

import numpy as np

from naturerun.grids import Grid, Mesh, aggregate
from naturerun.memo import once
from naturerun.models.table import MODELS
from naturerun.pipeline.options import Options
from naturerun.pipeline.targets import MARGIN, Target, fitting_target
from naturerun.solvers.constraint import Constraint


class Domain:
    """What all slices with the same missing cells share.

    cells: the target's mesh cells that the model lives on. rows: the input cell of each constraint.
    """

    def __init__(self, source: Grid, target: Target, valid: np.ndarray, options: Options) -> None:
        self.source, self.target, self.valid = source, target, valid
        observed = (target.input_cell >= 0) & valid[target.input_cell]
        self.written = observed[target.output_cells] | (options.fill_gaps and bool(observed.any()))
        modelled = np.zeros(target.mesh.size, bool)
        modelled[target.output_cells[self.written]] = True
        if MODELS[options.model].local:
            modelled = _widen(target.mesh, modelled | observed, target.input_cell)
        self.cells = np.flatnonzero(modelled)
        self.at = np.searchsorted(self.cells, target.output_cells[self.written])
        mesh = target.mesh.subset(self.cells)
        means = aggregate(target.input_cell[self.cells], mesh.areas, valid)
        self.rows, self.constraint = means.cells, Constraint(mesh, means.matrix)
        held = target.input_cell[target.output_cells]
        self.unconstrained = int(valid.sum()) - len(np.unique(held[observed[target.output_cells]]))

    def output(self, field: np.ndarray) -> np.ndarray:
        """(n,) in the output's order, from values on `cells`."""
        values = np.full(len(self.written), np.nan)
        values[self.written] = field[self.at]
        return values

    @once
    def refinement(self) -> float:
        """How many fine cells span an input cell."""
        return float(np.sqrt(np.median(self.source.areas[self.rows]) / np.median(self.constraint.mesh.areas)))

    @once
    def fitting_problem(self) -> tuple[Constraint, np.ndarray]:
        """The SPDE's fitting problem, and the input cell of each of its constraints.

        It has the input cells that hold no centre too, so that the fit hardly depends on the target.
        """
        used = self.valid & (self.target.locate(self.source.points) >= 0)
        used[self.rows] = True
        small = fitting_target(self.source)
        mesh, input_cell = small.mesh, small.input_cell
        cells = np.flatnonzero(_widen(mesh, (input_cell >= 0) & used[input_cell], input_cell))
        means = aggregate(input_cell[cells], mesh.areas[cells], used)
        return Constraint(mesh.subset(cells), means.matrix), means.cells


def _widen(mesh: Mesh, modelled: np.ndarray, input_cell: np.ndarray) -> np.ndarray:
    """Add the cells within about MARGIN coarse cells."""
    if modelled.any() and not modelled.all():
        counts = np.bincount(input_cell[input_cell >= 0])
        for _ in range(math.ceil(MARGIN * np.sqrt(np.median(counts[counts > 0])))):
            modelled = modelled | (mesh.adjacency @ modelled > 0)
    return modelled
