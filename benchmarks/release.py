"""Today's code by area against the first release, which comes out of the project's own history."""

import subprocess
from functools import partial
from pathlib import Path

from measuring import ROOT, Cases, Figures, call, downscale

FIRST_RELEASE = "bf3ee91"
MAIN_JOB = "--grid isea4h:8 --members 10"
ONE_MEMBER = "--grid isea4h:8 --no-sd"
LARGE_JOB = "--grid isea4h:10 --members 2 --no-sd"
SLICES = {"old": (1, 2), "new": (2, 10)}  # the cost of a further slice is the slope between these


def run_version(version: str, folder: str, flags: str, **settings: object) -> Figures:
    if version == "new":
        return downscale(folder, f"{flags} --conserve area", **settings)
    if not Path(folder, "src").exists():
        archive = subprocess.run(["git", "archive", FIRST_RELEASE, "src"], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return downscale(folder, flags, PYTHONPATH=f"{folder}/src", **settings)


def against_release(folder: str) -> Cases:
    """SuperLU is what a plain `pip install` has."""
    for backend in ("cholmod", "superlu"):
        for version, counts in SLICES.items():
            run = partial(run_version, version, folder, NATURERUN_BACKEND=backend)
            yield f"main_{backend}_{version}", run(MAIN_JOB)
            runs = []
            for count in counts:
                call("inputs.series", count, f"{folder}/series.nc")
                runs.append(run(ONE_MEMBER, field=f"{folder}/series.nc"))
            slope = (runs[1]["seconds"] - runs[0]["seconds"]) / (counts[1] - counts[0])
            yield f"slice_{backend}_{version}", runs[1] | {"seconds": slope}


def large(folder: str) -> Cases:
    for version in SLICES:
        yield f"large_{version}", run_version(version, folder, LARGE_JOB)
