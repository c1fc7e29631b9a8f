"""`naturerun validate`."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from naturerun.cli.arguments import add_inputs, add_model, open_inputs
from naturerun.pipeline.options import MODELS, Options

log = logging.getLogger(__name__)

SUMMARY = "average a fine field, downscale it again and score each model"


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser, "FINE")
    parser.add_argument("--factor", type=int, default=4, metavar="K", help="average K by K cells; default: %(default)s")
    parser.add_argument("--model", nargs="+", action="extend", choices=MODELS, help="default: all")
    parser.add_argument("--members", type=int, default=16, help="default: %(default)s")
    add_model(parser)
    parser.add_argument("-o", "--output", metavar="FIGURE.png", help="default: FINE_validation.png in this folder")
    parser.add_argument("--csv", metavar="SCORES.csv", help="also save the table")


def run(arguments: Namespace) -> None:
    from naturerun.io.atomic import check_writable, replacing
    from naturerun.plots.style import check_format, save
    from naturerun.plots.validation import plot_validation
    from naturerun.validation import snapshot

    source, covariates = open_inputs(arguments)
    figure = Path(arguments.output or f"{Path(source.paths[0]).stem}_validation.png")
    check_format(figure)
    for path in filter(None, [figure, arguments.csv]):
        check_writable(Path(path), [each for field in (source, *covariates) for each in field.paths])
    options = Options(members=arguments.members, seed=arguments.seed, positive=arguments.positive)
    result = snapshot.validate(source, arguments.factor, arguments.model or MODELS, options, covariates)
    table = result.scores()
    print(table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    if arguments.csv:
        with replacing(Path(arguments.csv)) as (draft,):
            table.to_csv(draft, index=False)
    save(plot_validation(result), figure)
    log.info("wrote %s", figure)
