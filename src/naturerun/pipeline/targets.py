"""The fine grid that a GRID argument names, laid over the input's cells."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from naturerun.errors import InputError
from naturerun.grids import Curvilinear, Grid, Mesh, Polygons, Rectilinear, Tessellation, isea4h
from naturerun.grids.dggrid import dggrid, dggrid_size
from naturerun.grids.isea4h import MAX_RESOLUTION, isea4h_size
from naturerun.io.coordinates import Coordinates, lattice_coordinates, lattice_order, polygon_coordinates
from naturerun.io.geometry import Geometry, read_any_geometry
from naturerun.io.opening import open_netcdf

# The SPDE lives on a mesh this many coarse cells wider than the data, so that its edge leaves no mark.
MARGIN = 2
GLOBAL_COVER = 0.95  # an input with this share of the sphere gets every hexagon
FORMS = "isea4h:RES, refine:K, dggrid:TYPE:RES or a netCDF file"


@dataclass(frozen=True)
class Target:
    """mesh: the output's cells and a margin around them.

    input_cell: (N,) the input cell of each mesh cell, or -1.
    output_cells: (n,) the mesh cells of the output, in its order.
    locate: finds the mesh cell at each of (k, 3) points, or -1.
    """

    mesh: Mesh
    input_cell: np.ndarray
    output_cells: np.ndarray
    locate: Callable[[np.ndarray], np.ndarray]


Output = tuple[Target, Callable[[], Coordinates]]  # with a maker of its coordinates, which only a writer needs


@dataclass(frozen=True)
class Plan:
    """A target not built yet: about how many cells it has, and how many of them to an input cell."""

    size: float
    per_input_cell: float
    build: Callable[[], Output]


def plan_target(spec: str, source: Geometry) -> Plan:
    if match := re.fullmatch(r"refine:([1-9]\d{0,8})", spec.strip().lower()):
        if isinstance(source.grid, Polygons):
            raise InputError(f"{spec} needs rows and columns, but the input is unstructured: use isea4h:RES")
        factor = int(match[1])
        return Plan(source.grid.size * factor**2, factor**2, lambda: _refined_output(source, factor))
    if hexagons := parse_hexagons(spec):
        return _plan_hexagons(spec, *hexagons, source.grid)
    if not Path(spec).is_file():
        raise InputError(f"unknown grid {spec!r}: use {FORMS}")
    with open_netcdf(spec) as dataset:
        wanted = read_any_geometry(dataset)
    if isinstance(wanted.grid, Polygons):
        raise InputError(
            f"{spec} is unstructured, and a target file needs rows and columns: for hexagons use isea4h:RES"
        )
    if wanted.grid.space != source.grid.space:
        raise InputError(f"of the input and {spec}, one has latitude and longitude and the other plain x and y")
    input_cell = source.grid.locate(wanted.grid.points)
    if (input_cell < 0).all():
        raise InputError(f"the grid of {spec} does not overlap the input")
    ratio = source.grid.areas[input_cell[input_cell >= 0]].sum() / wanted.grid.areas[input_cell >= 0].sum()
    if ratio < 0.99:
        raise InputError(
            f"the grid of {spec} is coarser than the input: use cells {ratio**-0.5:.1f} times narrower, or refine:2"
        )
    return Plan(wanted.grid.size, ratio, lambda: _file_output(wanted, source.grid, ratio))


def parse_hexagons(spec: str) -> tuple[str | None, int] | None:
    """DGGRID's type (None for the built-in grid) and the resolution, if `spec` names hexagons."""
    match = re.fullmatch(r"(?:ISEA4H|DGGRID:(\w+)):(\d{1,2})", spec.strip().upper())
    if match and not match[1] and int(match[2]) > MAX_RESOLUTION:
        raise InputError(f"{spec} is too fine: resolutions go up to {MAX_RESOLUTION}; for a finer grid use refine:K")
    return (match[1], int(match[2])) if match else None


def count_hexagons(kind: str | None, resolution: int) -> int:
    """On the whole sphere."""
    return dggrid_size(kind, resolution) if kind else isea4h_size(resolution)


def fitting_target(source: Grid) -> Target:
    """A mesh of about four cells to each input cell, on which the SPDE is fitted."""
    if isinstance(source, Polygons):
        resolution = math.ceil(math.log(3 * 4 * np.pi / np.median(source.areas) / 10, 4))
        return _hexagon_output(None, int(np.clip(resolution, 1, MAX_RESOLUTION)), source)[0]
    return nested_target(source, source.refine(2))


def _plan_hexagons(spec: str, kind: str | None, resolution: int, source: Grid) -> Plan:
    if not source.space.spherical:
        raise InputError(f"{spec} needs latitude and longitude, but the input has plain x and y: use refine:K")
    cover = min(source.areas.sum() / (4 * np.pi), 1)
    size = cover * count_hexagons(kind, resolution)
    if size < 0.999 * source.size:
        enough = next(finer for finer in range(resolution, 99) if cover * count_hexagons(kind, finer) >= source.size)
        advice = f"{spec.rpartition(':')[0]}:{enough} or finer" if enough <= MAX_RESOLUTION else "refine:K"
        raise InputError(f"{spec} is coarser than the input ({size:,.0f} cells for its {source.size:,}): use {advice}")
    built = count_hexagons(kind, resolution) if kind else size
    return Plan(built, size / source.size, lambda: _hexagon_output(kind, resolution, source))


def _hexagon_output(kind: str | None, resolution: int, source: Grid) -> Output:
    whole = source.areas.sum() > GLOBAL_COVER * 4 * np.pi
    reach = (MARGIN + 1) * np.sqrt(source.areas.max())
    grid = dggrid(kind, resolution) if kind else isea4h(resolution, None if whole else (source.points, reach))
    input_cell = source.locate(grid.mesh.points)
    if not whole:
        near = np.isfinite(KDTree(source.points).query(grid.mesh.points, distance_upper_bound=reach)[0])
        kept = np.flatnonzero(near | (input_cell >= 0))
        grid, input_cell = grid.subset(kept), input_cell[kept]
    output_cells = np.flatnonzero(whole | (input_cell >= 0))
    return Target(
        grid.mesh, input_cell, output_cells, lambda points: _nearest(grid, points)
    ), lambda: polygon_coordinates(grid.subset(output_cells))


def _nearest(grid: Tessellation, points: np.ndarray) -> np.ndarray:
    reach = 0.8 * np.sqrt(grid.mesh.areas.max())
    found = KDTree(grid.mesh.points, balanced_tree=False).query(points, distance_upper_bound=reach)[1]
    return np.where(found < grid.mesh.size, found, -1)


def nested_target(source: Rectilinear | Curvilinear, fine: Rectilinear | Curvilinear) -> Target:
    """`fine` cuts each cell of the source K by K. Its cells are shown in the grid's own order."""
    factor = fine.shape[0] // source.shape[0]
    padded, inner = fine.pad(MARGIN * factor, MARGIN * factor)
    input_cell = np.full(padded.size, -1)
    input_cell[inner] = np.arange(source.size).reshape(source.shape).repeat(factor, 0).repeat(factor, 1).ravel()
    return Target(padded.mesh(), input_cell, inner, padded.locate)


def _refined_output(source: Geometry, factor: int) -> Output:
    assert not isinstance(source.grid, Polygons)
    fine = source.grid.refine(factor)
    target = nested_target(source.grid, fine)
    output_cells = target.output_cells[lattice_order(source, factor).ravel()]
    return replace(target, output_cells=output_cells), lambda: lattice_coordinates(source, fine, factor)


def _file_output(wanted: Geometry, source: Grid, per_input_cell: float) -> Output:
    fine = wanted.grid
    assert not isinstance(fine, Polygons)
    margin = math.ceil(MARGIN * math.sqrt(per_input_cell))
    padded, inner = fine.pad(margin, margin)
    input_cell = source.locate(padded.points)
    beyond = np.ones(padded.size, bool)
    beyond[inner] = False
    # The means are kept over the cells that are written, so the margin may share none of their input cells.
    input_cell[beyond & np.isin(input_cell, input_cell[inner])] = -1
    output_cells = inner[lattice_order(wanted, 1).ravel()]
    return Target(padded.mesh(), input_cell, output_cells, padded.locate), lambda: lattice_coordinates(wanted, fine, 1)
