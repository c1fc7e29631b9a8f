"""Other tools on the same job. Each function is one case of run.py, and each tool may use every core."""

import os
import subprocess

import numpy as np
import xarray as xr
from inputs import FIELD, GRID, Stopwatch

from naturerun.cli import main
from naturerun.grids.sphere import to_degrees
from naturerun.pipeline.batches import open_job
from naturerun.pipeline.slices import Slice


def gpboost() -> dict[str, float]:
    """Matern 1.5 on unit vectors, by Vecchia's approximation with 20 neighbours: fit, then means and variances."""
    import gpboost

    part, watch = _problem(FIELD, GRID), Stopwatch()
    sites, targets = part.domain.source.points, part.constraint.mesh.points
    with watch.stage("fit"):
        model = gpboost.GPModel(
            gp_coords=sites, cov_function="matern", cov_fct_shape=1.5, gp_approx="vecchia", num_neighbors=20
        )
        model.fit(y=part.input, X=np.ones((len(sites), 1)))
    with watch.stage("prediction"):
        predicted = model.predict(
            gp_coords_pred=targets, X_pred=np.ones((len(targets), 1)), predict_var=True, predict_response=False
        )
    return watch | _outcome(part, predicted["mu"])


def gstools(field: str, grid: str) -> dict[str, float]:
    """One conditioned field, from an exponential covariance fitted to the semivariogram."""
    import gstools

    # The Cython kernels and small chunks were the fastest of the settings tried.
    gstools.config.NUM_THREADS, gstools.config.USE_GSTOOLS_CORE = os.cpu_count(), False
    part, watch = _problem(field, grid), Stopwatch()
    sites, targets = (to_degrees(cells.points)[::-1] for cells in (part.domain.source, part.constraint.mesh))
    with watch.stage("fit"):
        model = gstools.Exponential(latlon=True)
        model.fit_variogram(*gstools.vario_estimate(sites, part.input, latlon=True), nugget=False)
        kriging = gstools.krige.Ordinary(model, sites, part.input, pseudo_inv=False)
    with watch.stage("prediction"):
        member = gstools.CondSRF(kriging)(targets, seed=0, chunk_size=16)
    return watch | _outcome(part, member)


def cdo(folder: str) -> dict[str, float]:
    """Bicubic interpolation, from file to file."""
    part, watch = _problem(FIELD, GRID), Stopwatch()
    main(["grid", GRID, "-o", f"{folder}/grid.nc", "--quiet"])
    command = ["cdo", "-L", "-s", "-P", str(os.cpu_count()), "-b", "F64", "remapbic,grid.nc", FIELD, "out.nc"]
    with watch.stage("prediction"):
        subprocess.run(command, cwd=folder, check=True)
    return watch | _outcome(part, xr.load_dataset(f"{folder}/out.nc").co2.to_numpy())


def _problem(field: str, grid: str) -> Slice:
    return open_job({"input": field, "grid": grid, "conserve": "area"}).slice(())


def _outcome(part: Slice, fine: np.ndarray) -> dict[str, float]:
    """The error is by area, with narrow cells in groups as ours are."""
    error = np.nanmax(abs(part.constraint.matrix @ fine - part.values))
    return {"input_cells": len(part.input), "cells": len(fine), "error": float(error)}
