"""Section 3.2: fill gaps in a function with two local features, with and without adaptive bases."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from naturerun.basis import Basis, Selection, plane_basis
from naturerun.grids import PLANE, Rectilinear, aggregate
from naturerun.models.lowrank.em import Stopping
from naturerun.models.lowrank.fitting import LowRankProblem
from naturerun.paper.local_kriging import krige_locally
from naturerun.paper.synthetic import Arrays
from naturerun.solvers.conditional import Conditional
from naturerun.solvers.constraint import Constraint
from naturerun.validation import scores

METHODS = ("local_kriging", "simple_frk_151", "simple_frk_264", "adaptive_frk", "adaptive_fgp")
DOMAIN = (-2.0, 6.0)
BLOCK = (0.5, 1.5)  # S1's half-widths in x and y
SIMPLE_BASES = {"simple_frk_151": ([5, 7, 9], 151), "simple_frk_264": ([5, 7, 9, 11], 264)}
OBSERVED, S1, S2 = 0, 1, 2


@dataclass(frozen=True)
class ToyStudy:
    """cells by cells points from one end of the domain to the other. The fields are the config's `toy` keys."""

    cells: int
    noise_share: float
    held_out: float
    start_count: int
    max_functions: int
    tolerance: float
    quantile: float
    variogram_window: float
    window_s1: int
    window_s2: int

    @cached_property
    def grid(self) -> Rectilinear:
        half = (DOMAIN[1] - DOMAIN[0]) / (self.cells - 1) / 2
        return Rectilinear.square(self.cells, DOMAIN[0] - half, DOMAIN[1] + half)

    @cached_property
    def truth(self) -> np.ndarray:
        x, y, _ = self.grid.points.T
        return 50 * x * np.exp(-(x**2) - y**2)

    @property
    def nugget(self) -> float:
        return self.noise_share * float(self.truth.var(ddof=1))

    def simulate(self, seed: int) -> Arrays:
        """truth, noisy: (N,). group: (N,) OBSERVED, S1 or S2."""
        rng = np.random.default_rng(seed)
        noisy = self.truth + np.sqrt(self.nugget) * rng.standard_normal(self.grid.size)
        group = np.where((abs(self.grid.points[:, :2]) <= BLOCK).all(axis=1), S1, OBSERVED)
        rest = np.flatnonzero(group == OBSERVED)
        group[rng.choice(rest, round(self.held_out * len(rest)), replace=False)] = S2
        return {"truth": self.truth, "noisy": noisy, "group": group}

    def select(self, data: Arrays) -> Selection:
        start = plane_basis(*DOMAIN, [self.start_count])
        return self._problem(data).select(
            start, self.max_functions, self.tolerance, self.quantile, self.variogram_window
        )

    def predict(self, method: str, data: Arrays, adaptive: Basis | None, stopping: Stopping) -> Arrays:
        """(N,) mean and sd of the noise-free function, and the number of basis functions."""
        if method == "local_kriging":
            return self._krige_locally(data)
        basis = self._simple_basis(data, *SIMPLE_BASES[method]) if method in SIMPLE_BASES else adaptive
        assert basis is not None
        problem = self._problem(data)
        fit = (problem.fit_fgp if method == "adaptive_fgp" else problem.fit_frk)(basis, stopping)
        prior = fit.prior(problem.constraint.mesh, np.ones((self.grid.size, 1)))
        mean, sd = Conditional(problem.constraint, prior, data["noisy"][data["group"] == OBSERVED]).signal()
        return {"mean": mean, "sd": sd, "functions": np.array(basis.size)}

    def _problem(self, data: Arrays) -> LowRankProblem:
        observed = data["group"] == OBSERVED
        constraint = Constraint(
            self.grid.mesh(), aggregate(np.arange(self.grid.size), self.grid.areas, observed).matrix
        )
        return LowRankProblem(constraint, np.ones((self.grid.size, 1)), data["noisy"][observed], self.nugget)

    def _simple_basis(self, data: Arrays, counts: list[int], size: int) -> Basis:
        """Equally spaced, less the functions that have the smallest share of their weight on observed points."""
        basis = plane_basis(*DOMAIN, counts)
        values = basis.evaluate(self.grid.points)
        seen = ((data["group"] == OBSERVED) @ values) / values.sum(axis=0)
        return basis.take(np.sort(np.argsort(-seen, kind="stable")[:size]))

    def _krige_locally(self, data: Arrays) -> Arrays:
        """Only the missing points are predicted, each from the observations in a square of pixels about it."""
        number = np.where(data["group"] == OBSERVED, np.arange(self.grid.size), -1).reshape(self.grid.shape)
        mean, sd = np.full((2, self.grid.size), np.nan)
        scales = np.geomspace(1 / self.cells, 4, 6) * (DOMAIN[1] - DOMAIN[0])
        for group, side in [(S1, self.window_s1), (S2, self.window_s2)]:
            padded = np.pad(number, (side // 2, (side - 1) // 2), constant_values=-1)
            targets = np.flatnonzero(data["group"] == group)
            near = np.lib.stride_tricks.sliding_window_view(padded, (side, side)).reshape(-1, side**2)[targets]
            points = self.grid.points
            mean[targets], sd[targets] = krige_locally(
                PLANE, points, data["noisy"], near, points[targets], self.nugget, scales
            )
        return {"mean": mean, "sd": sd, "functions": np.array(np.nan)}


def score(data: Arrays, prediction: Arrays) -> dict[str, float]:
    """MSPE against the function and against the noisy values, and how often 95% intervals hold the function."""
    mean, sd, group = prediction["mean"], prediction["sd"], data["group"]
    result = {"functions": float(prediction["functions"])}
    for name, at in {"s1": group == S1, "s2": group == S2, "all": group != OBSERVED}.items():
        result[f"mspe_{name}"] = scores.mspe(mean[at], data["truth"][at])
        result[f"mspe_noisy_{name}"] = scores.mspe(mean[at], data["noisy"][at])
        result[f"coverage_{name}"] = scores.coverage(mean[at], sd[at], data["truth"][at])
    return result
