"""naturerun by stage, and the floor that it is held against. Each function is one case of run.py."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from naturerun.basis import sphere_basis
from naturerun.fits import load_fit, save_fit
from naturerun.linalg import one_thread
from naturerun.paper.global_run import prepare_input
from naturerun.pipeline.batches import open_field, open_job
from naturerun.solvers.conditional import BLOCK, Noise, Solution
from naturerun.solvers.markov import MarkovPosterior

FIELD = str(Path(__file__).resolve().parent.parent / "resources/pctm_co2.nc")
GRID = "isea4h:8"
FUNCTIONS = 430  # as in the paper
MEMBERS = 2 * BLOCK
FLOOR_COLUMNS = 64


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


@one_thread()
def stages(model: str, folder: str) -> dict[str, float]:
    """The mean bears the factorisation. Writing is of the mean, the sd and all the members."""
    watch = Stopwatch()
    with watch.stage("grid"):
        job = open_job({"input": FIELD, "grid": GRID, "model": model, "members": MEMBERS})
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
    save_fit(f"{folder}/{model}.npz", fit)
    with watch.stage("sd"):
        sd = part.conditional(fit).sd()
    with watch.stage("mean"):
        conditional = part.conditional(fit)
        mean = conditional.mean
    conditional.draw(Noise((1,)), range(1))  # the first member also makes the precision's root
    with watch.stage("member", MEMBERS):
        members = conditional.draw(Noise((0,)), range(MEMBERS))
    del conditional
    with watch.stage("writing"):
        batches = [(range(MEMBERS), Solution(mean, sd, members))]
        summary = job.to_files(f"{folder}/out.nc", "benchmark", lambda _: (fit, batches))
    return watch | {"error": summary.error}


@one_thread()
def floor(model: str, folder: str) -> dict[str, float]:
    """CHOLMOD alone on the system of a fit that `stages` saved: supernodal, in an order that METIS found."""
    from sksparse import cholmod

    part = open_job({"input": FIELD, "grid": GRID, "model": model}).slice(())
    prior = load_fit(f"{folder}/{model}.npz").prior(part.constraint.mesh, part.design)
    matrix = MarkovPosterior(part.constraint, prior.precision, prior.nugget).matrix.tocsc()
    right, watch = np.random.default_rng(0).standard_normal((matrix.shape[0], FLOOR_COLUMNS)), Stopwatch()
    with watch.stage("ordering"):
        factor = cholmod.analyze(matrix, mode="supernodal", ordering_method="metis")
    with watch.stage("factorisation"):
        factor.cholesky_inplace(matrix)
    with watch.stage("solve"):
        factor(right[:, 0])
    with watch.stage("solve_in_block", FLOOR_COLUMNS):
        factor(right)
    return watch
