"""Fine information, such as terrain or emissions, averaged onto the target grid."""

import logging
from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from naturerun.errors import InputError
from naturerun.grids import aggregate
from naturerun.io.field import Field
from naturerun.targets import Target

log = logging.getLogger(__name__)


def check_covariate(covariate: Field, field: Field) -> None:
    """Refuse one that lies on another surface, or varies along a dimension that the field lacks."""
    if covariate.geometry.grid.space != field.geometry.grid.space:
        raise InputError(
            f"of {field.name} and the covariate {covariate.name}, only one has latitude and longitude"
        )
    for dim, size in covariate.sizes.items():
        if size > 1 and (dim not in field.picks or field.data.sizes[dim] != size):
            raise InputError(
                f"the covariate {covariate.name} has {size} steps along {dim}, and {field.name} does not"
            )


class Covariate:
    """A field that is constant, or that varies along the same dimensions as the downscaled one."""

    def __init__(self, field: Field, target: Target) -> None:
        self.field, self._target = field, target
        grid = field.geometry.grid
        self._lands_in = target.locate(grid.points)
        self._lies_under = grid.locate(target.mesh.points)
        covered = np.mean(self._lies_under[target.shown[target.holder[target.shown] >= 0]] >= 0)
        if covered < 0.9:
            raise InputError(f"the covariate {field.name} covers only {covered:.0%} of the target grid")
        self._latest: tuple[dict[str, int], np.ndarray] | None = None

    def values(self, indices: Mapping[str, int]) -> np.ndarray:
        """(N,) on the target's mesh, for the slice with these indices."""
        own = {dim: indices[dim] if size > 1 else 0 for dim, size in self.field.sizes.items()}
        if self._latest is None or self._latest[0] != own:
            self._latest = own, self._average(self.field.read(own))
        return self._latest[1]

    def _average(self, values: np.ndarray) -> np.ndarray:
        """The mean of the cells centred in each target cell; failing that the cell under it, or the nearest."""
        valid, points = np.isfinite(values), self._target.mesh.points
        result = np.where(self._lies_under >= 0, values[self._lies_under], np.nan)
        means = aggregate(np.where(valid, self._lands_in, -1), self.field.geometry.grid.areas)
        result[means.cells] = means.matrix @ np.where(valid, values, 0)
        known = np.isfinite(result)
        if not known.any():
            raise InputError(f"the covariate {self.field.name} has no data on the target grid")
        if gaps := int((~known[self._target.shown]).sum()):
            log.info(
                "the covariate %s is missing in %d cells, which take the nearest value", self.field.name, gaps
            )
        result[~known] = result[known][KDTree(points[known]).query(points[~known])[1]]
        return result
