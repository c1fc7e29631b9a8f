"""Choose the solver for a prior."""

import numpy as np

from naturerun.grids.laplacian import stiffness_pattern
from naturerun.solvers.conditional import Conditional
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.direct import DirectSolver
from naturerun.solvers.interface import LocalPrior, Prior, Solver
from naturerun.solvers.iterative import IterativeSolver

# Conjugate gradients beat a factor only within all of these.
ITERATIVE_CELLS = 100_000  # at least
ITERATIVE_WORK = 90  # at most: the fields to solve for, times the fine cells in a coarse one
ITERATIVE_WIDTH = 12  # at most: entries in any row of the stiffness, since all rows are padded to the longest


def choose_solver(
    constraint: Constraint, prior: Prior | LocalPrior, values: np.ndarray, *, members: int, sd: bool
) -> Solver:
    """members, sd: what the whole job asks of a slice, so that every piece of it makes the same choice."""
    if isinstance(prior, Prior):
        return Conditional(constraint, prior, values)
    solver = IterativeSolver if iterates(constraint, members=members, sd=sd) else DirectSolver
    return solver(constraint, prior, values)


def iterates(constraint: Constraint, *, members: int, sd: bool) -> bool:
    """Whether a local prior is solved without a factor."""
    mesh, fields = constraint.mesh, 2 * (members // 2 + 1)  # they are solved in pairs, the mean among them
    few = not sd and mesh.size >= ITERATIVE_CELLS and fields * mesh.size <= ITERATIVE_WORK * len(constraint.norms)
    # A lattice has slender cells near the poles, and nothing pins a cell outside the data.
    even = few and mesh.layers == 1 and bool((constraint.row >= 0).all())
    return even and bool(np.diff(stiffness_pattern(mesh).indptr).max() <= ITERATIVE_WIDTH)
