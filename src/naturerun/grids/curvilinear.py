"""Grids of rows and columns whose corners may lie anywhere on the sphere."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from naturerun.grids.mesh import SPHERE, Mesh, lattice_mesh
from naturerun.grids.polygons import Polygons
from naturerun.grids.rectilinear import subdivide
from naturerun.grids.sphere import normalise


@dataclass(frozen=True)
class Curvilinear:
    """Quadrilaterals between (rows + 1, columns + 1, 3) unit vectors, numbered row by row."""

    nodes: np.ndarray
    space = SPHERE

    @classmethod
    def from_centres(cls, centres: np.ndarray, bounds: np.ndarray | None = None) -> "Curvilinear":
        """Put corners between (rows, columns, 3) centres, or on (rows, columns, 4, 3) bounds in any order."""
        wide = _extrapolate(centres, 1, 1)
        if _wraps(centres):
            wide[:, 0], wide[:, -1] = wide[:, -2], wide[:, 1]
        nodes = normalise(quad_corners(wide).sum(axis=2))
        if bounds is None:
            return cls(nodes)
        # Files start from any corner and go either way round, but do so in every cell alike.
        gaps = np.linalg.norm(quad_corners(nodes)[:, :, :, None] - bounds[:, :, None], axis=-1)
        bounds = bounds[:, :, np.median(gaps, axis=(0, 1)).argmin(axis=1)]
        nodes[1:, 1:], nodes[1:, :-1] = bounds[:, :, 2], bounds[:, :, 3]
        nodes[:-1, 1:], nodes[:-1, :-1] = bounds[:, :, 1], bounds[:, :, 0]
        return cls(nodes)

    @property
    def shape(self) -> tuple[int, int]:
        return self.nodes.shape[0] - 1, self.nodes.shape[1] - 1

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def cyclic(self) -> bool:
        seam = np.linalg.norm(self.nodes[:, 0] - self.nodes[:, -1], axis=-1)
        return bool(np.median(seam) < 0.01 * np.median(np.linalg.norm(np.diff(self.nodes, axis=1), axis=-1)))

    @cached_property
    def _polygons(self) -> Polygons:
        return Polygons(quad_corners(self.nodes).reshape(-1, 4, 3))

    @property
    def points(self) -> np.ndarray:
        return self._polygons.points

    @cached_property
    def areas(self) -> np.ndarray:
        # Ocean models fold cells to nothing over land, and such cells must still carry a weight.
        areas = self._polygons.areas
        return np.maximum(areas, 1e-6 * np.median(areas))

    def mesh(self) -> Mesh:
        points = self.points.reshape(*self.shape, 3)
        return lattice_mesh(SPHERE, points, self.areas.reshape(self.shape), self.cyclic)

    def locate(self, points: np.ndarray) -> np.ndarray:
        return self._polygons.locate(points)

    def refine(self, factor: int) -> "Curvilinear":
        """Cut each cell into factor by factor."""
        columns_first = subdivide(self.nodes, factor).swapaxes(0, 1)
        return Curvilinear(normalise(subdivide(columns_first, factor).swapaxes(0, 1)))

    def pad(self, rows: int, columns: int) -> tuple["Curvilinear", np.ndarray]:
        """Add cells on each open side. Also returns the old cells' new numbers."""
        columns = 0 if self.cyclic else columns
        padded = Curvilinear(_extrapolate(self.nodes, rows, columns))
        number = np.arange(padded.size).reshape(padded.shape)
        return padded, number[rows : rows + self.shape[0], columns : columns + self.shape[1]].ravel()


def quad_corners(nodes: np.ndarray) -> np.ndarray:
    """(rows, columns, 4, ...) each cell's corners in CF's order, from (rows + 1, columns + 1, ...) nodes."""
    return np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2)


def _extrapolate(points: np.ndarray, rows: int, columns: int) -> np.ndarray:
    widths = [(rows, rows), (columns, columns), (0, 0)]
    return normalise(np.pad(points, widths, mode="reflect", reflect_type="odd"))


def _wraps(centres: np.ndarray) -> bool:
    seam, step = (np.median(np.linalg.norm(centres[:, 0] - centres[:, k], axis=-1)) for k in (-1, 1))
    return bool(centres.shape[1] > 3 and 0.5 * step < seam < 1.5 * step)
