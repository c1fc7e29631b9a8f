"""The part of the target grid that a slice's data cover, and the constraint that they put on it."""

import math
from functools import cached_property

import numpy as np

from naturerun.grids import Grid, Mesh, aggregate
from naturerun.pipeline.options import Options
from naturerun.pipeline.targets import MARGIN, Target, pilot_target
from naturerun.solvers.constraint import Constraint


class Coverage:
    """What all slices with the same missing cells share.

    cells: the target's mesh cells that the model lives on. rows: the input cell of each constraint.
    """

    def __init__(self, source: Grid, target: Target, valid: np.ndarray, options: Options) -> None:
        self.source, self.target, self.valid = source, target, valid
        observed = (target.holder >= 0) & valid[target.holder]
        self.written = observed[target.shown] | (options.fill_gaps and bool(observed.any()))
        live = np.zeros(target.mesh.size, bool)
        live[target.shown[self.written]] = True
        if options.model == "spde":
            live = _widen(target.mesh, live | observed, target.holder)
        self.cells = np.flatnonzero(live)
        self.at = np.searchsorted(self.cells, target.shown[self.written])
        mesh = target.mesh.subset(self.cells)
        means = aggregate(target.holder[self.cells], mesh.areas, valid)
        self.rows, self.constraint = means.cells, Constraint(mesh, means.matrix)
        shown = target.holder[target.shown]
        self.unconstrained = int(valid.sum()) - len(np.unique(shown[observed[target.shown]]))

    def output(self, field: np.ndarray) -> np.ndarray:
        """(n,) in the output's order, from values on `cells`."""
        values = np.full(len(self.written), np.nan)
        values[self.written] = field[self.at]
        return values

    @cached_property
    def pilot(self) -> tuple[Constraint, np.ndarray]:
        """The SPDE's fitting problem, and the input cell of each of its constraints.

        It has the input cells that hold no centre too, so that the fit hardly depends on the target.
        """
        used = self.valid & (self.target.locate(self.source.points) >= 0)
        used[self.rows] = True
        pilot = pilot_target(self.source)
        mesh, holder = pilot.mesh, pilot.holder
        cells = np.flatnonzero(_widen(mesh, (holder >= 0) & used[holder], holder))
        means = aggregate(holder[cells], mesh.areas[cells], used)
        return Constraint(mesh.subset(cells), means.matrix), means.cells


def _widen(mesh: Mesh, live: np.ndarray, holder: np.ndarray) -> np.ndarray:
    """Add the cells within about MARGIN coarse cells."""
    if live.any() and not live.all():
        counts = np.bincount(holder[holder >= 0])
        for _ in range(math.ceil(MARGIN * np.sqrt(np.median(counts[counts > 0])))):
            live = live | (mesh.adjacency @ live > 0)
    return live
