"""The coarse cells that a sample covers, and the linear algebra that all their slices share."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from naturerun.grids import Aggregation
from naturerun.grids.laplacian import stiffness
from naturerun.learning.stencils import spline_weights, tangent_offsets
from naturerun.memo import once
from naturerun.solvers.constraint import Constraint
from naturerun.solvers.direct import TiledPosterior

NEIGHBOURS = 24
KAPPA = 0.05  # of the plain interpolation, for each coarse cell's width
FADE = 2.5  # coarse cells, over which what was learned sets in from the edge of the sample


class Region:
    """constraint: of R rows on N cells. cells: (N,) their numbers in the target's mesh. means: makes the rows."""

    def __init__(self, constraint: Constraint, cells: np.ndarray, means: Aggregation) -> None:
        self.constraint, self.cells, self.means = constraint, cells, means
        self.size, self.length = len(constraint.sizes), float(np.sqrt(np.median(constraint.sizes)))

    @once
    def nearest(self) -> np.ndarray:
        """(R, k) each row's nearest others."""
        centres = self.constraint.centres
        return KDTree(centres).query(centres, np.arange(2, min(NEIGHBOURS + 1, self.size) + 1))[1]

    @once
    def nearness(self) -> np.ndarray:
        """(R, k) about one for the very nearest, and falling as one over the distance."""
        centres = self.constraint.centres
        distances = np.linalg.norm(centres[self.nearest] - centres[:, None], axis=2)
        return np.minimum(distances[:, :4].mean(axis=1, keepdims=True) / (distances + 1e-300), 1.5)

    @once
    def cells_by_row(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells in the order of their rows, and (R + 1,) where each row's start."""
        order = np.argsort(self.constraint.row, kind="stable")
        return order, np.searchsorted(self.constraint.row[order], np.arange(self.size + 1))

    @once
    def guess_weights(self) -> np.ndarray:
        """(R, k) which guess a row's value from its nearest others."""
        centres = self.constraint.centres
        return spline_weights(centres, centres, self.nearest, self.constraint.mesh.space.spherical)

    @once
    def shared_filters(self) -> np.ndarray:
        """(R, k, 9) weights on the nearest others, by distance and direction, that mean the same in every place."""
        centres = self.constraint.centres
        offsets = tangent_offsets(centres, centres[self.nearest], self.constraint.mesh.space.spherical)
        radius, angle = np.linalg.norm(offsets, axis=2), 2 * np.arctan2(offsets[:, :, 1], offsets[:, :, 0])
        rings = [np.exp(-((radius / reach) ** 2)) for reach in (0.4, 0.7, 1.2)]
        return np.stack([ring * turn for ring in rings for turn in (1, np.cos(angle), np.sin(angle))], axis=2)

    def filled(self, values: np.ndarray) -> np.ndarray:
        """(R,) values of which some are known, with the nearest of those in place of the others."""
        known, centres, values = np.isfinite(values), self.constraint.centres, values.copy()
        if not known.all():
            values[~known] = values[known][KDTree(centres[known]).query(centres[~known])[1]]
        return values

    def coarse_detail(self, values: np.ndarray) -> np.ndarray:
        """(R,) values less the mean of their neighbours, twice over where they have four."""
        return 4 * (values - self.constraint.smooth(values, 1))

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """(N, k) the smoothest fields with (R, k) means. Unlike the model's mean, it is linear in them."""
        level = values.mean(axis=0)
        return level + self._posterior.krige(values - level)

    def smooth(self, fields: np.ndarray, steps: int) -> np.ndarray:
        """(N, k) fields, averaged by row and diffused among the rows, as `Constraint.smooth` does."""
        return self._blend @ self.constraint.smooth(self.constraint.matrix @ fields, steps)

    def fading(self, points: np.ndarray, foreign: np.ndarray) -> np.ndarray:
        """(n,) for (n, 3) points: zero at the (k, 3) foreign ones, rising smoothly to one."""
        if len(foreign) == 0:
            return np.ones(len(points))
        reach = FADE * self.length
        distance = KDTree(foreign, balanced_tree=False).query(points, distance_upper_bound=reach)[0]
        return np.sin(np.pi / 2 * np.minimum(distance / reach, 1)) ** 2

    @once
    def _blend(self) -> sparse.csr_array:
        mesh, ranks = self.constraint.mesh, np.arange(1, min(5, self.size) + 1)
        distances, nearest = KDTree(self.constraint.centres).query(mesh.points, ranks)
        weights = (1 - distances / (1.0001 * distances[:, -1:] + 1e-300)) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        at = np.arange(mesh.size).repeat(len(ranks)), nearest.ravel()
        return sparse.csr_array((weights.ravel(), at), shape=(mesh.size, self.size))

    @once
    def _posterior(self) -> TiledPosterior:
        mesh = self.constraint.mesh
        root = stiffness(mesh, diagonal=mesh.areas * (KAPPA / self.length) ** 2)
        root.data *= np.repeat(self.length / np.sqrt(mesh.areas), np.diff(root.indptr))
        return TiledPosterior(self.constraint, root)
