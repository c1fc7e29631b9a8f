"""`naturerun observe` with footprints like TROPOMI's, on isea4h:8 with 10 members. A part of run.py.

Alone, `python benchmarks/observing.py NATURE.nc` measures it on an output that is already there.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

FIELD = Path(__file__).resolve().parent.parent / "resources/pctm_co2.nc"
COUNTS = (100_000, 1_000_000)
HALF_SIDES = np.array([7.0, 5.5]) / 2 / 111.2  # degrees of arc, across and along the track

Measure = Callable[..., tuple[dict[str, float], str]]


def write_soundings(count: int, path: Path) -> None:
    """Spread evenly over the globe and in no order, which is the worst case for a search."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, count), np.degrees(np.arcsin(rng.uniform(-0.999, 0.999, count)))
    east = HALF_SIDES[0] * np.array([-1, 1, 1, -1]) / np.cos(np.radians(lat))[:, None]
    north = HALF_SIDES[1] * np.array([-1, -1, 1, 1])
    variables = {
        "time": ("sounding_id", np.linspace(0, 86400, count), {"units": "seconds since 2020-01-01"}),
        "longitude": ("sounding_id", lon),
        "latitude": ("sounding_id", lat),
        "vertex_longitude": (("sounding_id", "vertices"), (lon[:, None] + east + 180) % 360 - 180),
        "vertex_latitude": (("sounding_id", "vertices"), lat[:, None] + north),
        "xco2_uncertainty": ("sounding_id", np.full(count, 0.5), {"units": "ppm"}),
    }
    xr.Dataset(variables).to_netcdf(path)


def cases(folder: str, measure: Measure, nature: str | None = None) -> Iterator[tuple[str, dict[str, float]]]:
    """The whole command, with nothing compiled beforehand. measure: run.py's."""
    soundings, output = Path(folder, "soundings.nc"), Path(folder, "obs.nc")
    if nature is None:
        nature = f"{folder}/nature.nc"
        flags = ["--grid", "isea4h:8", "--members", "10", "--no-sd", "--quiet"]
        measure("-m", "naturerun", "downscale", FIELD, "-o", nature, *flags)
    for count in COUNTS:
        write_soundings(count, soundings)
        with tempfile.TemporaryDirectory() as cache:
            arguments = ["observe", nature, soundings, "-o", output, "--quiet"]
            process, _ = measure("-m", "naturerun", *arguments, NUMBA_CACHE_DIR=cache)
        with xr.open_dataset(output) as observed:
            if observed.status.any():
                sys.exit("some footprints were left out, so the time is not that of all")
        yield f"observe_{count}", process


if __name__ == "__main__":
    from measuring import measure

    with tempfile.TemporaryDirectory() as scratch:
        for case, figures in cases(scratch, measure, str(Path(sys.argv[1]).resolve()) if sys.argv[1:] else None):
            print(case, figures)
