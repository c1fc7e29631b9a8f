"""How large and how rough the errors of the mean are, against what the model expects."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from naturerun.grids import Mesh
from naturerun.learning.region import Region

SMOOTHINGS = (1, 8)  # of the map of variances, in steps of Constraint.smooth
LEVELS = (1e-6, 1e4)  # the least and the most that the model's variance is multiplied by


class Energies:
    """Sums over probes, apart for the earlier and the later half. squares: (2, N). steps: between neighbours."""

    def __init__(self, mesh: Mesh) -> None:
        self._edges, self.squares, self.steps = mesh.edges.T, np.zeros((2, mesh.size)), 0.0

    def add(self, fields: np.ndarray, *, seen: np.ndarray, weight: float = 1.0, half: int = 0) -> "Energies":
        """The mean over (k, N) fields, at the cells that are `seen`."""
        first, second = self._edges[:, seen[self._edges].all(axis=0)]
        for field in fields:
            self.squares[half] += weight / len(fields) * seen * field**2
            self.steps += weight / len(fields) * float(((field[first] - field[second]) ** 2).sum())
        return self

    @property
    def total(self) -> float:
        return float(self.squares.sum()) + 1e-300

    @property
    def roughness(self) -> float:
        return self.steps / self.total + 1e-300


@dataclass(frozen=True)
class Spread:
    """The errors' variance is the model's times `level`, and times the (N,) `pattern`, if places differ."""

    level: float
    texture: float
    pattern: np.ndarray | float = 1.0


def level_of(actual: Energies, expected: Energies) -> float:
    return float(np.clip(actual.total / expected.total, *LEVELS))


def pattern_of(region: Region, actual: Energies, expected: Energies) -> np.ndarray | float:
    """(N,) with as much local detail as carries over from each half of the sample to the other."""
    if not (expected.squares.sum(axis=1) > 0).all():
        return 1.0
    found, wanted = (np.vstack([each.squares, each.squares.sum(axis=0)]).T for each in (actual, expected))
    found = found / (found.sum(axis=0) + 1e-300) * wanted.sum(axis=0)
    ratios = {}
    for steps in (None, *SMOOTHINGS):
        above, below = (each if steps is None else region.smooth(each, steps) for each in (found, wanted))
        floor = 1e-6 * wanted.mean(axis=0)
        ratios[steps] = (above + floor) / (below + floor)

    def mixed(steps: int, own: float, wide: float) -> np.ndarray:
        return own * ratios[None] + (1 - own) * (wide + (1 - wide) * ratios[steps])

    def deviance(choice: tuple[int, float, float]) -> float:
        seen = (wanted > 0).all(axis=1)
        guess, met = mixed(*choice)[seen, :2], ratios[None][seen, 1::-1]
        return float((np.log(guess) + met / guess).sum())

    best = min(product(SMOOTHINGS, (0.0, 0.3, 0.6), (1.0, 0.6, 0.3, 0.1)), key=deviance)
    pattern = mixed(*best)[:, 2]
    return (pattern * wanted[:, 2].sum() / (pattern @ wanted[:, 2])).astype(np.float32)
