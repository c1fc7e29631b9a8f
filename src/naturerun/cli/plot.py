"""`naturerun plot`."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from naturerun.cli.arguments import add_input

log = logging.getLogger(__name__)

SUMMARY = "map a member, the mean and the standard deviation of an output"


def add_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "OUT.nc")
    parser.add_argument("-o", "--output", required=True, metavar="MAP.png", help="or .pdf, .svg")
    parser.add_argument("--member", type=int, default=0, help="default: %(default)s")
    parser.add_argument(
        "--region",
        type=float,
        nargs=4,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="in degrees, or x and y",
    )


def run(arguments: Namespace) -> None:
    from naturerun.io.atomic import check_writable
    from naturerun.io.opening import open_netcdf
    from naturerun.plots.output import plot_output
    from naturerun.plots.style import check_format, save

    output = Path(arguments.output)
    check_format(output)
    check_writable(output, [arguments.input])
    with open_netcdf(arguments.input) as dataset:
        save(
            plot_output(dataset, arguments.var, dict(arguments.select), arguments.member, arguments.region),
            output,
        )
    log.info("wrote %s", output)
