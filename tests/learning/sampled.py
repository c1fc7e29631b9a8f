"""Made-up fine series in which it is known what a sample can teach."""

import numpy as np
import xarray as xr
from scipy import ndimage

import naturerun

SIDE, FACTOR = 24, 3


def smooth_noise(rng, *shape):
    white = rng.standard_normal(shape)
    return sum(ndimage.gaussian_filter(white, width, axes=(-2, -1)) * width**1.5 for width in (0.7, 2, 5))


def terrain(seed=7, side=SIDE):
    return ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((side, side)), 1) * 4


def fine_series(count=24, *, ground=None, seed=0, side=SIDE):
    """Weather that is new in each slice, plus the ground times a strength of either sign. On cells of 0.25 degrees."""
    rng = np.random.default_rng(seed)
    ground = terrain(side=side) if ground is None else ground
    values = (
        280
        + 0.4 * smooth_noise(rng, count, side, side)
        + rng.choice([-1, 1], (count, 1, 1)) * rng.uniform(0.4, 1, (count, 1, 1)) * ground
    )
    steps = (np.arange(side) + 0.5) / 4
    coords = {
        "time": ("time", np.arange(count), {"units": "hours since 2000-01-01"}),
        "lat": ("lat", steps - 3, {"units": "degrees_north"}),
        "lon": ("lon", steps + 10, {"units": "degrees_east"}),
    }
    return xr.DataArray(values, coords, ("time", "lat", "lon"), name="t", attrs={"units": "K"})


def coarsened(fine, factor=FACTOR):
    weights = xr.DataArray(np.cos(np.radians(fine.lat.values)), dims="lat")
    sums = (fine * weights).coarsen(lat=factor, lon=factor).mean()
    return (sums / weights.coarsen(lat=factor).mean()).rename(fine.name).assign_attrs(fine.attrs)


def run(truth, sample=None, grid=f"refine:{FACTOR}", **options):
    return naturerun.downscale(coarsened(truth), grid, sample=sample, cores=options.pop("cores", 1), **options)


def rmse(output, truth):
    return float(np.sqrt(np.nanmean((output.t_mean.values - truth.values) ** 2)))
