"""The input's variables that describe its slices (times, levels, labels), as an output carries them."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from naturerun.io import attributes
from naturerun.io.axes import text
from naturerun.io.field import Field

_BOUNDS = ("bounds", "climatology")
_PACKING = ("dtype", "scale_factor", "add_offset", "_Unsigned", "units", "calendar", "char_dim_name")
_MISSING = ("_FillValue", "missing_value")


def carried_labels(field: Field, rename: Callable[[str], str]) -> xr.Dataset:
    """At the selected indices, with their bounds. rename: the output's name for a variable or a dimension."""
    picks = {dim: pick if isinstance(pick, int) else list(pick) for dim, pick in field.picks.items()}
    names, labels = _label_names(field), xr.Dataset()
    for name in names:
        variable = field.dataset.variables[name].isel(picks, missing_dims="ignore").compute()
        attrs = _relinked(variable, names, rename)
        encoding = {key: variable.encoding[key] for key in (*_PACKING, *_MISSING) if key in variable.encoding}
        if not _has_gaps(variable):  # CF allows a coordinate no fill value
            attrs, encoding = ({k: v for k, v in each.items() if k not in _MISSING} for each in (attrs, encoding))
        elif "_FillValue" in encoding:
            encoding.pop("missing_value", None)  # xarray refuses two that differ
        place = labels.coords if name in field.data.coords or variable.dims == (name,) else labels
        place[rename(name)] = xr.Variable([rename(str(dim)) for dim in variable.dims], variable.data, attrs, encoding)
    return labels


def is_time(variable: xr.Variable) -> bool:
    """Whether it holds dates, decoded or not."""
    dated = variable.dtype.kind == "M" or (variable.size > 0 and hasattr(variable.values.flat[0], "calendar"))
    return dated or " since " in text(variable, "units") or text(variable, "axis").upper() == "T"


def _label_names(field: Field) -> list[str]:
    variables, space = field.dataset.variables, set(field.geometry.dims)
    names = [
        str(name)
        for name, variable in variables.items()
        if set(variable.dims) <= set(field.picks)
        and not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(variable.attrs)
        and text(variable, "cf_role") != "mesh_topology"
    ]
    for name in names:  # it grows, since bounds have formula terms of their own
        linked = [*(text(variables[name], key) for key in _BOUNDS), *_terms(variables[name])]
        names += [
            other
            for other in linked
            if other in variables and other not in names and space.isdisjoint(variables[other].dims)
        ]
    return names


def _relinked(variable: xr.Variable, carried: list[str], rename: Callable[[str], str]) -> attributes.Attributes:
    """Its attributes, naming only variables that the output has."""
    attrs = attributes.of_label(variable.attrs)
    for key in _BOUNDS:
        attrs.pop(key, None)
        if text(variable, key) in carried:
            attrs[key] = rename(text(variable, key))
    if formula := text(variable, "formula_terms"):
        attrs["formula_terms"] = " ".join(word if ":" in word else rename(word) for word in formula.split())
    # A term on the coarse grid, such as surface pressure, is not carried, and CF's name for such levels promises it.
    parametric = text(variable, "standard_name").startswith(("atmosphere_", "ocean_")) and text(
        variable, "standard_name"
    ).endswith(("_coordinate", "_g1", "_g2"))
    if not set(_terms(variable)) <= set(carried) or (parametric and not formula):
        attrs = attributes.set_aside(attrs, ["formula_terms", "standard_name", "computed_standard_name"])
        if parametric:
            attrs.setdefault("long_name", text(variable, "standard_name").replace("_", " "))
    return attrs


def _terms(variable: xr.Variable) -> list[str]:
    return text(variable, "formula_terms").replace(":", ": ").split()[1::2]


def _has_gaps(variable: xr.Variable) -> bool:
    marks = [mark for key in _MISSING for mark in np.ravel(variable.attrs.get(key, []))]
    return bool(variable.isnull().any()) or (variable.dtype.kind in "fiu" and bool(np.isin(variable, marks).any()))
