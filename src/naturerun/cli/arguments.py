"""Arguments that several commands share, and the inputs that they name."""

import argparse
import re
from typing import TYPE_CHECKING

from naturerun.pipeline.options import Options

if TYPE_CHECKING:
    from naturerun.io.field import Field


def _selection(text: str) -> tuple[str, int | slice]:
    match = re.fullmatch(r"(.+)=(?:(-?\d+)|(-?\d*):(-?\d*))", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not DIM=INDEX or DIM=START:STOP, with whole numbers")
    dim, index, *limits = match.groups()
    return dim, int(index) if index else slice(*(int(limit) if limit else None for limit in limits))


def add_input(parser: argparse.ArgumentParser, metavar: str) -> None:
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


def add_model(parser: argparse.ArgumentParser) -> None:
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


def open_inputs(arguments: argparse.Namespace) -> "tuple[Field, list[Field]]":
    from naturerun.io.field import Field, open_covariate
    from naturerun.io.opening import open_netcdf

    source = Field(open_netcdf(arguments.input), arguments.var, dict(arguments.select))
    return source, [open_covariate(spec) for spec in arguments.covariate]
