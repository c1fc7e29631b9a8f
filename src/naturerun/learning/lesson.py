"""What a sample taught about one variable at one level, and how it changes a slice's members."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from naturerun.learning.lasting import Lasting
from naturerun.learning.probes import Blend
from naturerun.learning.region import Region
from naturerun.learning.regression import Regression
from naturerun.learning.spread import Spread
from naturerun.learning.texture import MakeSolver, Response, textured
from naturerun.learning.trust import Check, Verdict
from naturerun.memo import digest, kept_with
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.interface import LocalPrior, Solver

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
        rows, verdict = region.filled(rows), Verdict()
        if self.check and (scale := rows.std()) > 0:
            verdict = self.check.judge(region, (rows - rows.mean()) / scale, known)
        return Advice(self, region, values=rows, known=known, verdict=verdict)


@dataclass(frozen=True)
class Placement:
    """A slice's constraint. cells: (N,) its cells' numbers in the target's mesh. written: the output's among them."""

    constraint: Constraint
    cells: np.ndarray
    written: np.ndarray


@dataclass(frozen=True)
class Advice:
    """values: (R,) a slice's, on the region's rows, filled in where not `known`."""

    lesson: Lesson
    region: Region
    values: np.ndarray
    known: np.ndarray
    verdict: Verdict

    @property
    def trust(self) -> float:
        """How much of a learned mean is used."""
        return self.verdict.mean if self.lesson.regression else 0.0

    def solver(self, make: MakeSolver, model: LocalPrior, place: Placement) -> Solver:
        """model: the fitted root, with the model's conditional mean as its trend."""
        lesson, region, mean = self.lesson, self.region, model.trend
        at = np.minimum(np.searchsorted(region.cells, place.cells), len(region.cells) - 1)
        shared, rows = region.cells[at] == place.cells, region.constraint.row[at]
        taught = shared & (rows >= 0) & self.known[rows]
        fading = partial(self._fading, place, taught)
        weight = shared * kept_with(place.constraint, "fading", fading, key=digest(taught, region.cells, self.known))
        if lesson.regression and self.trust:
            departure = mean - region.interpolate(self.values[:, None])[at, 0]
            shift = lesson.blend.shift(lesson.regression.predict(region, self.values)[at], departure)
            mean = mean + place.constraint.enforce(self.trust * weight * taught * shift, 0.0)
        share, whole, rest = self.verdict.spread * weight**2, lesson.whole, lesson.rest
        pattern = rest.pattern[at] if isinstance(rest.pattern, np.ndarray) else rest.pattern
        return textured(
            make,
            LocalPrior(mean, model.root),
            place.constraint.mesh,
            texture=share * rest.texture + (1 - share) * whole.texture * weight,
            sd=np.sqrt(share * rest.level * pattern + (1 - share) * whole.level**weight),
            response=lesson.response,
        )

    def _fading(self, place: Placement, taught: np.ndarray) -> np.ndarray:
        """(N,) zero where only one of the slice and the sample has data, and one well away from there."""
        ours, theirs, used = place.constraint, self.region.constraint, place.constraint.row >= 0
        used[place.written] = True
        lacking = (theirs.row >= 0) & ~self.known[theirs.row]
        foreign = np.vstack([ours.mesh.points[used & ~taught], theirs.mesh.points[lacking]])
        return self.region.fading(ours.mesh.points, foreign)
