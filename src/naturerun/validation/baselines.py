"""Plain interpolation of a (rows, columns) field onto cells cut K by K, in index space."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

MAX_ITERATIONS = 200


def block_means(fields: np.ndarray, areas: np.ndarray, factor: int) -> np.ndarray:
    """Of (..., rows, columns) fields, weighted by their cells' (rows, columns) areas."""
    rows, columns = (size // factor for size in areas.shape)
    weighted, weights = (
        array.reshape(*array.shape[:-2], rows, factor, columns, factor).sum(axis=(-3, -1))
        for array in (fields * areas, areas)
    )
    return weighted / weights


def interpolations(coarse: np.ndarray, areas: np.ndarray, cyclic: bool) -> dict[str, np.ndarray]:
    """Each baseline on the finer cells with these areas. It is missing where `coarse` is."""
    factor = len(areas) // len(coarse)
    copied = copy_cells(coarse, factor)
    return {
        "copy": copied,
        "bilinear": bilinear(coarse, factor, cyclic) + 0 * copied,
        "spline": spline(coarse, areas, cyclic),
    }


def spline(coarse: np.ndarray, areas: np.ndarray, cyclic: bool) -> np.ndarray:
    """The mean-preserving spline on the finer cells with these areas."""
    factor = len(areas) // len(coarse)
    fine = mean_preserving_spline(coarse, factor, cyclic, partial(block_means, areas=areas, factor=factor))
    return fine + 0 * copy_cells(coarse, factor)


def copy_cells(coarse: np.ndarray, factor: int) -> np.ndarray:
    return coarse.repeat(factor, axis=0).repeat(factor, axis=1)


def bilinear(coarse: np.ndarray, factor: int, cyclic: bool) -> np.ndarray:
    return _interpolator(coarse, factor, cyclic, 1)(coarse)


def mean_preserving_spline(
    coarse: np.ndarray, factor: int, cyclic: bool, average: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A bicubic spline whose knot values are corrected until its block means, by `average`, are the data."""
    interpolate, centre = _interpolator(coarse, factor, cyclic, 3), np.nanmean(coarse)
    wanted = coarse - centre
    knots = wanted
    for _ in range(MAX_ITERATIONS):
        fine = interpolate(knots)
        misfit = wanted - average(fine)
        if np.nanmax(abs(misfit)) <= 1e-13 * np.nanmax(abs(wanted)):
            break
        knots = knots + misfit
    return fine + centre


def _interpolator(coarse: np.ndarray, factor: int, cyclic: bool, degree: int) -> Callable[[np.ndarray], np.ndarray]:
    """Missing cells take their nearest neighbour's value."""
    nearest = tuple(ndimage.distance_transform_edt(np.isnan(coarse), return_distances=False, return_indices=True))
    rows, columns = (
        _weights(coarse.shape[0], factor, False, degree),
        _weights(coarse.shape[1], factor, cyclic, degree),
    )
    return lambda values: rows @ values[nearest] @ columns.T


def _weights(count: int, factor: int, cyclic: bool, degree: int) -> np.ndarray:
    at, knots = (np.arange(count * factor) + 0.5) / factor - 0.5, np.arange(count + cyclic)
    ends = "periodic" if cyclic else "natural" if degree == 3 else None
    at = at % count if cyclic else at if degree == 3 else at.clip(0, count - 1)
    return make_interp_spline(knots, np.eye(count)[knots % count], degree, bc_type=ends)(at)
