"""The inputs of run.py's cases, and a stopwatch for their stages."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from naturerun.paper.global_run import prepare_input
from naturerun.pipeline.batches import open_field

FIELD = str(Path(__file__).resolve().parent.parent / "resources/pctm_co2.nc")
GRID = "isea4h:8"


class Stopwatch(dict[str, float]):
    """Seconds by stage."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self[name] = time.perf_counter() - start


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
