"""Find the grid that a variable lies on."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from naturerun.errors import InputError
from naturerun.grids import PLANE, SPHERE, Curvilinear, Grid, Polygons, Rectilinear
from naturerun.grids.sphere import dot, pole_rotation, to_vectors
from naturerun.io.axes import bounds_of, find_pair, has_grid, numbers, planar_pair, role, text
from naturerun.io.edges import Axis, read_axis

Pair = tuple[xr.DataArray, xr.DataArray]


@dataclass(frozen=True)
class Geometry:
    """A grid in its own standard order, and how the file lays it out.

    dims: the file's spatial dimensions, latitude first.
    file_index: (M,) where each of the grid's cells is in the file, flattened over dims.
    axes: the rows and columns of a structured grid. Those of a curvilinear one count cells.
    labels: the file's one-dimensional coordinates, by dimension.
    geographic: the file's two-dimensional latitude and longitude, if it has them.
    mapping: its CF grid mapping variable, if it has one.
    """

    grid: Grid
    dims: tuple[str, ...]
    file_index: np.ndarray
    axes: tuple[Axis, ...] = ()
    labels: dict[str, xr.DataArray] = field(default_factory=dict)
    geographic: Pair | None = None
    mapping: xr.DataArray | None = None
    left_out: int = 0


def read_geometry(dataset: xr.Dataset, data: xr.DataArray, coords: Sequence[str] | None = None) -> Geometry:
    geographic, planar = find_pair(dataset, data, "lat", "lon"), planar_pair(dataset, data)
    if coords is not None:
        if len(coords) != 2 or not set(coords) <= set(dataset.variables):
            raise InputError(f"--coords needs the names of a latitude and a longitude in the file, not {coords}")
        geographic = dataset[coords[0]], dataset[coords[1]]
    mapping = dataset.get(text(data, "grid_mapping"))
    if planar and mapping is not None and text(mapping, "grid_mapping_name") == "rotated_latitude_longitude":
        return _rectilinear(dataset, planar, ("lat", "lon"), mapping, _rotation(mapping))
    if geographic is None:
        if planar is None:
            raise InputError(
                f"{data.name}({', '.join(map(str, data.dims))}) has no latitude and longitude, nor x and y: "
                "give its coordinates the units degrees_north and degrees_east, or axis = Y and X"
            )
        return _rectilinear(dataset, planar, ("plain", "plain"), mapping)
    # Some models repeat the coordinates at every time.
    lat, lon = (_separable(axis.isel(dict.fromkeys(axis.dims[:-2], 0), drop=True)) for axis in geographic)
    if lat.ndim == lon.ndim == 1:
        if lat.dims == lon.dims:
            return _unstructured(dataset, lat, lon)
        return _rectilinear(dataset, (lat, lon), ("lat", "lon"), mapping)
    return _curvilinear(dataset, *xr.broadcast(lat, lon), planar, mapping)


def read_any_geometry(dataset: xr.Dataset) -> Geometry:
    """The grid of a file that may hold nothing but coordinates."""
    fields = [data for data in dataset.data_vars.values() if has_grid(dataset, data)]
    everywhere = xr.DataArray(
        np.broadcast_to(0, tuple(dataset.sizes.values())), dims=tuple(dataset.sizes), name="the grid file"
    )
    return read_geometry(dataset, max(fields, key=lambda data: "grid_mapping" in data.attrs, default=everywhere))


def _separable(coordinate: xr.DataArray) -> xr.DataArray:
    """Reduce a two-dimensional coordinate that varies along one dimension only."""
    for dim in coordinate.dims if coordinate.ndim == 2 else ():
        first = coordinate.isel({dim: 0}, drop=True)
        if coordinate.sizes[dim] > 1 and bool((coordinate.variable == first.variable).all()):
            return first
    return coordinate


def _rotation(mapping: xr.DataArray) -> np.ndarray:
    try:
        pole = [float(mapping.attrs[f"grid_north_pole_{angle}"]) for angle in ("longitude", "latitude")]
    except KeyError as error:
        raise InputError(f"the rotated pole {mapping.name} lacks the attribute {error}") from error
    return pole_rotation(pole[0], pole[1], float(mapping.attrs.get("north_pole_grid_longitude", 0)))


def _rectilinear(
    dataset: xr.Dataset,
    pair: Pair,
    kinds: tuple[str, str],
    mapping: xr.DataArray | None,
    rotation: np.ndarray | None = None,
) -> Geometry:
    axes = []
    for coordinate, kind in zip(pair, kinds, strict=True):
        bounds = bounds_of(dataset, coordinate)
        limits = None if bounds is None else numbers(bounds, coordinate)
        axes.append(read_axis(str(coordinate.name), kind, numbers(coordinate, coordinate), limits))
    rows, columns = axes
    grid = Rectilinear(PLANE if kinds[0] == "plain" else SPHERE, rows.edges, columns.edges, rotation)
    labels = {str(coordinate.dims[0]): coordinate for coordinate in pair}
    file_index = (rows.order[:, None] * pair[1].size + columns.order).ravel()
    return Geometry(grid, tuple(labels), file_index, (rows, columns), labels, mapping=mapping)


def _vectors(dataset: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> tuple[np.ndarray, np.ndarray | None]:
    """The centres, and the corners if there are bounds, with vectors along the last axis."""
    centres = to_vectors(numbers(lon, lon), numbers(lat, lat))
    if not np.isfinite(centres).all():
        raise InputError(f"the coordinates {lat.name} and {lon.name} have missing values")
    lat_bounds, lon_bounds = bounds_of(dataset, lat), bounds_of(dataset, lon)
    if lat_bounds is None or lon_bounds is None or lat_bounds.shape != lon_bounds.shape:
        return centres, None
    corners = to_vectors(numbers(lon_bounds, lon), numbers(lat_bounds, lat))
    for k in range(1, corners.shape[-2]):  # a cell with fewer corners than the rest repeats its last
        corners[..., k, :] = np.where(
            np.isfinite(corners[..., k, :2]).all(-1)[..., None], corners[..., k, :], corners[..., k - 1, :]
        )
    return centres, corners if np.isfinite(corners).all() else None


def _unstructured(dataset: xr.Dataset, lat: xr.DataArray, lon: xr.DataArray) -> Geometry:
    centres, corners = _vectors(dataset, lat, lon)
    if corners is None:
        corners = _ugrid_corners(dataset, str(lat.dims[0]))
    if corners is None or corners.shape[1] < 3:
        raise InputError(f"{lat.name} and {lon.name} list points, not cells: give them CF bounds or a UGRID mesh")
    order = np.lexsort(centres.round(7).T)
    return Geometry(Polygons(corners[order]), (str(lat.dims[0]),), order)


def _ugrid_corners(dataset: xr.Dataset, dim: str) -> np.ndarray | None:
    """(n, v, 3) from a UGRID mesh whose faces run along `dim`."""
    for mesh in dataset.variables.values():
        links = dataset.get(text(mesh, "face_node_connectivity"))
        nodes = {
            role(dataset[name])[0]: dataset[name] for name in text(mesh, "node_coordinates").split() if name in dataset
        }
        if links is not None and dim in links.dims and {"lat", "lon"} <= set(nodes):
            at = links.transpose(dim, ...).to_numpy() - links.attrs.get("start_index", 0)
            at = np.where(at >= 0, at, at[:, :1]).astype(int)
            return to_vectors(*(numbers(nodes[axis], nodes[axis]) for axis in ("lon", "lat")))[at]
    return None


def _curvilinear(
    dataset: xr.Dataset,
    lat: xr.DataArray,
    lon: xr.DataArray,
    planar: Pair | None,
    mapping: xr.DataArray | None,
) -> Geometry:
    if lat.ndim != 2 or min(lat.shape) < 2:
        raise InputError(f"the coordinates {lat.name} and {lon.name} must share two dimensions of length 2 or more")
    labels = {str(axis.dims[0]): axis for axis in planar or ()}
    if set(labels) != set(lat.dims):
        labels = {}
    # The rows are along y, or else along the dimension in which latitude changes most.
    climb = {str(dim): float(abs(lat.diff(dim)).mean()) for dim in lat.dims}
    dims = tuple(labels or sorted(climb, key=lambda dim: -climb[dim]))
    lat, lon = lat.transpose(*dims), lon.transpose(*dims)
    centres, corners = _vectors(dataset, lat, lon)
    up, right = np.diff(centres, axis=0)[:, :-1], np.diff(centres, axis=1)[:-1]
    southward = bool(up[..., 2].sum() < 0)
    clockwise = bool(np.median(dot(np.cross(right, up), centres[:-1, :-1])) < 0)
    rows, columns = (
        Axis(np.arange(size + 1.0), np.arange(size)[:: -1 if flipped else 1], flipped, np.zeros(size))
        for size, flipped in zip(lat.shape, (southward, southward != clockwise), strict=True)
    )
    at = np.ix_(rows.order, columns.order)
    grid = Curvilinear.from_centres(centres[at], corners[at] if corners is not None and corners.shape[2] == 4 else None)
    file_index = (rows.order[:, None] * lat.shape[1] + columns.order).ravel()
    labels = {dim: axis for dim, axis in labels.items() if axis.name in dataset.variables}
    return Geometry(grid, dims, file_index, (rows, columns), labels, (lat, lon), mapping)
