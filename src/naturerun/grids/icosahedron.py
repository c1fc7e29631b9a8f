"""The icosahedron in DGGRID's default orientation, and Snyder's equal-area map of its faces."""

import numpy as np

from naturerun.grids.sphere import dot, normalise, to_vectors

FIRST_VERTEX = (11.25, 58.28252559)  # longitude and latitude in degrees

# DGGRID's ten diamonds, as the vertices at lattice corners (0, 0), (n, 0), (0, n) and (n, n).
DIAMONDS = np.array(
    [(q, q + 5, 0, q % 5 + 1) for q in range(1, 6)] + [(q + 5, 11, q % 5 + 1, q % 5 + 6) for q in range(1, 6)]
)
FACES = np.concatenate([DIAMONDS[:, [0, 1, 3]], DIAMONDS[:, [0, 3, 2]]])


def vertices() -> np.ndarray:
    """(12, 3) unit vectors: the top, the upper ring, the lower ring and the bottom."""
    lon, lat = FIRST_VERTEX
    top, north = to_vectors(lon, lat), to_vectors(lon, lat + 90)
    coordinates = np.stack([north, np.cross(top, north), top])
    ring, turns = np.degrees(np.arctan(0.5)), 72.0 * np.arange(5)
    local = to_vectors(np.r_[0, turns, turns + 36, 0], np.r_[90, [ring] * 5, [-ring] * 5, -90])
    return local @ coordinates


def unproject(barycentric: np.ndarray) -> np.ndarray:
    """Invert Snyder's (1992) projection for (k, 3) barycentric coordinates in a flat face.

    Returns (k, 3) weights: their product with any face's three vertices gives the unit vectors.
    The face is three triangles about its centre. In each, a ray from the centre keeps the share of
    area on its side, which has a closed form, so nothing is iterated and no point fails.
    """
    corners = vertices()[FACES[0]]
    centre = normalise(corners.sum(axis=0))
    rank = np.argsort(-barycentric, axis=1)
    first, second, least = np.take_along_axis(barycentric, rank, axis=1).T
    depth = first + second - 2 * least  # 0 at the centre, 1 on the edge
    area = (second - least) / np.maximum(depth, 1e-300) * np.pi / 15
    side, angle = np.arccos(centre @ corners[0]), np.pi / 5
    azimuth = np.arctan2(np.cos(angle - area) - np.cos(angle), np.sin(angle - area) - np.sin(angle) * np.cos(side))
    to_edge = np.arctan2(np.tan(side), np.cos(azimuth) + np.sin(azimuth) * np.sqrt(3))
    arc = 2 * np.arcsin(depth * np.sin(to_edge / 2))
    spokes = normalise(corners - np.cos(side) * centre)
    along, towards = spokes[rank[:, 0]], spokes[rank[:, 1]]
    across = normalise(towards - dot(towards, along)[:, None] * along)
    heading = np.cos(azimuth)[:, None] * along + np.sin(azimuth)[:, None] * across
    return (np.cos(arc)[:, None] * centre + np.sin(arc)[:, None] * heading) @ np.linalg.inv(corners)


def isea3h_centres(resolution: int) -> np.ndarray:
    """(10 * 3**resolution + 2, 3) the centres of ISEA3H, on which Cressie and Johannesson put bases."""
    n = 3 ** ((resolution + 1) // 2)
    i, j = (axis.ravel() for axis in np.indices((n + 1, n + 1)))
    # Odd resolutions keep every third point of the next lattice.
    keep = (i + j <= n) & (((i - j) % 3 == 0) | (resolution % 2 == 0))
    lattice = np.stack([i, j, n - i - j], axis=1)[keep]
    points = (unproject(lattice / n) @ vertices()[FACES]).reshape(-1, 3)
    labels = (lattice @ np.eye(12, dtype=int)[FACES]).reshape(-1, 12)
    return points[np.sort(np.unique(labels, axis=0, return_index=True)[1])]
