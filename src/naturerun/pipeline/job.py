"""A downscaling job: every selected slice of one variable, from checks to written output."""

import json
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from naturerun.errors import InputError
from naturerun.io.atomic import check_writable, replacing
from naturerun.io.field import Field
from naturerun.io.layout import Layout, describe
from naturerun.io.sinks import FileSink, MemorySink, Sink
from naturerun.linalg import one_thread
from naturerun.pipeline.covariates import Covariate, check_covariate
from naturerun.pipeline.domain import Domain
from naturerun.pipeline.limits import check_job, memory_estimate
from naturerun.pipeline.options import Options
from naturerun.pipeline.slices import Fit, Slice
from naturerun.pipeline.targets import Output, Target, plan_target
from naturerun.progress import progress
from naturerun.solvers.conditional import Solution

log = logging.getLogger(__name__)

Batches = Iterable[tuple[range, Solution | np.ndarray]]
Solver = Callable[[Slice], tuple[Fit, Batches]]
MEMBER_FIELD = "{member}"
COORDINATE_BYTES = 180  # of coordinates, for each output cell


@dataclass
class Summary:
    """error: the largest difference between a member's mean over an input cell and that cell's value."""

    parameters: list[dict[str, float]] = field(default_factory=list)
    error: float = 0.0
    unconstrained: int = 0
    went_negative: bool = False
    seconds: float = 0.0
    further_members: int = 0  # those after a slice's first batch, which bears the factorisation
    further_seconds: float = 0.0


class Job:
    """Making a Job checks it and is quick. in_memory: whether the output will be held, not streamed."""

    def __init__(
        self, source: Field, options: Options, covariates: Sequence[Field] = (), in_memory: bool = False
    ) -> None:
        self.source, self.options, self._covariate_fields = source, options, covariates
        self._started = time.perf_counter()
        self.plan = plan_target(options.grid, source.geometry)
        self._field_bytes = source.count * self.plan.size * (4 if options.float32 else 8)
        held = self._field_bytes * (options.members + 1 + options.sd) * in_memory
        check_job(options.grid, options.model, self.plan.size, self.plan.per_input_cell, held)
        for covariate in covariates:
            check_covariate(covariate, source)
        if not any(np.isfinite(source.read(source.indices(position))).any() for position in source.positions()):
            raise InputError(f"{source.name} has no usable data: every selected value is missing")
        self._domain: Domain | None = None

    @cached_property
    def _output(self) -> Output:
        return self.plan.build()

    @property
    def target(self) -> Target:
        return self._output[0]

    @property
    def input_files(self) -> list[str]:
        """The field's file, then those of the covariates and of the grid."""
        paths = [field.path for field in (self.source, *self._covariate_fields)] + [self.options.grid]
        return [path for path in paths if Path(path).is_file()]

    def peak_bytes(self, held_members: int = 0, factorises: bool = True) -> float:
        """An estimate of the memory that one slice takes."""
        size, model = self.plan.size, self.options.model if factorises else None
        return memory_estimate(model, size, self.plan.per_input_cell) + 8 * size * held_members

    def slice(self, position: tuple[int, ...]) -> Slice:
        indices = self.source.indices(position)
        values = self.source.read(indices)
        valid = np.isfinite(values)
        if self._domain is None or not np.array_equal(valid, self._domain.valid):
            self._domain = Domain(self.source.geometry.grid, self.target, valid, self.options)
        covariates = {name: covariate.values(indices) for name, covariate in self._covariates.items()}
        return Slice(self._domain, values, covariates, self.options, self.source.number(indices))

    def to_dataset(self, command: str) -> xr.Dataset:
        sink = MemorySink(self._layout(command))
        self._run(sink, self._solve)
        return sink.dataset

    def to_files(
        self,
        output: str | Path,
        command: str,
        solver: Solver | None = None,
    ) -> Summary:
        """Write one file, or one for each member if the name holds {member}.

        solver: supplies fits and members made elsewhere.
        """
        options, split = self.options, MEMBER_FIELD in str(output)
        files, members = (options.members, 1) if split else (1, options.members)
        size = files * (self._field_bytes * (members + 1 + options.sd) + COORDINATE_BYTES * self.plan.size)
        paths = []
        for member in range(files):
            paths.append(Path(str(output).replace(MEMBER_FIELD, str(member))))
            check_writable(paths[-1], self.input_files, int(size))
        with replacing(*paths) as drafts:
            return self._run(FileSink(self._layout(command), drafts, split), solver or self._solve)

    @cached_property
    def _covariates(self) -> dict[str, Covariate]:
        names = [covariate.name for covariate in self._covariate_fields]
        labels = [name if names.count(name) == 1 else f"{name}_{k + 1}" for k, name in enumerate(names)]
        regridded = [Covariate(each, self.source.geometry.grid, self.target) for each in self._covariate_fields]
        return dict(zip(labels, regridded, strict=True))

    def _layout(self, command: str) -> Layout:
        input_cell = self.target.input_cell[self.target.output_cells]
        coarse_cell = np.where(input_cell >= 0, self.source.geometry.file_index[input_cell], -1)
        dtype = "float32" if self.options.float32 else "float64"
        return describe(
            self.source, self._output[1](), coarse_cell, self.options.members, self.options.sd, dtype, command
        )

    def _solve(self, part: Slice) -> tuple[Fit, Batches]:
        fit = part.fit()
        return fit, part.solutions(fit, range(self.options.members))

    @one_thread()
    def _run(self, sink: Sink, solver: Solver) -> Summary:
        summary = Summary()
        with progress("members", self.source.count * self.options.members) as bar:
            for position in self.source.positions():
                part = self.slice(position)
                fit, batches = solver(part)
                summary.parameters.append(_parameters(fit, part))
                summary.unconstrained = max(summary.unconstrained, part.domain.unconstrained)
                mark = time.perf_counter()
                for members, batch in batches:
                    _write(sink, position, part, members, batch, summary)
                    if 0 not in members:
                        summary.further_members += len(members)
                        summary.further_seconds += time.perf_counter() - mark
                    mark = time.perf_counter()
                    bar.update(len(members))
                    del batch  # before the next one is drawn
        if summary.went_negative:
            log.warning("%s is never negative, but some members are: --positive prevents that", self.source.name)
        sink.finish(self._attributes(summary))
        summary.seconds = time.perf_counter() - self._started
        return summary

    def _attributes(self, summary: Summary) -> dict[str, Any]:
        return {
            "model": self.options.model,
            "target_grid": self.options.grid,
            "seed": int(self.options.seed),
            "fitted_parameters": json.dumps(summary.parameters),
            "max_aggregation_error": summary.error,
            "unconstrained_cells": np.int32(summary.unconstrained),
        }


def _parameters(fit: Fit, part: Slice) -> dict[str, float]:
    if fit is None:
        return {}
    slopes = fit.beta[len(fit.beta) - len(part.covariate_names) :]
    return fit.summary() | {
        f"beta_{name}": float(slope) for name, slope in zip(part.covariate_names, slopes, strict=True)
    }


def _write(
    sink: Sink,
    position: tuple[int, ...],
    part: Slice,
    members: range,
    batch: Solution | np.ndarray,
    summary: Summary,
) -> None:
    name, output = sink.layout.name, part.domain.output
    if isinstance(batch, Solution):
        sink.write(f"{name}_mean", position, None, output(batch.mean))
        if batch.sd is not None:
            sink.write(f"{name}_sd", position, None, output(batch.sd))
        batch = batch.members
    for member, drawn in zip(members, batch, strict=True):
        stored = drawn.astype(sink.layout.dtype)
        if not np.isfinite(stored).all():
            raise InputError(f"member {member} of {name} is not finite: the values are too large or small to model")
        summary.error = max(summary.error, float(abs(part.constraint.matrix @ stored - part.values).max(initial=0)))
        values = output(stored)
        summary.went_negative |= bool((part.values >= 0).all() and (values < 0).any())
        sink.write(name, position, member, values)
