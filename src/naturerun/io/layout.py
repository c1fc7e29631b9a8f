"""What an output holds: everything but the values of the members, the mean and the standard deviation."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from naturerun import __version__
from naturerun.io.axes import text
from naturerun.io.coordinates import Coordinates
from naturerun.io.field import Field

FORMAT_VERSION = 1
MEMBER = "realization"

# Attributes that describe the input's storage, range or grid, and would be untrue of the output.
_STALE = {
    *("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "_ChunkSizes"),
    *("valid_range", "valid_min", "valid_max", "actual_range", "ancillary_variables"),
    *(
        "coordinates",
        "grid_mapping",
        "cell_measures",
        "mesh",
        "location",
        "CDI_grid_type",
        "number_of_grid_in_reference",
    ),
}
_KEPT_ENCODING = ("dtype", "_FillValue", "scale_factor", "add_offset", "units", "calendar", "char_dim_name")


@dataclass(frozen=True)
class Layout:
    """skeleton: the small variables. fields: the dimensions and attributes of the large ones.

    name: the members' variable. slice_dims: the dimensions that a slice's position runs over.
    flat_dims: time and space, without levels or members.
    """

    skeleton: xr.Dataset
    fields: dict[str, tuple[tuple[str, ...], dict[str, Any]]]
    sizes: dict[str, int]
    name: str
    slice_dims: tuple[str, ...]
    flat_dims: tuple[str, ...]
    space_shape: tuple[int, ...]
    dtype: str

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.fields[name][0])


def stamp(command: str, history: str = "") -> dict[str, Any]:
    """The global attributes of every file that naturerun writes."""
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {
        "command": command,
        "history": f"{now}: {command}\n{history}".strip(),
        "naturerun_version": __version__,
        "naturerun_format_version": np.int32(FORMAT_VERSION),
    }


def conventions(coordinates: Coordinates) -> dict[str, str]:
    return {"Conventions": "CF-1.11 UGRID-1.0" if "mesh" in coordinates.attrs else "CF-1.11"}


def describe(
    field: Field, coordinates: Coordinates, coarse_cell: np.ndarray, members: int, sd: bool, dtype: str, command: str
) -> Layout:
    """coarse_cell: (n,) the input cell of each output cell, in the file's numbering."""
    skeleton = coordinates.dataset.copy()
    described = {"long_name": "input cell that holds this one: row index * columns + column index, or -1"}
    skeleton["coarse_cell"] = (
        coordinates.dims,
        coarse_cell.reshape(coordinates.shape).astype(np.int32),
        described | coordinates.attrs,
    )
    skeleton.coords[MEMBER] = (
        MEMBER,
        np.arange(members, dtype=np.int32),
        {"standard_name": MEMBER, "units": "1"},
    )
    taken = {*skeleton.variables, *skeleton.dims}

    def free(name: object) -> str:
        return f"input_{name}" if name in taken else str(name)

    carried = _carried(field)
    for name, variable in carried.items():
        attrs = dict(variable.attrs)
        if not {term for term in text(variable, "formula_terms").split() if ":" not in term} <= set(carried):
            attrs["input_formula_terms"] = attrs.pop("formula_terms", "")  # a term was on the coarse grid
        if "bounds" in attrs:
            attrs["bounds"] = free(attrs["bounds"])
        encoding = {key: variable.encoding[key] for key in _KEPT_ENCODING if key in variable.encoding}
        place = skeleton.coords if name in field.data.coords else skeleton
        place[free(name)] = xr.Variable([free(dim) for dim in variable.dims], variable.to_numpy(), attrs, encoding)

    name, slice_dims = free(field.name), tuple(free(dim) for dim in field.sizes)
    attrs = {key: value for key, value in field.data.attrs.items() if key not in _STALE}
    attrs |= coordinates.attrs | {"cell_measures": "area: cell_area"}
    title, first = attrs.get("long_name", name), int(field.time is not None)
    fields = {
        name: ((*slice_dims[:first], MEMBER, *slice_dims[first:], *coordinates.dims), attrs),
        f"{name}_mean": ((*slice_dims, *coordinates.dims), attrs | {"long_name": f"{title}, conditional mean"}),
    }
    if sd:
        spread = attrs | {"long_name": f"{title}, conditional standard deviation"}
        if "standard_name" in attrs:
            spread["standard_name"] = f"{text(field.data, 'standard_name').partition(' ')[0]} standard_error"
        fields[f"{name}_sd"] = ((*slice_dims, *coordinates.dims), spread)
    inherited = {
        key: value for key, value in field.dataset.attrs.items() if key not in ("external_variables", "coordinates")
    }
    skeleton.attrs = inherited | conventions(coordinates) | stamp(command, str(inherited.get("history", "")))
    sizes = {MEMBER: members} | dict(
        zip((*slice_dims, *coordinates.dims), (*field.sizes.values(), *coordinates.shape), strict=True)
    )
    skeleton = skeleton.drop_vars(set(fields) & set(skeleton.variables))
    return Layout(
        skeleton, fields, sizes, name, slice_dims, (*slice_dims[:first], *coordinates.dims), coordinates.shape, dtype
    )


def _carried(field: Field) -> dict[str, xr.Variable]:
    """The input's variables that describe the slices (times, levels, labels), with their bounds."""
    variables = field.dataset.variables
    names = [
        name
        for name, variable in variables.items()
        if set(variable.dims) <= set(field.picks) and not {"grid_mapping_name", "cf_role"} & set(variable.attrs)
    ]
    names += [text(variables[name], key) for name in names for key in ("bounds", "climatology")]
    picks = {dim: pick if isinstance(pick, int) else list(pick) for dim, pick in field.picks.items()}
    return {str(name): variables[name].isel(picks, missing_dims="ignore") for name in names if name in variables}
