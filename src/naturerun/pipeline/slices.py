"""One horizontal slice of a job: its constraint, its fit and its members."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from naturerun.basis import starting_basis
from naturerun.errors import InputError
from naturerun.grids import Mesh
from naturerun.grids.sphere import to_degrees
from naturerun.models.lowrank.fitting import LowRankFit, LowRankProblem
from naturerun.models.screening import informative
from naturerun.models.spde.field import SpdeFit
from naturerun.models.spde.fitting import fit_spde
from naturerun.pipeline.covariates import CovariateValues
from naturerun.pipeline.domain import Domain
from naturerun.pipeline.options import Options
from naturerun.solvers.conditional import Conditional, Noise, Solution, blocks
from naturerun.solvers.positive import PositiveConditional
from naturerun.solvers.tiles import TiledConditional, direct_limit

log = logging.getLogger(__name__)

Fit = LowRankFit | SpdeFit | None  # None for a slice that is constant or has no data

# Selection stops when its cutoff changes by less than this share of the field's variance.
SELECTION_TOLERANCE = 1e-3


class Slice:
    """values: (M,) on the input's grid. covariates: by name.

    number: which slice of the file this is. With the seed and the member, it alone decides the noise.
    """

    def __init__(
        self,
        domain: Domain,
        values: np.ndarray,
        covariates: dict[str, CovariateValues],
        options: Options,
        number: int,
    ) -> None:
        self.domain, self.options, self.number = domain, options, number
        self.constraint = domain.constraint
        self.input, self.values = values, values[domain.rows]
        self.covariate_names = list(covariates)
        # Centred, the columns stay well apart from the constant whatever their offset.
        centred = [
            (covariate, covariate.coarse[domain.rows].mean() if len(self.values) else 0)
            for covariate in covariates.values()
        ]
        trend = _trend(self.constraint.mesh, options.model)
        self.design = np.column_stack([*trend, *(each.fine[domain.cells] - level for each, level in centred)])
        self._coarse_design = np.column_stack([np.ones(len(values)), *(each.coarse - level for each, level in centred)])
        if options.positive and (self.values < 0).any():
            raise InputError(f"--positive needs an input that is never negative, but it reaches {self.values.min():g}")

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
            flat = np.full(self.constraint.mesh.size, self.values[0] if len(self.values) else np.nan)
            sd = np.zeros(len(flat)) if self.options.sd else None
            for part in blocks(members):
                copies = np.broadcast_to(flat, (len(part), len(flat)))
                yield part, Solution(flat, sd, copies) if 0 in part else copies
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
        constraint, cells = self.domain.fitting_problem
        refinement = np.sqrt(
            np.median(self.domain.source.areas[self.domain.rows]) / np.median(self.constraint.mesh.areas)
        )
        return fit_spde(constraint, self._coarse_design[cells][:, self.used], self.input[cells], float(refinement))

    def _fit_low_rank(self) -> LowRankFit:
        problem, options = self.problem(), self.options
        start = starting_basis(self.constraint.mesh.space, self.constraint.centres, options.basis)
        most = min(options.max_basis, max(2, len(self.values) // 8))
        basis = problem.select(start.take(slice(most)), most, SELECTION_TOLERANCE * self.values.var()).basis
        return problem.fit_fgp(basis) if options.model == "fgp" else problem.fit_frk(basis)


def _trend(mesh: Mesh, model: str) -> list[np.ndarray]:
    """A constant, and for the paper's models its linear trend in latitude, or in x and y."""
    if model == "spde" or mesh.size == 0:
        return [np.ones(mesh.size)]
    slopes = [to_degrees(mesh.points)[1]] if mesh.space.spherical else mesh.points.T[:2]
    return [np.ones(mesh.size), *(slope - slope.mean() for slope in slopes)]
