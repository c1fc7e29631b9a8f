"""One variable of a dataset, read a horizontal slice at a time."""

import logging
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from naturerun.errors import InputError
from naturerun.io.axes import role, text, time_dimension
from naturerun.io.geometry import has_grid, read_geometry
from naturerun.io.opening import open_netcdf

log = logging.getLogger(__name__)

Pick = int | slice


class Field:
    """A variable, its grid and a selection along its other dimensions.

    picks: for every other dimension, time first, an index (which drops it) or a range.
    """

    def __init__(
        self,
        source: xr.Dataset | xr.DataArray,
        name: str | None = None,
        select: Mapping[str, Pick] | None = None,
    ) -> None:
        if isinstance(source, xr.DataArray):
            name = name or str("field" if source.name is None else source.name)
            source = source.to_dataset(name=name)
        if not isinstance(source, xr.Dataset):
            raise InputError(f"expected an xarray DataArray or Dataset, not {type(source).__name__}")
        self.dataset = source
        self.path = str(source.encoding.get("source", ""))
        self.name = _choose_variable(source, name)
        self.data = source[self.name]
        self.geometry = read_geometry(source, self.data)
        others = [str(dim) for dim in self.data.dims if dim not in self.geometry.dims]
        self._clock = time = time_dimension(source, others)
        self.picks = _resolve(
            {dim: source.sizes[dim] for dim in sorted(others, key=lambda dim: dim != time)}, select or {}
        )
        self.time = time if time in self.sizes else None

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions that stay, other than space."""
        return {dim: len(pick) for dim, pick in self.picks.items() if isinstance(pick, range)}

    @property
    def count(self) -> int:
        return math.prod(self.sizes.values())

    def positions(self) -> Iterator[tuple[int, ...]]:
        """Each selected slice's position along `sizes`."""
        return np.ndindex(*self.sizes.values())

    def indices(self, position: tuple[int, ...]) -> dict[str, int]:
        """A slice's indices in the file."""
        at = dict(zip(self.sizes, position, strict=True))
        return {dim: pick[at[dim]] if isinstance(pick, range) else pick for dim, pick in self.picks.items()}

    def number(self, indices: Mapping[str, int]) -> int:
        """A slice's rank in the file, whatever the selection and the order of the dimensions."""
        rank = 0
        for dim in sorted(indices, key=lambda dim: (dim != self._clock, dim)):
            rank = rank * self.data.sizes[dim] + int(indices[dim])
        return rank

    def read(self, indices: Mapping[str, int], name: str | None = None) -> np.ndarray:
        """(M,) float64 in the grid's order, with NaN where missing. name: another variable on the same grid."""
        data = self.dataset[name or self.name]
        try:
            stored = (
                data.variable.isel(dict(indices), missing_dims="ignore")
                .load()
                .transpose(*self.geometry.dims)
                .to_numpy()
            )
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.name} cannot be read; the file may be cut off or damaged ({error})") from error
        values = stored.ravel()[self.geometry.file_index].astype(float)
        missing = ~np.isfinite(values) | (values == np.float32(netCDF4.default_fillvals["f4"]))
        for marker in ("_FillValue", "missing_value"):  # still attributes if the caller did not decode them
            marks = np.atleast_1d(data.attrs.get(marker, []))
            if marks.dtype.kind in "fiu":
                missing |= np.isin(values, marks.astype(stored.dtype))
        values = values * data.attrs.get("scale_factor", 1) + data.attrs.get("add_offset", 0)
        low, high = _valid_range(data)
        invalid = ~missing & ((values < low) | (values > high))
        if invalid.any():
            log.warning("%d values of %s are outside its valid range, and count as missing", invalid.sum(), self.name)
        return np.where(missing | invalid, np.nan, values)


def open_covariate(spec: str) -> Field:
    """FILE:VAR, or FILE alone if it has one field."""
    path, _, name = spec.rpartition(":")
    return Field(open_netcdf(spec)) if not path or Path(spec).is_file() else Field(open_netcdf(path), name or None)


def _choose_variable(dataset: xr.Dataset, name: str | None) -> str:
    numeric = [str(name) for name, data in dataset.data_vars.items() if data.dtype.kind in "fiub" and data.ndim]
    if name in numeric:
        return str(name)
    described = {
        word
        for variable in dataset.variables.values()
        for attribute in ("bounds", "cell_measures", "formula_terms")
        for word in text(variable, attribute).split()
    }
    gridded = [
        name
        for name in numeric
        if has_grid(dataset, dataset[name])
        and not role(dataset[name])[1]
        and "cf_role" not in dataset[name].attrs
        and not name.endswith(("_bnds", "_bounds"))
    ]
    fields = [
        name
        for name in gridded
        if name not in described
        and name.lower() not in ("area", "cell_area", "coarse_cell")
        and text(dataset[name], "standard_name") != "cell_area"
    ] or gridded
    if name is not None:
        alike = [other for other in numeric if other.lower() == name.lower()]
        if len(alike) == 1:
            return alike[0]
        raise InputError(f"there is no numeric variable {name!r}; the fields are: {', '.join(fields) or 'none'}")
    if len(fields) > 1:
        raise InputError(f"several variables could be meant; choose one with --var: {', '.join(fields)}")
    if not fields and len(numeric) != 1:
        raise InputError(
            f"no variable lies on latitude and longitude, or on x and y (found: {', '.join(numeric) or 'none'})"
        )
    return (fields or numeric)[0]


def _resolve(sizes: dict[str, int], select: Mapping[str, Pick]) -> dict[str, int | range]:
    picks: dict[str, int | range] = {dim: range(size) for dim, size in sizes.items()}
    for asked, pick in select.items():
        dim = asked if asked in sizes else next((dim for dim in sizes if dim.lower() == asked.lower()), None)
        if dim is None:
            raise InputError(
                f"cannot select along {asked!r}; the dimensions other than space are: {', '.join(sizes) or 'none'}"
            )
        try:
            picks[dim] = range(sizes[dim])[pick]
        except (IndexError, TypeError, ValueError) as error:
            raise InputError(f"{dim}={pick} is out of range: {dim} has indices 0 to {sizes[dim] - 1}") from error
    for dim, chosen in picks.items():
        if isinstance(chosen, range) and len(chosen) == 0:
            raise InputError(f"nothing is selected along {dim}, which has length {sizes[dim]}")
    return picks


def _valid_range(data: xr.DataArray) -> tuple[float, float]:
    """In unpacked units. CF states it in packed ones, but a range of floats on packed integers is not."""
    both = np.ravel(data.attrs.get("valid_range", []))
    stated = both if len(both) == 2 else (data.attrs.get("valid_min", -np.inf), data.attrs.get("valid_max", np.inf))
    packing = data.encoding | data.attrs
    scale, offset = float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))
    limits = [-np.inf, np.inf]
    for k, limit in enumerate(stated):
        kind = np.asarray(limit).dtype.kind
        if kind == "f":
            limits[k] = float(limit)
        elif kind in "iu" and scale > 0 and "_Unsigned" not in packing:
            limits[k] = float(limit) * scale + offset
    return limits[0] - 1e-6 * abs(limits[0]), limits[1] + 1e-6 * abs(limits[1])
