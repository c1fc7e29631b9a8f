"""Fill a layout piece by piece, in memory or on disk."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from naturerun.io.layout import MEMBER, Layout


def write_skeleton(skeleton: xr.Dataset, path: Path) -> None:
    skeleton = skeleton.copy()
    for name, variable in skeleton.variables.items():
        if "_FillValue" not in variable.attrs:
            variable.encoding.setdefault("_FillValue", None)
        # xarray would otherwise name every scalar coordinate on every variable, bounds included.
        if name in skeleton.data_vars and "coordinates" not in variable.attrs:
            spatial = name in ("cell_area", "coarse_cell")
            variable.encoding["coordinates"] = (spatial and _coordinates(skeleton, variable.dims, False)) or None
    skeleton.to_netcdf(path, engine="netcdf4")


def _coordinates(skeleton: xr.Dataset, dims: tuple, scalars: bool) -> str:
    """A variable's auxiliary coordinates. CDO skips a variable that has a scalar height beside members or levels."""
    return " ".join(
        str(name)
        for name, axis in skeleton.coords.items()
        if name not in dims and set(axis.dims) <= set(dims) and (scalars or axis.dims) and "cdi" not in axis.attrs
    )


def _index(layout: Layout, dims: tuple[str, ...], position: tuple[int, ...], member: int | None) -> tuple:
    at = dict(zip(layout.slice_dims, position, strict=True)) | {MEMBER: member}
    return tuple(at.get(dim, slice(None)) for dim in dims)


class MemorySink:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.dataset = layout.skeleton.copy()
        for name, (dims, attrs) in layout.fields.items():
            self.dataset[name] = (dims, np.empty(layout.shape(name), layout.dtype), attrs)
            named = _coordinates(layout.skeleton, dims, dims == layout.flat_dims)
            self.dataset[name].encoding["coordinates"] = named or None

    def write(self, name: str, position: tuple[int, ...], member: int | None, values: np.ndarray) -> None:
        """values: (n,) one slice of one field, for one member or for none."""
        index = _index(self.layout, self.layout.fields[name][0], position, member)
        self.dataset[name].values[index] = values.reshape(self.layout.space_shape)

    def finish(self, attrs: dict[str, Any]) -> None:
        self.dataset.attrs |= attrs


class FileSink:
    """One file, or with `split` one for each member and no realization dimension.

    A file is open only while it is written to, so there is no limit to their number.
    """

    def __init__(self, layout: Layout, paths: list[Path], split: bool) -> None:
        self.layout, self.paths, self.split = layout, paths, split
        skeleton = layout.skeleton.drop_vars(MEMBER) if split else layout.skeleton
        for member, path in enumerate(paths):
            write_skeleton(skeleton.assign_attrs({MEMBER: np.int32(member)} if split else {}), path)
            with netCDF4.Dataset(path, "a") as file:
                file.set_fill_off()  # every value is about to be written
                for name, (_, attrs) in layout.fields.items():
                    dims = self._dims(name)
                    for dim in set(dims) - set(file.dimensions):
                        file.createDimension(dim, layout.sizes[dim])
                    variable = file.createVariable(name, layout.dtype, dims, fill_value=np.nan, contiguous=True)
                    named = _coordinates(skeleton, dims, dims == layout.flat_dims)
                    variable.setncatts(attrs | ({"coordinates": named} if named else {}))

    def write(self, name: str, position: tuple[int, ...], member: int | None, values: np.ndarray) -> None:
        """values: (n,) one slice of one field, for one member or for none."""
        index = _index(self.layout, self._dims(name), position, member)
        for path in [self.paths[member]] if self.split and member is not None else self.paths:
            with netCDF4.Dataset(path, "a") as file:
                file[name][index] = values.reshape(self.layout.space_shape)

    def finish(self, attrs: dict[str, Any]) -> None:
        for path in self.paths:
            with netCDF4.Dataset(path, "a") as file:
                file.setncatts(attrs)

    def _dims(self, name: str) -> tuple[str, ...]:
        return tuple(dim for dim in self.layout.fields[name][0] if not (self.split and dim == MEMBER))


Sink = MemorySink | FileSink
