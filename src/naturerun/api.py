"""The Python interface."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict

import xarray as xr

from naturerun.io.field import Field
from naturerun.pipeline.job import Job
from naturerun.pipeline.options import Options


def downscale(
    data: xr.DataArray | xr.Dataset,
    grid: str | os.PathLike = "isea4h:8",
    model: str = "spde",
    members: int = 1,
    seed: int = 0,
    *,
    var: str | None = None,
    select: Mapping[str, int | slice] | None = None,
    covariates: Sequence[xr.DataArray | xr.Dataset] = (),
    positive: bool = False,
    fill_gaps: bool = False,
    sd: bool = True,
    float32: bool = False,
    nugget: float | None = None,
    max_basis: int = 450,
    basis: str = "wendland",
) -> xr.Dataset:
    """Draw fine fields that average back to `data`, with their mean and standard deviation.

    A Dataset brings its cell bounds and grid mapping along, which a DataArray cannot.
    The arguments are in docs/api.md and the result in docs/output.md.
    Raises InputError, a ValueError, for anything that cannot be used.
    """
    options = Options(
        grid=str(grid),
        model=model,
        members=members,
        seed=seed,
        positive=positive,
        fill_gaps=fill_gaps,
        sd=sd,
        float32=float32,
        nugget=nugget,
        max_basis=max_basis,
        basis=basis,
    )
    if isinstance(covariates, xr.DataArray | xr.Dataset):
        covariates = [covariates]
    job = Job(Field(data, var, select), options, [Field(covariate) for covariate in covariates], in_memory=True)
    arguments = ", ".join(f"{name}={value!r}" for name, value in asdict(options).items())
    return job.to_dataset(f"naturerun.downscale({job.source.name}, {arguments})")
