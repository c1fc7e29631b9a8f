"""The weight of each of the run's levels in each sounding.

Every step from a profile to a retrieval is linear, so they fold into one weight a level, whatever the members.
"""

from dataclasses import dataclass

import numpy as np

THIN = 1e-12  # hPa: stands for the thickness of a layer that has none
STANDARD_SURFACE = 1000.0  # hPa
BELOW_GROUND = 50.0  # hPa: real ground may lie this far under a model's


@dataclass(frozen=True)
class Column:
    """The run's pressures at k soundings, in hPa and from the top down. centres: (k, L). edges: (k, L + 1)."""

    centres: np.ndarray
    edges: np.ndarray

    @classmethod
    def from_edges(cls, edges: np.ndarray) -> "Column":
        return cls((edges[:, 1:] + edges[:, :-1]) / 2, edges)

    @classmethod
    def from_centres(cls, centres: np.ndarray, surface: np.ndarray | None = None) -> "Column":
        """Edges lie halfway, and half a step beyond the ends as far as there is air. surface: (k, 1)."""
        between = (centres[:, 1:] + centres[:, :-1]) / 2
        top, bottom = 2 * centres[:, :1] - between[:, :1], 2 * centres[:, -1:] - between[:, -1:]
        ground = np.maximum(centres[:, -1:], STANDARD_SURFACE) if surface is None else surface
        return cls(centres, np.clip(np.hstack([top, between, bottom]), 0, ground))

    def __getitem__(self, rows: np.ndarray) -> "Column":
        return Column(self.centres[rows], self.edges[rows])

    def plain(self) -> np.ndarray:
        """(k, L) for the mean by mass over the run's own layers."""
        thickness = np.diff(self.edges, axis=1)
        return thickness / np.maximum(thickness.sum(axis=1, keepdims=True), THIN)

    def holds(self, pressure: np.ndarray) -> np.ndarray:
        """(k,) whether each pressure is in its column."""
        return (pressure >= self.edges[:, 0] * (1 - 1e-9)) & (pressure <= self.edges[:, -1] + BELOW_GROUND)

    def onto_levels(self, pressure: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(k, L) for a sum with (k, m) weights at (k, m) pressures: linear between levels, constant beyond."""
        upper, gaps = self.centres[:, :-1, None], np.diff(self.centres, axis=1)[..., None]
        passed = np.clip((pressure[:, None] - upper) / np.maximum(gaps, THIN), 0, 1)
        passed = np.pad(passed, [(0, 0), (1, 1), (0, 0)], constant_values=[(0, 0), (1, 0), (0, 0)])
        return np.einsum("klm,km->kl", passed[:, :-1] - passed[:, 1:], weights)

    def onto_layers(self, edges: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(k, L) for a sum with (k, m) weights of the means by mass between (k, m + 1) edges, in either order.

        The run's top and bottom layers reach as far as the retrieval's do.
        """
        own = np.where(self.edges < self.edges[:, -1:], self.edges, np.inf)
        own[:, 0] = -np.inf
        top, thickness = np.minimum(edges[:, 1:], edges[:, :-1]), np.maximum(abs(np.diff(edges, axis=1)), THIN)
        above = np.clip((own[..., None] - top[:, None]) / thickness[:, None], 0, 1)
        return np.einsum("klm,km->kl", np.diff(above, axis=1), weights)
