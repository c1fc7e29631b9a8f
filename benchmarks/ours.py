"""naturerun by stage, and the inputs of other cases. Each function is one case of run.py."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from naturerun.basis import sphere_basis
from naturerun.linalg import one_thread
from naturerun.paper.global_run import prepare_input
from naturerun.pipeline.batches import open_field, open_job
from naturerun.solvers.interface import Solution
from naturerun.solvers.noise import BLOCK

FIELD = str(Path(__file__).resolve().parent.parent / "resources/pctm_co2.nc")
GRID = "isea4h:8"
FUNCTIONS = 430  # as in the paper
MEMBERS = 2 * BLOCK


class Stopwatch(dict[str, float]):
    """Seconds by stage."""

    @contextmanager
    def stage(self, name: str, repeats: int = 1) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self[name] = (time.perf_counter() - start) / repeats


def coarsened(factor: int, path: str) -> dict[str, float]:
    dataset = prepare_input(open_field({"input": FIELD}), factor)
    dataset.to_netcdf(path)
    return {"input_cells": dataset.co2.size}


def series(hours: int, path: str, regional: bool = False) -> dict[str, float]:
    """The field drifting east by a cell every eight hours, so that no two slices are alike."""
    field = xr.load_dataset(FIELD)
    co2 = field.co2.astype(float)
    window = {"lat": slice(-35, 10), "lon": slice(-85, -35)} if regional else {}
    steps = [[co2.roll(lon=hour // 8 + k).sel(window) for k in (0, 1)] for hour in range(hours)]
    mixed = [now + (later - now) * (hour % 8) / 8 for hour, (now, later) in enumerate(steps)]
    time = ("time", np.arange(hours), {"units": "hours since 2006-01-01"})
    field.sel(window).assign(co2=xr.concat(mixed, "time").assign_attrs(co2.attrs)).assign_coords(time=time).to_netcdf(
        path
    )
    return {}


@one_thread()
def stages(model: str, folder: str) -> dict[str, float]:
    """The SPDE by area, and the paper's models by centres. The mean bears the factorisation."""
    watch = Stopwatch()
    with watch.stage("grid"):
        rule = "area" if model == "spde" else "centres"
        job = open_job({"input": FIELD, "grid": GRID, "model": model, "members": MEMBERS, "conserve": rule})
        part = job.slice(())
    if model == "spde":
        with watch.stage("fit"):
            fit = part.fit()
    else:
        with watch.stage("selection"):
            problem = part.problem()
            basis = problem.select(sphere_basis([1]), FUNCTIONS, 0).basis
        with watch.stage("fit"):
            fit = problem.fit_fgp(basis) if model == "fgp" else problem.fit_frk(basis)
        del problem
    with watch.stage("mean"):
        solver, noise = part.solver(fit), part.noise(fit)
        mean = solver.solve(noise, range(1), sd=False).mean
    with watch.stage("sd"):
        sd = solver.solve(noise, range(1), sd=True).sd
    with watch.stage("member", MEMBERS):
        members = solver.draw(noise, range(MEMBERS))
    del solver
    with watch.stage("writing"):
        batches = [(range(MEMBERS), Solution(mean, sd, members))]
        summary = job.to_files(f"{folder}/out.nc", "benchmark", lambda _: (fit, batches))
    return watch | {"error": summary.error}
