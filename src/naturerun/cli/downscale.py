"""`naturerun downscale`."""

import logging
from argparse import ArgumentParser, Namespace
from dataclasses import fields

from naturerun.cli.arguments import add_input, add_model, open_inputs
from naturerun.pipeline.options import MODELS, SHAPES, Options

log = logging.getLogger(__name__)

SUMMARY = "draw fine fields from a coarse netCDF file"
GRID_HELP = "isea4h:RES (8 is 30 km), refine:K, dggrid:TYPE:RES, or a netCDF file whose grid is the target"


def add_arguments(parser: ArgumentParser) -> None:
    add_input(parser, "IN.nc")
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT.nc", help="with {member} in it, a file for each member"
    )
    parser.add_argument("--grid", required=True, help=GRID_HELP)
    parser.add_argument("--model", choices=MODELS, default=Options.model, help="default: %(default)s")
    parser.add_argument("--members", type=int, default=Options.members, help="default: %(default)s")
    add_model(parser)
    parser.add_argument("--fill-gaps", action="store_true", help="predict under missing input cells")
    parser.add_argument("--no-sd", dest="sd", action="store_false", help="skip the standard deviation")
    parser.add_argument("--float32", action="store_true", help="halve the file; means then hold to 7 digits")
    low_rank = parser.add_argument_group("for the models frk and fgp")
    low_rank.add_argument("--nugget", type=float, metavar="VARIANCE", help="sigma2_eps; default: from the variogram")
    low_rank.add_argument("--max-basis", type=int, default=Options.max_basis, metavar="R", help="default: %(default)s")
    low_rank.add_argument("--basis", choices=SHAPES, default=Options.basis, help="default: %(default)s")


def run(arguments: Namespace) -> None:
    from naturerun.pipeline.job import Job

    options = Options(**{item.name: getattr(arguments, item.name) for item in fields(Options)})
    source, covariates = open_inputs(arguments)
    job = Job(source, options, covariates)
    summary = job.to_files(arguments.output, arguments.command_line)
    log.info("%s", summary.report(arguments.output))
