"""`naturerun grid`."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from naturerun.errors import InputError

log = logging.getLogger(__name__)

SUMMARY = "write a grid of hexagons"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("grid", metavar="GRID", help="isea4h:RES or dggrid:TYPE:RES")
    parser.add_argument("-o", "--output", required=True, metavar="GRID.nc", help="or GRID.zarr")


def run(arguments: Namespace) -> None:
    from naturerun.grids import isea4h
    from naturerun.grids.dggrid import dggrid
    from naturerun.io.atomic import check_writable
    from naturerun.io.coordinates import polygon_coordinates
    from naturerun.io.layout import conventions, stamp
    from naturerun.io.stores import write_dataset
    from naturerun.pipeline.limits import BYTES_PER_CELL, check_size
    from naturerun.pipeline.targets import count_hexagons, parse_hexagons

    if (hexagons := parse_hexagons(arguments.grid)) is None:
        raise InputError(f"unknown grid {arguments.grid!r}: use isea4h:RES or dggrid:TYPE:RES")
    kind, resolution = hexagons
    size, output = count_hexagons(kind, resolution), Path(arguments.output)
    check_size(arguments.grid, size, size * BYTES_PER_CELL)
    check_writable(arguments.output, size=200 * size)
    cells = dggrid(kind, resolution) if kind else isea4h(resolution)
    coordinates = polygon_coordinates(cells, neighbours=True)
    attrs = {"title": f"The grid {arguments.grid}"} | conventions(coordinates) | stamp(arguments.command_line)
    write_dataset(coordinates.dataset.assign_attrs(attrs), output)
    log.info("wrote %s: %s cells", output, f"{cells.mesh.size:,}")
