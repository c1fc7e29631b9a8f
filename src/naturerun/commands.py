"""What each command of the command line does."""

import logging
import statistics
from argparse import Namespace
from dataclasses import fields
from pathlib import Path

from naturerun.errors import InputError
from naturerun.grids import isea4h
from naturerun.grids.dggrid import dggrid
from naturerun.io.atomic import check_writable, replacing
from naturerun.io.coordinates import polygon_coordinates
from naturerun.io.field import Field, open_covariate
from naturerun.io.layout import conventions, stamp
from naturerun.io.opening import open_netcdf
from naturerun.io.sinks import write_skeleton
from naturerun.pipeline.job import Job, Summary
from naturerun.pipeline.limits import BYTES_PER_CELL, check_size
from naturerun.pipeline.options import MODELS, Options
from naturerun.pipeline.targets import count_hexagons, parse_hexagons

log = logging.getLogger(__name__)


def downscale(arguments: Namespace) -> None:
    options = Options(**{item.name: getattr(arguments, item.name) for item in fields(Options)})
    source, covariates = _open_inputs(arguments)
    job = Job(source, options, covariates)
    summary = job.to_files(arguments.output, arguments.command_line)
    log.info("%s", _report(job, summary, arguments.output))


def grid(arguments: Namespace) -> None:
    if (hexagons := parse_hexagons(arguments.grid)) is None:
        raise InputError(f"unknown grid {arguments.grid!r}: use isea4h:RES or dggrid:TYPE:RES")
    kind, resolution = hexagons
    size, output = count_hexagons(kind, resolution), Path(arguments.output)
    check_size(arguments.grid, size, size * BYTES_PER_CELL)
    check_writable(output, size=200 * size)
    cells = dggrid(kind, resolution) if kind else isea4h(resolution)
    coordinates = polygon_coordinates(cells, neighbours=True)
    with replacing(output) as (draft,):
        write_skeleton(
            coordinates.dataset.assign_attrs(conventions(coordinates) | stamp(arguments.command_line)), draft
        )
    log.info("wrote %s: %s cells", output, f"{cells.mesh.size:,}")


def plot(arguments: Namespace) -> None:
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


def validate(arguments: Namespace) -> None:
    from naturerun.plots.style import check_format, save
    from naturerun.plots.validation import plot_validation
    from naturerun.validation import snapshot

    source, covariates = _open_inputs(arguments)
    figure = Path(arguments.output or f"{Path(arguments.input).stem}_validation.png")
    check_format(figure)
    for path in filter(None, [figure, arguments.csv]):
        check_writable(Path(path), [field.path for field in (source, *covariates)])
    options = Options(members=arguments.members, seed=arguments.seed, positive=arguments.positive)
    result = snapshot.validate(source, arguments.factor, arguments.model or MODELS, options, covariates)
    table = result.scores()
    print(table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    if arguments.csv:
        with replacing(Path(arguments.csv)) as (draft,):
            table.to_csv(draft, index=False)
    save(plot_validation(result), figure)
    log.info("wrote %s", figure)


def _open_inputs(arguments: Namespace) -> tuple[Field, list[Field]]:
    source = Field(open_netcdf(arguments.input), arguments.var, dict(arguments.select))
    return source, [open_covariate(spec) for spec in arguments.covariate]


def _report(job: Job, summary: Summary, output: str) -> str:
    fits = [parameters for parameters in summary.parameters if parameters]
    typical = ", ".join(
        f"{name} {statistics.median(fit[name] for fit in fits):.6g}" for name in (fits[0] if fits else ())
    )
    lines = {
        "output": f"{job.options.members} member(s) of {job.source.count} slice(s) on {len(job.target.output_cells):,} cells",
        "model": job.options.model,
        "fitted parameters": (typical or "none: no slice varies") + (" (medians over slices)" if len(fits) > 1 else ""),
        "aggregation error": f"{summary.error:.2g} {job.source.data.attrs.get('units', '')}",
        "unconstrained": f"{summary.unconstrained:,} input cells hold no fine centre",
        "time": f"{summary.seconds:.1f} s",
    }
    return "\n".join([f"wrote {output}", *(f"  {label:<18} {line}" for label, line in lines.items())])
