"""A downscaling job: what is solved, and in which order."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import xarray as xr

from naturerun.errors import InputError
from naturerun.io.field import Field
from naturerun.linalg import one_thread
from naturerun.pipeline.covariates import Covariate, check_covariate
from naturerun.pipeline.domain import Domain
from naturerun.pipeline.limits import check_job, memory_estimate
from naturerun.pipeline.options import Options
from naturerun.pipeline.output import Cells, Product
from naturerun.pipeline.slices import Fit, Slice
from naturerun.pipeline.summary import Summary
from naturerun.pipeline.targets import Output, Target, plan_target
from naturerun.pipeline.variables import check_alike
from naturerun.pipeline.writer import Batches, Writer

Solver = Callable[[Slice], tuple[Fit, Batches]]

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
        self.plan = plan_target(grid, self.source.geometry)  # type: ignore[arg-type]
        self.product = Product(self.sources, options, size=self.plan.size, cells=self._cells)
        held = self.product.bytes() * in_memory
        check_job(options.grid, options.model, self.plan.size, self.plan.per_input_cell, held, runs_here=runs_here)
        for covariate in covariates:
            check_covariate(covariate, self.source)
        for source in self.sources:
            if not any(np.isfinite(source.read(source.indices(position))).any() for position in source.positions()):
                raise InputError(f"{source.name} has no usable data: every selected value is missing")
        self._domains: dict[int, Domain] = {}  # each variable's latest

    @cached_property
    def _output(self) -> Output:
        return self.plan.build()

    @property
    def target(self) -> Target:
        return self._output[0]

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
        domain = self._domain(np.isfinite(values), variable)
        covariates = {name: covariate.values(indices) for name, covariate in self._covariates.items()}
        return Slice(domain, values, covariates, self.options, source.number(indices) + variable * VARIABLE_STRIDE)

    def to_dataset(self, command: str) -> xr.Dataset:
        return self.product.to_dataset(partial(self._run, self._solve), command)

    def to_files(self, output: str | Path, command: str, solver: Solver | None = None) -> Summary:
        """solver: supplies fits and members made elsewhere."""
        fill = partial(self._run, solver or self._solve)
        return self.product.to_files(fill, output, command=command, inputs=self.input_files)

    @one_thread()
    def _run(self, solver: Solver, writer: Writer) -> None:
        for position, variable in self.order():
            part = self.slice(position, variable)
            fit, batches = solver(part)
            writer.add(part, fit, batches, position=position, variable=variable)

    def _solve(self, part: Slice) -> tuple[Fit, Batches]:
        fit = part.fit()
        return fit, part.solutions(fit, range(self.options.members))

    def _domain(self, valid: np.ndarray, variable: int) -> Domain:
        same = next((domain for domain in self._domains.values() if np.array_equal(valid, domain.valid)), None)
        self._domains[variable] = same or Domain(self.source.geometry.grid, self.target, valid, self.options)
        return self._domains[variable]

    @cached_property
    def _covariates(self) -> dict[str, Covariate]:
        names = [covariate.name for covariate in self._covariate_fields]
        labels = [name if names.count(name) == 1 else f"{name}_{k + 1}" for k, name in enumerate(names)]
        regridded = [Covariate(each, self.source.geometry.grid, self.target) for each in self._covariate_fields]
        return dict(zip(labels, regridded, strict=True))

    def _cells(self) -> Cells:
        input_cell = self.target.input_cell[self.target.output_cells]
        coarse_cell = np.where(input_cell >= 0, self.source.geometry.file_index[input_cell], -1)
        return Cells(self._output[1](), coarse_cell)
