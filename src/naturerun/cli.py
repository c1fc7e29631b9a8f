"""The command line: arguments, messages and exit codes. The work is in `commands`."""

import argparse
import logging
import os
import re
import shlex
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from naturerun import __version__
from naturerun.errors import InputError
from naturerun.pipeline.options import MODELS, SHAPES, Options

GRID_HELP = "isea4h:RES (8 is 30 km), refine:K, dggrid:TYPE:RES, or a netCDF file whose grid is the target"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"naturerun: error: {message}\nSee `{self.prog} --help`.\n")


def _selection(text: str) -> tuple[str, int | slice]:
    match = re.fullmatch(r"(.+)=(?:(-?\d+)|(-?\d*):(-?\d*))", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not DIM=INDEX or DIM=START:STOP, with whole numbers")
    dim, index, *limits = match.groups()
    return dim, int(index) if index else slice(*(int(limit) if limit else None for limit in limits))


def _add_input(parser: argparse.ArgumentParser, metavar: str) -> None:
    parser.add_argument("input", metavar=metavar)
    parser.add_argument("--var", metavar="NAME", help="the variable, if the file has several")
    parser.add_argument(
        "--select",
        type=_selection,
        nargs="+",
        action="extend",
        default=[],
        metavar="DIM=INDEX|START:STOP",
        help="pick slices by index, from 0 and without STOP",
    )


def _add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=Options.seed, help="default: %(default)s")
    parser.add_argument(
        "--covariate",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE:VAR",
        help="a fine field that helps to explain this one, such as terrain",
    )
    parser.add_argument("--positive", action="store_true", help="members are never negative")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="naturerun", description="Fine nature runs that average back to coarse model output exactly.")
    parser.add_argument("--version", action="version", version=f"naturerun {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--quiet", action="store_true", help="print only results, warnings and errors")
        return sub

    downscale = command("downscale", "draw fine fields from a coarse netCDF file")
    _add_input(downscale, "IN.nc")
    downscale.add_argument(
        "-o", "--output", required=True, metavar="OUT.nc", help="with {member} in it, a file for each member"
    )
    downscale.add_argument("--grid", required=True, help=GRID_HELP)
    downscale.add_argument("--model", choices=MODELS, default=Options.model, help="default: %(default)s")
    downscale.add_argument("--members", type=int, default=Options.members, help="default: %(default)s")
    _add_model(downscale)
    downscale.add_argument("--fill-gaps", action="store_true", help="predict under missing input cells")
    downscale.add_argument("--no-sd", dest="sd", action="store_false", help="skip the standard deviation")
    downscale.add_argument("--float32", action="store_true", help="halve the file; means then hold to 7 digits")
    low_rank = downscale.add_argument_group("for the models frk and fgp")
    low_rank.add_argument("--nugget", type=float, metavar="VARIANCE", help="sigma2_eps; default: from the variogram")
    low_rank.add_argument("--max-basis", type=int, default=Options.max_basis, metavar="R", help="default: %(default)s")
    low_rank.add_argument("--basis", choices=SHAPES, default=Options.basis, help="default: %(default)s")

    grid = command("grid", "write a grid of hexagons")
    grid.add_argument("grid", metavar="GRID", help="isea4h:RES or dggrid:TYPE:RES")
    grid.add_argument("-o", "--output", required=True, metavar="GRID.nc")

    plot = command("plot", "map a member, the mean and the standard deviation of an output")
    _add_input(plot, "OUT.nc")
    plot.add_argument("-o", "--output", required=True, metavar="MAP.png", help="or .pdf, .svg")
    plot.add_argument("--member", type=int, default=0, help="default: %(default)s")
    plot.add_argument(
        "--region",
        type=float,
        nargs=4,
        metavar=("WEST", "EAST", "SOUTH", "NORTH"),
        help="in degrees, or x and y",
    )

    validate = command("validate", "average a fine field, downscale it again and score each model")
    _add_input(validate, "FINE.nc")
    validate.add_argument(
        "--factor", type=int, default=4, metavar="K", help="average K by K cells; default: %(default)s"
    )
    validate.add_argument("--model", nargs="+", action="extend", choices=MODELS, help="default: all")
    validate.add_argument("--members", type=int, default=16, help="default: %(default)s")
    _add_model(validate)
    validate.add_argument("-o", "--output", metavar="FIGURE.png", help="default: FINE_validation.png in this folder")
    validate.add_argument("--csv", metavar="SCORES.csv", help="also save the table")
    return parser


class _Messages(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("naturerun: warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    arguments = build_parser().parse_args(argv)
    arguments.command_line = shlex.join(["naturerun", *argv])
    log, handler, said = logging.getLogger("naturerun"), logging.StreamHandler(), set()

    def is_new(record: logging.LogRecord) -> bool:
        new = record.getMessage() not in said
        said.add(record.getMessage())
        return new

    handler.setFormatter(_Messages())
    handler.addFilter(is_new)
    log.addHandler(handler)
    log.setLevel(logging.WARNING if arguments.quiet else logging.INFO)
    # A scheduler's SIGTERM unwinds like Ctrl-C, so that drafts are removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.setdefault("OMP_THREAD_LIMIT", "1")  # CHOLMOD asks for four threads, whatever the machine has
    try:
        from naturerun import commands

        getattr(commands, arguments.command)(arguments)
    except KeyboardInterrupt:
        return _fail("interrupted; nothing was written", 130)
    except MemoryError:
        return _fail("out of memory: use a coarser grid, or --no-sd")
    except (InputError, OSError) as error:
        return _fail(" ".join(str(error).split()))
    finally:
        signal.signal(signal.SIGTERM, previous)
        log.removeHandler(handler)
    return 0


def _fail(message: str, status: int = 1) -> int:
    print(f"naturerun: error: {message}", file=sys.stderr)
    return status
