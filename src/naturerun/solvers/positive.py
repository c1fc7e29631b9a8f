"""Members that are never negative and still have the given coarse means."""

import numpy as np

from naturerun.solvers.conditional import Conditional, Noise, Solution, blocks
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.tiles import TiledConditional

MOMENT_PAIRS = 32  # mirrored pairs of extra members, from which the mean and sd are estimated


def nearest_nonnegative(constraint: Constraint, field: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The non-negative (N,) field nearest to one that averages to the (M,) values, which still does.

    In each coarse cell it is max(field - level, 0), with the level found as by Michelot (1986).
    """
    result = np.maximum(field, 0)
    rows = np.unique(constraint.row[(field < 0) & (constraint.row >= 0)])
    part, targets = constraint.matrix[rows], values[rows]
    row, weights, own = np.repeat(np.arange(len(rows)), np.diff(part.indptr)), part.data, field[part.indices]
    above = np.ones(len(own), bool)
    while True:
        share = np.bincount(row, weights * above, len(rows))
        level = (np.bincount(row, weights * above * own, len(rows)) - targets) / np.maximum(share, 1e-300)
        still = above & (own > level[row])
        if (still == above).all():
            break
        above = still
    result[part.indices] = np.where(above, own - level[row], 0)
    # Exact zeros stay exact, even where rounding left the field a little above them.
    result[constraint.matrix[np.flatnonzero(values == 0)].indices] = 0
    return result


class PositiveConditional:
    """The Gaussian members, each moved to its nearest non-negative field. It has the interface of Conditional."""

    def __init__(self, gaussian: Conditional | TiledConditional) -> None:
        self.gaussian, self.batch = gaussian, gaussian.batch

    def solve(self, noise: Noise, members: range, sd: bool) -> Solution:
        """The mean and sd are those of the moved members, and equal the Gaussian ones where none moves."""
        exact = self.gaussian.solve(noise, members, sd)
        total, square, gaussian_square = np.zeros((3, len(exact.mean)))
        for part in blocks(range(MOMENT_PAIRS), self.batch):
            for member in self.gaussian.draw(Noise((*noise.key, 1)), part):
                error = member - exact.mean
                for moved in (self._move(member), self._move(exact.mean - error)):
                    total += moved - exact.mean
                    square += (moved - exact.mean) ** 2
                    gaussian_square += error**2
        shift = total / (2 * MOMENT_PAIRS)
        shrinkage = np.maximum(square - total * shift, 0) / np.maximum(gaussian_square, 1e-300)
        spread = None if exact.sd is None else exact.sd * np.sqrt(shrinkage)
        return Solution(self._move(exact.mean + shift), spread, self._move_all(exact.members))

    def draw(self, noise: Noise, members: range) -> np.ndarray:
        return self._move_all(self.gaussian.draw(noise, members))

    def _move(self, field: np.ndarray) -> np.ndarray:
        return nearest_nonnegative(self.gaussian.constraint, field, self.gaussian.values)

    def _move_all(self, members: np.ndarray) -> np.ndarray:
        for member in members:
            member[:] = self._move(member)
        return members
