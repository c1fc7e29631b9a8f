"""One horizontal slice of a job: its constraint, its fit and its members."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from naturerun.basis import starting_basis
from naturerun.errors import InputError
from naturerun.grids import Grid, Mesh, aggregate
from naturerun.grids.sphere import to_degrees
from naturerun.models.conditional import Conditional, Noise, Solution, blocks
from naturerun.models.constraint import Constraint
from naturerun.models.lowrank import LowRankFit, LowRankProblem
from naturerun.models.positive import PositiveConditional
from naturerun.models.screening import informative
from naturerun.models.spde import SpdeFit
from naturerun.models.spde_fitting import fit_spde
from naturerun.models.tiles import TiledConditional, direct_limit
from naturerun.options import Options
from naturerun.targets import MARGIN, Target, pilot_target

log = logging.getLogger(__name__)

Fit = LowRankFit | SpdeFit | None  # None for a slice that is constant or has no data

# Selection stops when its cutoff changes by less than this share of the field's variance.
SELECTION_TOLERANCE = 1e-3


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
    def pilot(self) -> tuple[Constraint, np.ndarray, np.ndarray]:
        """The SPDE's fitting problem, its input cells, and the one of `cells` under each of those.

        It has the input cells that hold no centre too, so that the fit hardly depends on the target.
        """
        under = self.target.locate(self.source.points)
        used = self.valid & np.isin(under, self.cells)
        used[self.rows] = True
        pilot = pilot_target(self.source)
        mesh, holder = pilot.mesh, pilot.holder
        cells = np.flatnonzero(_widen(mesh, (holder >= 0) & used[holder], holder))
        means = aggregate(holder[cells], mesh.areas[cells], used)
        nearest = np.searchsorted(self.cells, under[means.cells]).clip(0, len(self.cells) - 1)
        return Constraint(mesh.subset(cells), means.matrix), means.cells, nearest


def _widen(mesh: Mesh, live: np.ndarray, holder: np.ndarray) -> np.ndarray:
    """Add the cells within about MARGIN coarse cells."""
    if live.any() and not live.all():
        counts = np.bincount(holder[holder >= 0])
        for _ in range(math.ceil(MARGIN * np.sqrt(np.median(counts[counts > 0])))):
            live = live | (mesh.adjacency @ live > 0)
    return live


class Slice:
    """values: (M,) on the input's grid. covariates: (N,) each, on the target's mesh, by name.

    number: which slice of the file this is. With the seed and the member, it alone decides the noise.
    """

    def __init__(
        self,
        coverage: Coverage,
        values: np.ndarray,
        covariates: dict[str, np.ndarray],
        options: Options,
        number: int,
    ) -> None:
        self.coverage, self.options, self.number = coverage, options, number
        self.constraint = coverage.constraint
        self.input, self.values = values, values[coverage.rows]
        self.covariate_names = list(covariates)
        self.design = _design(
            self.constraint.mesh, options.model, [column[coverage.cells] for column in covariates.values()]
        )
        if options.positive and (self.values < 0).any():
            raise InputError(
                f"--positive needs an input that is never negative, but it reaches {self.values.min():g}"
            )

    @property
    def trivial(self) -> bool:
        """Whether there is nothing to model: no data, or one value to within rounding."""
        return len(self.values) == 0 or np.ptp(self.values) <= 4 * np.spacing(abs(self.values).max())

    @cached_property
    def used(self) -> np.ndarray:
        """(p,) which columns of the design enter the fit."""
        used = np.ones(self.design.shape[1], bool)
        if count := len(self.covariate_names):
            used[-count:] = informative(self.constraint, self.design[:, -count:], self.values)
            for name in np.array(self.covariate_names)[~used[-count:]]:
                log.warning("the covariate %s explains nothing in the coarse field, and is left out", name)
        return used

    def problem(self) -> LowRankProblem:
        return LowRankProblem(self.constraint, self.design[:, self.used], self.values, self.options.nugget)

    def fit(self) -> Fit:
        if self.trivial:
            return None
        fit = self._fit_spde() if self.options.model == "spde" else self._fit_low_rank()
        beta = np.zeros(len(self.used))
        beta[self.used] = fit.beta
        return replace(fit, beta=beta)

    def solutions(self, fit: Fit, members: range) -> Iterator[tuple[range, Solution | np.ndarray]]:
        """Batches of members. The batch with member 0 is a Solution, and the others are (k, N) arrays."""
        if fit is None:
            flat = self.constraint.enforce(
                np.full(self.constraint.mesh.size, self.values[:1].sum()), self.values
            )
            for part in blocks(members):
                copies = np.broadcast_to(flat, (len(part), len(flat)))
                yield (
                    part,
                    Solution(flat, 0 * abs(flat) if self.options.sd else None, copies)
                    if 0 in part
                    else copies,
                )
            return
        model, noise = self.conditional(fit), Noise((int(self.options.seed), self.number))
        for part in blocks(members, model.batch):
            yield part, model.solve(noise, part, self.options.sd) if 0 in part else model.draw(noise, part)

    def conditional(self, fit: LowRankFit | SpdeFit) -> Conditional | TiledConditional | PositiveConditional:
        mesh = self.constraint.mesh
        model: Conditional | TiledConditional
        if isinstance(fit, SpdeFit) and mesh.size > direct_limit():
            model = TiledConditional(
                self.constraint,
                lambda part, cells: fit.prior(part, self.design[cells]),
                self.values,
                direct_limit(),
            )
        else:
            model = Conditional(self.constraint, fit.prior(mesh, self.design), self.values)
        return PositiveConditional(model) if self.options.positive else model

    def _fit_spde(self) -> SpdeFit:
        pilot, cells, nearest = self.coverage.pilot
        design = np.zeros((len(self.input), self.used.sum()))
        design[cells] = self.design[nearest][:, self.used]
        design[self.coverage.rows] = self.constraint.matrix @ self.design[:, self.used]
        refinement = np.sqrt(
            np.median(self.coverage.source.areas[self.coverage.rows]) / np.median(self.constraint.mesh.areas)
        )
        return fit_spde(pilot, design[cells], self.input[cells], float(refinement))

    def _fit_low_rank(self) -> LowRankFit:
        problem, options = self.problem(), self.options
        start = starting_basis(self.constraint.mesh.space, self.constraint.centres, options.basis)
        most = min(options.max_basis, max(2, len(self.values) // 8))
        basis = problem.select(start.take(slice(most)), most, SELECTION_TOLERANCE * self.values.var()).basis
        return problem.fit_fgp(basis) if options.model == "fgp" else problem.fit_frk(basis)


def _design(mesh: Mesh, model: str, covariates: list[np.ndarray]) -> np.ndarray:
    """(N, p) a constant, the paper's trend for its two models, and the covariates less their means."""
    trend = [to_degrees(mesh.points)[1]] if mesh.space.spherical else list(mesh.points.T[:2])
    columns = covariates if model == "spde" else trend + covariates
    return np.column_stack(
        [np.ones(mesh.size), *(column - column.sum() / max(mesh.size, 1) for column in columns)]
    )
