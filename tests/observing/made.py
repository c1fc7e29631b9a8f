"""Nature runs and soundings that are small enough to work out by hand."""

import numpy as np
import pandas as pd
import xarray as xr

HOURS = {"units": "hours since 2020-01-01"}
HYBRID = {"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate"}


def run_of(values, dims=(), *, name="co2", units="ppm", **coords):
    """Cells of 1 degree from 2 S to 2 N and from 178 E to 178 W, in four coarse cells of 2 degrees.

    values: broadcast to (*dims, lat, lon). Without `realization` among the dims there is one member.
    """
    values = np.asarray(values, float)
    field = xr.DataArray(np.broadcast_to(values, (*values.shape[: len(dims)], 4, 4)).copy(), dims=(*dims, "lat", "lon"))
    if "realization" not in dims:
        field = field.expand_dims("realization")
    areas = np.diff(np.sin(np.radians(np.arange(-2, 3))))[:, None] * np.ones(4)
    return xr.Dataset(
        {
            name: field.assign_attrs(units=units),
            f"{name}_mean": field.mean("realization"),
            "cell_area": (("lat", "lon"), areas),
            "coarse_cell": (("lat", "lon"), np.arange(4).reshape(2, 2).repeat(2, 0).repeat(2, 1)),
        },
        coords={
            "lat": ("lat", np.arange(-1.5, 2), {"units": "degrees_north"}),
            "lon": ("lon", np.arange(178.5, 182), {"units": "degrees_east"}),
            **coords,
        },
    )


def flat(values):
    """The same in every cell."""
    return np.asarray(values, float)[..., None, None]


def layered(values, edges, **options):
    """Layers between pressures in hPa."""
    bounds = np.column_stack([edges[:-1], edges[1:]]).astype(float)
    levels = ("lev", bounds.mean(axis=1), {"units": "hPa", "bounds": "lev_bnds"})
    return run_of(flat(values), ("lev",), lev=levels, **options).assign(lev_bnds=(("lev", "side"), bounds))


def points(lat=0.5, lon=179.5, time="2020-01-01", **others):
    columns = {"time": time, "lat": lat, "lon": lon} | others
    return pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True)))


def boxes(*limits):
    """Footprints from (west, east, south, north)."""
    west, east, south, north = np.transpose(limits)
    corners = {"lon1": west, "lon2": east, "lon3": east, "lon4": west}
    return points((south + north) / 2, west, **corners, lat1=south, lat2=south, lat3=north, lat4=north)


def product(count=1, **variables):
    """A file's variables, as (values, units), at one place and time. Rows of values run along a level."""
    dataset = xr.Dataset(
        {
            "latitude": ("n", np.full(count, 0.5)),
            "longitude": ("n", np.full(count, 179.5)),
            "time": ("n", np.full(count, 1577836800.0), {"units": "seconds since 1970-01-01 00:00:00"}),
        }
    )
    for name, (values, units) in variables.items():
        values = np.asarray(values)
        dataset[name] = (("n", f"m{values.shape[-1]}")[: values.ndim], values, {"units": units})
    return dataset
