"""Cells given as spherical polygons."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from naturerun.grids.mesh import SPHERE, Mesh
from naturerun.grids.sphere import dot, normalise, signed_areas


@dataclass(frozen=True)
class Tessellation:
    """A target grid of hexagons or other polygons.

    nodes: (k, 3) corners. rings: (n, v) each cell's nodes, anticlockwise, padded with the last.
    numbers: (n,) DGGRID's sequence numbers.
    """

    mesh: Mesh
    nodes: np.ndarray
    rings: np.ndarray
    numbers: np.ndarray

    def subset(self, cells: np.ndarray) -> "Tessellation":
        if len(cells) == self.mesh.size:
            return self
        used, rings = np.unique(self.rings[cells], return_inverse=True)
        rings = rings.reshape(len(cells), -1).astype(np.int32)
        return Tessellation(self.mesh.subset(cells), self.nodes[used], rings, self.numbers[cells])


@dataclass(frozen=True)
class Polygons:
    """Input cells in no order, with (n, v, 3) corners that run either way round and may repeat.

    centres: (n, 3), if they are known better than the corners tell.
    """

    corners: np.ndarray
    centres: np.ndarray | None = None
    space = SPHERE

    @property
    def size(self) -> int:
        return len(self.corners)

    @cached_property
    def points(self) -> np.ndarray:
        return normalise(self.corners.sum(axis=1)) if self.centres is None else self.centres

    @cached_property
    def areas(self) -> np.ndarray:
        return abs(signed_areas(self.corners))

    def locate(self, points: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """(k,) the cell that holds each of (k, 3) points, or -1. Of several, the first wins. among: (n,) a mask."""
        tree = KDTree(points, balanced_tree=False)
        input_cell = np.full(len(points), self.size)
        usable = np.flatnonzero((self.areas > 1e-18) & (True if among is None else among))
        for cells in np.array_split(usable, 1 + len(points) // 100_000):
            if len(cells) == 0:
                continue
            corners, centres = self.corners[cells], self.points[cells]
            reach = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
            near = tree.query_ball_point(centres, reach * 1.001, return_sorted=False)
            cell = np.repeat(np.arange(len(cells)), [len(found) for found in near])
            point = np.concatenate(near).astype(int)
            inside = _contains(corners[cell], points[point])
            np.minimum.at(input_cell, point[inside], cells[cell[inside]])
        return np.where(input_cell < self.size, input_cell, -1)


def _contains(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(k,) whether each polygon, convex or not, winds round its point or passes through it."""
    spokes = corners - dot(corners, points[:, None])[..., None] * points[:, None]
    following = np.roll(spokes, -1, axis=1)
    sine, cosine = dot(np.cross(spokes, following), points[:, None]), dot(spokes, following)
    turns = np.arctan2(sine, cosine)
    touches = (abs(turns) > np.pi - 1e-7) | (dot(spokes, spokes) < 1e-20)
    return (abs(turns.sum(axis=1)) > np.pi) | touches.any(axis=1)
