"""From a sample's examples to a lesson."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from naturerun.learning import ridge
from naturerun.learning.examples import Examples
from naturerun.learning.lasting import Lasting
from naturerun.learning.lesson import Lesson
from naturerun.learning.probes import Blend, Model, choose_probes, fit_blend, trial_members
from naturerun.learning.region import Region
from naturerun.learning.regression import regress, try_settings
from naturerun.learning.spread import Energies, Spread, level_of, pattern_of
from naturerun.learning.texture import NO_RESPONSE, Response, textured
from naturerun.learning.trust import fit_check
from naturerun.solvers.direct import DirectSolver
from naturerun.solvers.interface import LocalPrior


@dataclass(frozen=True)
class Sight:
    """What the sample shows. covered: (N,) cells. unseen: the part of an (N,) field that is too fine for it.

    times: of the series' slices. region, cover: as in a Lesson.
    """

    region: Callable[[], Region]
    cover: float
    times: np.ndarray
    covered: np.ndarray
    unseen: Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Probe:
    """Each (N,), in the examples' units. error: the truth less the model's mean. departure: that mean less the plain
    interpolation. unseen: what one member has below the sample's cells. weight: makes all probes count alike.
    """

    seen: np.ndarray
    error: np.ndarray
    departure: np.ndarray
    unseen: np.ndarray
    weight: float


def study(examples: Examples, model: Model, sight: Sight) -> Lesson:
    region, chosen = examples.region, choose_probes(examples)
    mesh, halves = region.constraint.mesh, [2 * k // len(chosen) for k in range(len(chosen))]
    expected, visible = Energies(mesh), Energies(mesh)
    probes = [
        _probe(examples, number, model=model, sight=sight, sums=(expected, visible), half=half)
        for number, half in zip(chosen, halves, strict=True)
    ]
    blend, shifts, regression, check = Blend(), np.zeros((len(probes), 1)), None, None
    lasting = None
    if examples.folds:
        trial = try_settings(examples)
        regression, predicted = regress(examples, trial, chosen)
        blocks = np.array([next(k for k, fold in enumerate(examples.folds) if t in fold.test) for t in chosen])
        products = np.array([_products(probe, each) for probe, each in zip(probes, predicted, strict=True)])
        blend, held_out = fit_blend(products, blocks)
        shifts = np.array([each.shift(predicted[k], probes[k].departure) for k, each in enumerate(held_out)])
        check = fit_check(examples, chosen)
        early = np.isin(np.arange(len(examples.kept)), ridge.halves(examples.folds)[0].test)
        lasting = Lasting.of(sight.times[examples.kept], trial.details, blend.learned * trial.predicted, early=early)

    def errors(shifts: np.ndarray, hidden_level: float) -> Energies:
        sums = Energies(mesh)
        for probe, shift, half in zip(probes, shifts, halves, strict=True):
            error = probe.error - shift + np.sqrt(hidden_level) * probe.unseen
            sums.add(error[None], seen=probe.seen, weight=probe.weight, half=half)
        return sums

    # Below the sample's cells the model's extrapolation stands, at the level that the sample shows above them.
    hidden_level = level_of(errors(0 * shifts, 0), visible)
    whole, rest = errors(0 * shifts, hidden_level), errors(shifts, hidden_level)
    rougher = [each.roughness / expected.roughness for each in (whole, rest)]
    middle = len(chosen) // 2
    response = _response(examples, chosen[middle], model=model, seen=probes[middle].seen, wanted=rougher)
    return Lesson(
        region=sight.region,
        cover=sight.cover,
        slices=len(examples.values),
        blend=blend,
        regression=regression if blend.skill < 1 else None,
        check=check,
        whole=Spread(level_of(whole, expected), response.texture_for(rougher[0])),
        rest=Spread(level_of(rest, expected), response.texture_for(rougher[1]), pattern_of(region, rest, expected)),
        response=response,
        lasting=lasting,
    )


def _prior(examples: Examples, number: int, model: Model) -> LocalPrior:
    return model(examples.values[number].astype(float), int(examples.kept[number]))


def _probe(
    examples: Examples, number: int, *, model: Model, sight: Sight, sums: tuple[Energies, Energies], half: int
) -> _Probe:
    """sums: take the members' energies, in full and as the sample would show them."""
    region, values = examples.region, examples.values[number].astype(float)
    solution = trial_members(DirectSolver(region.constraint, _prior(examples, number, model), values), number)
    row, members = region.constraint.row, solution.members
    seen = sight.covered & (row >= 0) & examples.known[number][row]
    unseen = np.array([region.constraint.enforce(sight.unseen(member), 0.0) for member in members])
    weight = 1 / (float((members[:, seen] ** 2).mean()) + 1e-30)
    for each, fields in zip(sums, (members, members - unseen), strict=True):
        each.add(fields, seen=seen, weight=weight, half=half)
    departure = solution.mean - region.interpolate(values[:, None])[:, 0]
    # The sample cannot judge what the model's mean does below its cells.
    departure -= region.constraint.enforce(sight.unseen(departure), 0.0)
    error = examples.details[number] - departure
    error, departure, unseen = (each.astype(np.float32) for each in (error, departure, unseen[0]))
    return _Probe(seen=seen, error=error, departure=departure, unseen=unseen, weight=weight)


def _products(probe: _Probe, predicted: np.ndarray) -> np.ndarray:
    columns = np.array([predicted, probe.departure, probe.error], float)[:, probe.seen]
    return columns @ columns.T


def _response(examples: Examples, number: int, *, model: Model, seen: np.ndarray, wanted: list[float]) -> Response:
    constraint, prior = examples.region.constraint, _prior(examples, number, model)
    mesh, make = constraint.mesh, partial(DirectSolver, constraint, values=constraint.matrix @ prior.trend)

    def members_with(texture: int) -> tuple[float, float]:
        ones = np.ones(mesh.size)
        solver = textured(make, prior, mesh, texture=texture * ones, sd=ones, response=NO_RESPONSE)
        sums = Energies(mesh).add(trial_members(solver, number).members, seen=seen)
        return sums.roughness, sums.total

    return Response.measure(members_with, wanted)
