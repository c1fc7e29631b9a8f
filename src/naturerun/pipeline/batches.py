"""A job in pieces, by slice and by block of members, for a workflow to spread over machines."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from naturerun.errors import InputError
from naturerun.fits import load_arrays, load_fit, save_arrays
from naturerun.io.field import Field, open_covariate
from naturerun.io.opening import open_input
from naturerun.pipeline.job import Job, Solver
from naturerun.pipeline.options import Options
from naturerun.pipeline.slices import Fit, Slice
from naturerun.pipeline.variables import variable_names
from naturerun.pipeline.writer import Batches
from naturerun.solvers.interface import Solution

MAX_JOBS = 200_000  # in one run


def open_fields(run: Mapping[str, Any]) -> list[Field]:
    """From the config keys input, var, group, coords and select. A selection is an index or [start, stop]."""
    select = {dim: slice(*pick) if isinstance(pick, list) else pick for dim, pick in run.get("select", {}).items()}
    dataset = open_input(run["input"], group=run.get("group"))
    return [Field(dataset, name, select, coords=run.get("coords")) for name in variable_names(run.get("var"))]


def open_field(run: Mapping[str, Any]) -> Field:
    return open_fields(run)[0]


def open_job(run: Mapping[str, Any], *, runs_here: bool = True) -> Job:
    """From an entry of the config's `runs`. runs_here: whether this machine's memory must do for it."""
    options = Options(**{item.name: run[item.name] for item in fields(Options) if item.name in run})
    covariates = [open_covariate(spec) for spec in run.get("covariates", [])]
    return Job(open_fields(run), options, covariates, runs_here=runs_here)


def check_job_count(job: Job, members_per_job: int) -> None:
    """Refuse more pieces than Snakemake can plan."""
    slices, members = job.source.count * len(job.sources), job.options.members
    if (count := slices * (1 + math.ceil(members / members_per_job))) > MAX_JOBS:
        raise InputError(
            f"{members:,} member(s) of {slices:,} slice(s) make {count:,} jobs; the limit is {MAX_JOBS:,}: "
            "ask for fewer members, raise members_per_job, or select fewer slices"
        )


def bytes_to_write(job: Job, output: Path, *, pieces: Path) -> float:
    """About how much more disk a run needs. Its pieces are float64, and stay until the output is whole."""
    whole = job.product.bytes()
    if (written := _bytes_in(output)) > whole / 4:
        return 0  # it is finished, or had room before
    return max(whole * (3 if job.options.float32 else 2) - written - _bytes_in(pieces), 0)


def nth_slice(job: Job, number: int) -> Slice:
    return job.slice(*next(islice(job.order(), number, None)))


def save_members(path: str | Path, part: Slice, fit: Fit, members: range) -> None:
    """Draw one block. The block with member 0 also gets the mean and standard deviation."""
    drawn, moments = np.empty((len(members), part.constraint.mesh.size)), {}
    for done, batch in part.solutions(fit, members):
        if isinstance(batch, Solution):
            moments = {"mean": batch.mean} | ({} if batch.sd is None else {"sd": batch.sd})
            batch = batch.members
        drawn[done.start - members.start : done.stop - members.start] = batch
    save_arrays(path, "members", {"first": members.start, "members": drawn, **moments})


def replay(fits: Sequence[str], blocks: Sequence[str]) -> Solver:
    """A solver that reads saved pieces: a fit for each slice, and each slice's blocks in turn."""
    count = len(blocks) // len(fits)
    pieces = iter((fit, blocks[k * count : (k + 1) * count]) for k, fit in enumerate(fits))

    def batches(paths: Sequence[str]) -> Iterator[tuple[range, Solution | np.ndarray]]:
        for path in paths:
            stored = load_arrays(path, "members")
            members = range(stored["first"], stored["first"] + len(stored["members"]))
            yield (
                members,
                Solution(stored["mean"], stored.get("sd"), stored["members"]) if 0 in members else stored["members"],
            )

    def solver(_: Slice) -> tuple[Fit, Batches]:
        fit, paths = next(pieces)
        return load_fit(fit), batches(paths)

    return solver


def _bytes_in(path: Path) -> int:
    """Of a file, or of all that a folder holds."""
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())
