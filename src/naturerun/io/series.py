"""Join files into one lazy dataset: a series in time, or the six tiles of a cubed sphere."""

import datetime
import hashlib
import re
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from pathlib import Path

import cftime
import numpy as np
import xarray as xr

from naturerun.errors import InputError
from naturerun.io.axes import is_time, text, time_dimension, without_squares
from naturerun.io.candidates import Candidates
from naturerun.io.stacking import Parts, close_all, stacked
from naturerun.io.values import STORAGE_ATTRIBUTES, load, read_values

Opener = Callable[[Path], xr.Dataset]

_CALENDARS = {"": "standard", "gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}


def join_files(files: Sequence[Path], opener: Opener) -> xr.Dataset:
    tiles: dict[str, list[Path]] = {}
    for file in files:
        tiles.setdefault("".join(re.findall(r"tile([1-6])(?!\d)", file.name)[-1:]), []).append(file)
    if len(tiles) > 1 and "" not in tiles:
        return _join_tiles([tiles[number] for number in sorted(tiles)], opener)
    return without_squares(opener(files[0])) if len(files) == 1 else _join_times(files, opener)


def _join_tiles(tiles: list[list[Path]], opener: Opener) -> xr.Dataset:
    datasets = [join_files(files, opener) for files in tiles]
    first, parts = datasets[0], Parts([partial(_same, dataset) for dataset in datasets])
    clock = _find_clock(first)
    for files, dataset in zip(tiles, datasets, strict=True):
        if _layout(dataset) != _layout(first) or (clock and not dataset[clock].equals(first[clock])):
            raise InputError(f"the tiles {tiles[0][0]} and {files[0]} differ in their variables, sizes or times")
    steps = np.column_stack([np.arange(len(tiles)), np.zeros(len(tiles), int)])
    time = first[clock].dims if clock else ()
    variables = {
        name: stacked(parts, name, like=variable, dim="tile", steps=steps)
        if len(set(variable.dims) - set(time)) > 1
        else variable
        for name, variable in first.variables.items()
    }
    return _assemble(first, variables, parts)


def _same(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.copy()


def _layout(dataset: xr.Dataset, without: str = "") -> dict[Hashable, dict[Hashable, int]]:
    return {
        name: {dim: size * (dim != without) for dim, size in variable.sizes.items()}
        for name, variable in dataset.variables.items()
    }


def _join_times(files: Sequence[Path], opener: Opener) -> xr.Dataset:
    first, parts = without_squares(opener(files[0])), Parts([partial(opener, file) for file in files])
    if first.encoding.get("elsewhere") and not any(data.ndim for data in first.data_vars.values()):
        return first  # only a list of what the files hold: they are joined once a variable is chosen
    if (clock := _find_clock(first)) is None:
        raise InputError(f"several files are read as a series in time, but {files[0]} has no time coordinate")
    dim, grid = str((first[clock].dims or [clock])[0]), Candidates(first).grid_variables()
    fields = [name for name, data in first.data_vars.items() if data.ndim and name not in grid]
    timeless = not any(dim in first[name].dims and first[name].ndim > 1 for name in fields)
    moving = [name for name, variable in first.variables.items() if dim in variable.dims]
    moving += [name for name in fields if timeless and name not in moving and first[clock].size == 1]
    moving += [name for name, data in first.coords.items() if not data.dims and (is_time(data) or name == "step")]
    edges = {
        text(first[name], key): name for name in moving for key in ("bounds", "climatology") if is_time(first[name])
    }
    moving = list(dict.fromkeys([*moving, clock, *(name for name in edges if name in first.variables)]))
    times = {name: edges.get(str(name), name) for name in moving if name in edges or set(first[name].dims) <= {dim}}
    fixed = [name for name in grid | set(first.coords) if name not in moving]
    expected, layout = _fingerprints(first, fixed), _layout(first, dim)
    pieces: dict[Hashable, list[np.ndarray]] = {name: [] for name in times}
    for number, file in enumerate(files):
        part = parts[number]
        found = _layout(part, dim)
        for name in [*fixed, *moving]:
            if found.get(name) != layout[name] or (
                name in fixed and _fingerprints(part, [name])[name] != expected[name]
            ):
                raise InputError(f"{files[0]} and {file} are not one series: they differ in {name}")
            if name in fields and name not in times and text(part[name], "units") != text(first[name], "units"):
                raise InputError(f"{files[0]} and {file} are not one series: {name} has other units")
        for name, owner in times.items():
            variable = part.variables[name]
            values = _in_units(variable.set_dims([dim, *(each for each in variable.dims if each != dim)]), name)
            values = _convert(values, part[owner], first[owner], file)
            pieces[name].append(np.broadcast_to(values, (part[clock].size, *values.shape[1:])))
    steps = np.array([(number, k) for number, piece in enumerate(pieces[clock]) for k in range(len(piece))], int)
    stamps = np.concatenate(pieces[clock])
    order = np.argsort(stamps, kind="stable")
    for k in np.flatnonzero(stamps[order][1:] == stamps[order][:-1])[:1]:
        one, other = (files[steps[at, 0]] for at in order[k : k + 2])
        raise InputError(f"{one} and {other} both hold {clock} = {stamps[order[k]]}: a series has each time once")
    variables = dict(first.variables)
    for name in moving:
        like = first.variables[name]
        if name in times:
            attrs = {key: value for key, value in like.attrs.items() if key not in STORAGE_ATTRIBUTES}
            dims = (dim, *(each for each in like.dims if each != dim))
            variables[name] = xr.Variable(dims, np.concatenate(pieces[name])[order], attrs)
        else:
            variables[name] = stacked(parts, name, like=like, dim=dim, steps=steps.reshape(-1, 2)[order])
    return _assemble(first, variables, parts)


def _assemble(first: xr.Dataset, variables: dict[Hashable, xr.Variable], parts: Parts) -> xr.Dataset:
    dataset = xr.Dataset(variables, attrs=first.attrs).set_coords(list(first.coords))
    dataset.encoding = dict(first.encoding)
    dataset.set_close(partial(close_all, first, parts))
    return dataset


def _find_clock(dataset: xr.Dataset) -> str | None:
    """The variable that says when each step is valid."""
    dim = time_dimension(dataset, [str(dim) for dim in dataset.dims])
    found = [
        str(name)
        for name, variable in dataset.variables.items()
        if variable.ndim <= 1 and (name == dim or is_time(dataset[name])) and variable.size
    ]
    # WRF's Times are text, and stay in order where its XTIME starts again.
    return min(
        found, key=lambda name: (name not in ("valid_time", "Times"), name != dim, -dataset[name].ndim), default=None
    )


def _fingerprints(dataset: xr.Dataset, names: Sequence[Hashable]) -> dict[Hashable, bytes]:
    """Equal for variables that agree to single precision, or for grid mappings with the same attributes."""
    prints = {}
    for name in names:
        variable = dataset.variables[name]
        values = load(variable, name)
        if "grid_mapping_name" in variable.attrs:
            content = repr(sorted(variable.attrs.items())).encode()
        else:
            content = (
                values.astype(np.float32).tobytes() if values.dtype.kind in "fiu" else repr(values.tolist()).encode()
            )
        prints[name] = hashlib.sha256(content).digest()
    return prints


def _in_units(variable: xr.Variable, name: Hashable) -> np.ndarray:
    return read_values(variable, name, ranged=False) if variable.dtype.kind == "f" else load(variable, name)


def _convert(values: np.ndarray, own: xr.DataArray, wanted: xr.DataArray, file: Path) -> np.ndarray:
    """Times in the units of `own`, put in those of `wanted`."""
    units, calendars = zip(
        *((text(each, "units"), text(each, "calendar").lower()) for each in (own, wanted)), strict=True
    )
    calendar, other = (_CALENDARS.get(name, name) for name in calendars)
    if calendar != other and {calendar, other} != {"standard", "proleptic_gregorian"}:
        raise InputError(f"{file} has the calendar {calendar}, and the first file {other}")
    if units[0] == units[1] or values.dtype.kind not in "fiu":
        return values
    try:
        start, following = cftime.num2date([0, 1], units[0], calendar)
        origin, next_one = cftime.num2date([0, 1], units[1], calendar)
    except (ValueError, TypeError) as error:
        raise InputError(f"{own.name} is in {units[0]!r} in {file}, which cannot be put in {units[1]!r}") from error
    second = datetime.timedelta(seconds=1)
    return (values * ((following - start) / second) + (start - origin) / second) / ((next_one - origin) / second)
