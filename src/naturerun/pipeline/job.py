"""A downscaling job: what is solved, and in which order."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from naturerun.coherence.fitting import Coherence, fit_coherence
from naturerun.coherence.report import correlation_line, correlation_variables
from naturerun.errors import InputError
from naturerun.io.field import Field
from naturerun.linalg import one_thread
from naturerun.memo import Memo, digest
from naturerun.parallel import available_cores, parallel_map, using_cores
from naturerun.pipeline.covariates import Covariate, check_covariate
from naturerun.pipeline.domain import Domain
from naturerun.pipeline.limits import check_job, memory_estimate, slices_at_once
from naturerun.pipeline.options import Options
from naturerun.pipeline.output import Cells, Product
from naturerun.pipeline.randomness import SliceNoise
from naturerun.pipeline.slices import Fit, Slice
from naturerun.pipeline.summary import Extras, Summary
from naturerun.pipeline.targets import Target, plan_target
from naturerun.pipeline.variables import check_alike
from naturerun.pipeline.writer import Batches, Writer

Solver = Callable[[Slice], tuple[Fit, Batches]]

REMEMBERED_CELLS = 1_000_000  # in the domains that are kept, since masks come round again with each level
VARIABLE_STRIDE = 2**40  # between the slice numbers of one variable and the next


class Job:
    """Making a Job checks it and is quick.

    sources: one field, or several on one grid. in_memory: whether the output will be held, not streamed.
    grid_dataset: the target, in place of the options' grid. runs_here: whether this machine's memory must do.
    """

    def __init__(
        self,
        sources: Field | Sequence[Field],
        options: Options,
        covariates: Sequence[Field] = (),
        in_memory: bool = False,
        *,
        grid_dataset: xr.Dataset | None = None,
        runs_here: bool = True,
    ) -> None:
        self.sources = [sources] if isinstance(sources, Field) else list(sources)
        check_alike(self.sources)
        self.source, self.options, self._covariate_fields = self.sources[0], options, covariates
        grid = options.grid if grid_dataset is None else grid_dataset
        self.plan = plan_target(grid, self.source.geometry, options.conserve)
        self.extras, self._started = Extras(), time.perf_counter()
        held = self.product.bytes() * in_memory
        check_job(options.grid, options.model, self.plan.size, self.plan.per_input_cell, held, runs_here=runs_here)
        for covariate in covariates:
            check_covariate(covariate, self.source)
        for source in self.sources:
            if not any(np.isfinite(source.read(source.indices(position))).any() for position in source.positions()):
                raise InputError(f"{source.name} has no usable data: every selected value is missing")
        self._domains: Memo[Domain] = Memo(REMEMBERED_CELLS)

    @property
    def product(self) -> Product:
        """Made afresh, since it refers to the job, and a cycle would keep the input open."""
        size, started = self.plan.size, self._started
        return Product(self.sources, self.options, size=size, cells=self._cells, extras=self.extras, started=started)

    @cached_property
    def target(self) -> Target:
        return self.plan.build()

    @cached_property
    def coherence(self) -> Coherence | None:
        return None if self.options.independent else fit_coherence(self.sources)

    @property
    def input_files(self) -> list[str]:
        """The fields' files, then those of the covariates and of the grid."""
        paths = [path for field in (*self.sources, *self._covariate_fields) for path in field.paths]
        return [path for path in dict.fromkeys([*paths, self.options.grid]) if Path(path).exists()]

    def peak_bytes(self, held_members: int = 0, factorises: bool = True) -> float:
        """An estimate of the memory that one slice takes."""
        size, model = self.plan.size, self.options.model if factorises else None
        return memory_estimate(model, size, self.plan.per_input_cell) + 8 * size * held_members

    def order(self) -> Iterator[tuple[tuple[int, ...], int]]:
        """Each slice's position and variable, as they are solved."""
        return ((position, k) for position in self.source.positions() for k in range(len(self.sources)))

    def slice(self, position: tuple[int, ...], variable: int = 0) -> Slice:
        source, indices = self.sources[variable], self.source.indices(position)
        values = source.read(indices)
        domain = self._domain(np.isfinite(values))
        covariates = {name: covariate.values(indices) for name, covariate in self._covariates.items()}
        if self.coherence is None:
            noise = SliceNoise.independent(int(self.options.seed), source.number(indices) + variable * VARIABLE_STRIDE)
        else:
            noise = SliceNoise.coherent(self.coherence, int(self.options.seed), indices=indices, variable=variable)
        return Slice(domain, values, covariates, self.options, noise=noise, total=source.is_total)

    def to_dataset(self, command: str) -> xr.Dataset:
        with using_cores(self.options.cores):
            return self.product.to_dataset(partial(self._run, None), command)

    def to_files(self, output: str | Path, command: str, solver: Solver | None = None) -> Summary:
        """solver: supplies fits and members made elsewhere."""
        with using_cores(self.options.cores):
            return self.product.to_files(partial(self._run, solver), output, command=command, inputs=self.input_files)

    @one_thread()
    def _run(self, solver: Solver | None, writer: Writer) -> None:
        """Files are read and written in this thread alone, since HDF5 allows no other."""
        options, plan, grouped = self.options, self.plan, 0
        at_once = 1 if solver else min(self.source.count * len(self.sources), available_cores())
        at_once = slices_at_once(options, plan, most=at_once)

        def solve(part: Slice) -> tuple[Slice, Fit, Batches]:
            if solver:
                return part, *solver(part)
            fit = part.fit()
            batches = part.solutions(fit, range(options.members))
            return part, fit, list(batches) if at_once > 1 else batches

        solved = parallel_map(solve, (self.slice(*each) for each in self.order()), at_once)
        with closing(solved):
            for position, variable in self.order():
                part, fit, batches = next(solved)
                writer.add(part, fit, batches, position=position, variable=variable)
                if self.target.overlaps is not None:
                    writer.add_input(self._as_in_file(part.given), position=position, variable=variable)
                grouped = max(grouped, part.domain.grouped)
                del part, fit, batches  # before the next is solved
        self._record_rule(grouped, writer.summary.unconstrained)

    def _record_rule(self, grouped: int, unconstrained: int) -> None:
        attributes, lines = self.extras.attributes, self.extras.lines
        attributes["conserve"] = self.plan.conserve
        if self.target.overlaps is not None:
            attributes["grouped_cells"] = np.int32(grouped)
            lines["unconstrained"] = f"{unconstrained:,} input cells lie outside the target"
            lines["means"] = f"by area; {grouped:,} input cells too narrow for the target are kept in groups"
        elif not self.plan.nested:
            lines["means"] = (
                "by cell centres; --conserve area weights by overlap, as cdo remapcon does, and keeps totals"
            )

    def _domain(self, valid: np.ndarray) -> Domain:
        make = partial(Domain, self.source.geometry.grid, self.target, valid, self.options)
        return self._domains.get(digest(valid), make, cost=self.target.mesh.size + 20_000)

    def _as_in_file(self, values: np.ndarray) -> np.ndarray:
        """(M,) values in the numbering of `coarse_cell`."""
        flat = np.full(self._input_size, np.nan)
        index = self.source.geometry.file_index
        flat[index[index >= 0]] = values[index >= 0]
        return flat

    @property
    def _input_size(self) -> int:
        return math.prod(self.source.data.sizes[dim] for dim in self.source.geometry.dims)

    @cached_property
    def _covariates(self) -> dict[str, Covariate]:
        names = [covariate.name for covariate in self._covariate_fields]
        labels = [name if names.count(name) == 1 else f"{name}_{k + 1}" for k, name in enumerate(names)]
        regridded = [Covariate(each, self.source.geometry.grid, self.target) for each in self._covariate_fields]
        return dict(zip(labels, regridded, strict=True))

    def _cells(self) -> Cells:
        if self.coherence is not None:
            self.extras.variables |= correlation_variables(self.coherence, self.sources)
            self.extras.lines["correlations"] = correlation_line(self.coherence, self.sources)
        input_cell = self.target.input_cell[self.target.output_cells]
        coarse_cell = np.where(input_cell >= 0, self.source.geometry.file_index[input_cell], -1)
        assert self.target.coordinates is not None
        return Cells(self.target.coordinates(), coarse_cell, 0 if self.target.overlaps is None else self._input_size)
