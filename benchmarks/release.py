"""Today's code by area against the first release, which comes out of the project's own history."""

import subprocess
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

from measuring import ROOT, Cases, Figures, call, downscale

FIRST_RELEASE = "bf3ee91"
MAIN_JOB = "--grid isea4h:8 --members 10"
ONE_MEMBER = "--grid isea4h:8 --no-sd"
LARGE_JOB = "--grid isea4h:10 --members 2 --no-sd"
SLICES = {"old": (1, 2), "new": (2, 10)}  # the cost of a further slice is the slope between these
REPEATS = {"cholmod": 3, "superlu": 1}  # SuperLU is what a plain `pip install` has.


def run_version(version: str, folder: str, flags: str, **settings: object) -> Figures:
    if version == "new":
        return downscale(folder, f"{flags} --conserve area", **settings)
    if not Path(folder, "src").exists():
        archive = subprocess.run(["git", "archive", FIRST_RELEASE, "src"], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return downscale(folder, flags, PYTHONPATH=f"{folder}/src", **settings)


def against_release(folder: str) -> Cases:
    for backend, repeats in REPEATS.items():
        runs = {version: partial(run_version, version, folder, NATURERUN_BACKEND=backend) for version in SLICES}
        # The versions take turns, so that a slow spell of the machine falls on both.
        mains = [{version: run(MAIN_JOB) for version, run in runs.items()} for _ in range(repeats)]
        more = [{name: further_slice(run, SLICES[name], folder) for name, run in runs.items()} for _ in range(repeats)]
        for (case, turns), version in product([("main", mains), ("slice", more)], runs):
            found = sorted((turn[version] for turn in turns), key=lambda figures: figures["seconds"])
            yield f"{case}_{backend}_{version}", found[repeats // 2]


def further_slice(run: Callable[..., Figures], counts: tuple[int, int], folder: str) -> Figures:
    runs = []
    for count in counts:
        call("inputs.series", count, f"{folder}/series.nc")
        runs.append(run(ONE_MEMBER, field=f"{folder}/series.nc"))
    return runs[1] | {"seconds": (runs[1]["seconds"] - runs[0]["seconds"]) / (counts[1] - counts[0])}


def large(folder: str) -> Cases:
    for version in SLICES:
        yield f"large_{version}", run_version(version, folder, LARGE_JOB)
