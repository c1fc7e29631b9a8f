"""What a sample taught about one variable at one level, and how it changes a slice's prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from naturerun.learning.lasting import Lasting
from naturerun.learning.probes import Blend
from naturerun.learning.region import Region
from naturerun.learning.regression import Regression
from naturerun.learning.spread import Response, Spread, reshaped
from naturerun.learning.trust import Check
from naturerun.memo import digest, kept_with
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.interface import LocalPrior

LEAST_ROWS = 12  # that a sample and a slice must share


@dataclass(frozen=True)
class Lesson:
    """slices: how many it was learned from. whole, rest: the errors without and with the learned mean.

    region: finds it or makes it afresh, since those of all levels need not fit in memory.
    cover: the share of the input's cells that are in it.
    """

    region: Callable[[], Region]
    cover: float
    slices: int
    blend: Blend
    regression: Regression | None
    check: Check | None
    whole: Spread
    rest: Spread
    response: Response
    lasting: Lasting | None

    @property
    def skill(self) -> float:
        return self.blend.skill

    def advise(self, values: np.ndarray) -> "Advice | None":
        """For a slice's (M,) means on the input's grid. None if it has too few where the sample lies."""
        region = self.region()
        rows = region.means.values(values)
        known = np.isfinite(rows)
        if known.sum() < LEAST_ROWS:
            return None
        rows = region.filled(rows)
        level, scale = rows.mean(), rows.std()
        trust = self.check.trust(region, (rows - level) / scale, known) if self.check and scale > 0 else 0.0
        return Advice(self, region, values=rows, known=known, trust=trust)


@dataclass(frozen=True)
class Advice:
    """values: (R,) a slice's, on the lesson's rows, filled in where not `known`. trust: see `Check`."""

    lesson: Lesson
    region: Region
    values: np.ndarray
    known: np.ndarray
    trust: float

    def prior(
        self, model: LocalPrior, mean: np.ndarray, *, constraint: Constraint, cells: np.ndarray, written: np.ndarray
    ) -> LocalPrior:
        """From the model's prior and its (N,) conditional mean. The new trend has the coarse means already.

        cells: (N,) the numbers of the constraint's cells in the target's mesh. written: those of the output among them.
        """
        lesson, region = self.lesson, self.region
        at = np.minimum(np.searchsorted(region.cells, cells), len(region.cells) - 1)
        shared = region.cells[at] == cells
        rows = region.constraint.row[at]
        taught = shared & (rows >= 0) & self.known[rows]

        def fading() -> np.ndarray:
            used = constraint.row >= 0
            used[written] = True
            lacking = (region.constraint.row >= 0) & ~self.known[region.constraint.row]
            foreign = np.vstack([constraint.mesh.points[used & ~taught], region.constraint.mesh.points[lacking]])
            return shared * region.fading(constraint.mesh.points, foreign)

        weight = kept_with(constraint, "fading", fading, key=digest(taught, self.known))
        if lesson.regression and self.trust:
            departure = mean - region.interpolate(self.values[:, None])[at, 0]
            shift = lesson.blend.shift(lesson.regression.predict(region, self.values)[at], departure)
            mean = mean + constraint.enforce(self.trust * weight * taught * shift, 0.0)
        # A share t of the shift takes away t squared of the variance that all of it would.
        share, whole, rest = (self.trust * weight) ** 2, lesson.whole, lesson.rest
        pattern = rest.pattern[at] if isinstance(rest.pattern, np.ndarray) else rest.pattern
        variance = share * rest.level * pattern + (1 - share) * whole.level**weight
        roughening = share * rest.roughening + (1 - share) * whole.roughening * weight
        return LocalPrior(mean, reshaped(model.root, roughening, variance / lesson.response.variance_at(roughening)))
