"""Recognise coordinates by their CF attributes, their units or their usual names."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

_STANDARD_NAMES = {
    "latitude": "lat",
    "longitude": "lon",
    "grid_latitude": "rlat",
    "grid_longitude": "rlon",
    "projection_y_coordinate": "y",
    "projection_x_coordinate": "x",
}
_UNITS = {"lat": r"deg(ree)?s?[ _]?n(orth)?", "lon": r"deg(ree)?s?[ _]?e(ast)?"}
_NAMES = {
    "rlat": r"rlat|grid_latitude",
    "rlon": r"rlon|grid_longitude",
    "lat": r"(.*_)?(x|c|t|geo)?lat(s|itudes?)?(_.*|\d+|cell)?",
    "lon": r"(.*_)?(x|c|t|geo)?lon(s|g|gitudes?)?(_.*|\d+|cell)?",
    "y": r"y|yc|y_?coord|northing|rows?",
    "x": r"x|xc|x_?coord|easting|col(umn)?s?",
}


def text(variable: xr.DataArray | xr.Variable, name: str) -> str:
    """An attribute, whether or not xarray has moved it to the encoding. Empty if absent."""
    return str(variable.attrs.get(name, variable.encoding.get(name, ""))).strip()


def role(variable: xr.DataArray) -> tuple[str, bool]:
    """One of lat, lon, rlat, rlon, y, x or '', and whether attributes say so (not only the name)."""
    units, name = text(variable, "units").lower(), str(variable.name).lower()
    if found := _STANDARD_NAMES.get(text(variable, "standard_name").lower()):
        return found, True
    for found, pattern in _UNITS.items():
        if re.fullmatch(pattern, units) and name not in ("rlat", "rlon"):
            return found, True
    angular = units.startswith(("deg", "rad", "°"))
    for label in (name, text(variable, "long_name").lower()):
        for found, pattern in _NAMES.items():
            if re.fullmatch(pattern, label) and (found in "xy" or angular or not units):
                return ({"y": "lat", "x": "lon"}.get(found, found) if angular else found), False
    axes = {"y": "lat", "x": "lon"} if angular else {"y": "y", "x": "x"}
    return axes.get(text(variable, "axis").lower(), ""), False


def find_pair(
    dataset: xr.Dataset, data: xr.DataArray, north: str, east: str
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The data's best coordinates in two roles, which need not be marked as coordinates in the file."""
    listed = text(data, "coordinates").split()
    pair = []
    for wanted in (north, east):
        ranked = []
        for name in dataset.variables:
            variable = dataset[name]
            if (
                name == data.name
                or variable.dtype.kind not in "fiu"
                or not set() < set(variable.dims) <= set(data.dims)
            ):
                continue
            found, certain = role(variable)
            if found == wanted and (variable.ndim == 1 or wanted in ("lat", "lon")):
                ranked.append((variable.ndim, name not in listed, not certain, name not in data.dims, str(name)))
        if not ranked:
            return None
        pair.append(dataset[min(ranked)[-1]])
    return pair[0], pair[1]


def bounds_of(dataset: xr.Dataset, coordinate: xr.DataArray) -> xr.DataArray | None:
    """The coordinate's bounds, with the vertices last."""
    names = [
        text(coordinate, "bounds"),
        *(f"{coordinate.name}_{end}" for end in ("bnds", "bounds", "vertices")),
    ]
    for name in names:
        if name in dataset.variables:
            bounds = dataset[name]
            if bounds.ndim == coordinate.ndim + 1 and set(coordinate.dims) < set(bounds.dims):
                return bounds.transpose(*coordinate.dims, ...)
    return None


def numbers(values: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    """Float64 values of a coordinate or its bounds, in degrees where `like` is in radians."""
    array = values.to_numpy()
    if array.dtype == np.float32 and like.ndim == 1 and array.size < 100_000:
        array = array.astype(str)  # 0.1, not 0.10000000149
    array = array.astype(float)
    return np.degrees(array) if text(like, "units").lower().startswith("rad") else array


def is_time(variable: xr.DataArray) -> bool:
    return bool(
        re.fullmatch(r"(valid_|x)?times?(_?\d+|_counter)?|tstep", str(variable.name).lower())
        or variable.dtype.kind == "M"
        or text(variable, "axis").upper() == "T"
        or text(variable, "standard_name") == "time"
        or " since " in text(variable, "units")
    )


def time_dimension(dataset: xr.Dataset, dims: list[str]) -> str | None:
    """Which of the dimensions is time, if any."""
    return next((dim for dim in dims if dim.lower() == "t" or is_time(dataset[dim])), None)


def planar_pair(dataset: xr.Dataset, data: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    pair = find_pair(dataset, data, "rlat", "rlon") or find_pair(dataset, data, "y", "x")
    if pair:
        return pair if pair[0].dims != pair[1].dims else None
    bare = {str(dim).lower(): dim for dim in data.dims}
    return (data[bare["y"]], data[bare["x"]]) if "y" in bare and "x" in bare else None


def has_grid(dataset: xr.Dataset, data: xr.DataArray) -> bool:
    return bool(find_pair(dataset, data, "lat", "lon") or planar_pair(dataset, data))


def grid_variables(dataset: xr.Dataset) -> set[Hashable]:
    """The variables that describe where cells lie."""
    names = {name for name in dataset.variables if role(dataset[name])[0]}
    names |= {bounds.name for name in names if (bounds := bounds_of(dataset, dataset[name])) is not None}
    return names | {
        name for name, each in dataset.variables.items() if {"grid_mapping_name", "cf_role"} & set(each.attrs)
    }
