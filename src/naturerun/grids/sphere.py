"""Points on the unit sphere."""

import numpy as np

EARTH_RADIUS_KM = 6371.007180918475  # the sphere with the area of WGS 84, as DGGRID uses


def to_vectors(lon: np.ndarray | float, lat: np.ndarray | float) -> np.ndarray:
    """(..., 3) unit vectors from degrees."""
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def to_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes in [-180, 180] and latitudes of (..., 3) vectors."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def normalise(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-300))[..., None]


def signed_areas(corners: np.ndarray) -> np.ndarray:
    """(...,) steradians of polygons with (..., v, 3) corners, positive if anticlockwise.

    Each triangle's area is from Van Oosterom and Strackee (1983).
    """
    a, b, c = corners[..., :1, :], corners[..., 1:-1, :], corners[..., 2:, :]
    volume = dot(a, np.cross(b - a, c - a))
    return 2 * np.arctan2(volume, 1 + dot(a, b) + dot(b, c) + dot(c, a)).sum(axis=-1)


def pole_rotation(pole_lon: float, pole_lat: float, grid_lon: float = 0.0) -> np.ndarray:
    """(3, 3) R such that true = rotated @ R, from the three angles of CF's rotated_latitude_longitude."""
    z = to_vectors(pole_lon, pole_lat)
    x = to_vectors(pole_lon + 180, 90 - pole_lat)
    y = np.cross(z, x)
    c, s = np.cos(np.radians(grid_lon)), np.sin(np.radians(grid_lon))
    return np.stack([c * x - s * y, s * x + c * y, z])
