"""`naturerun plot`: a member, the mean and the standard deviation of an output file."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from naturerun.errors import InputError
from naturerun.grids import Grid, Polygons, Rectilinear
from naturerun.io.field import Field, Pick
from naturerun.io.layout import MEMBER
from naturerun.plots.maps import View, hexagon_locator
from naturerun.plots.style import SPREAD, Scale, literal, new_figure, quantity, titles


def plot_output(
    dataset: xr.Dataset,
    name: str | None = None,
    select: Mapping[str, Pick] | None = None,
    member: int = 0,
    region: Sequence[float] | None = None,
) -> Figure:
    """Draws the first selected slice. region: west, east, south, north."""
    found = [str(variable) for variable in dataset.data_vars if f"{variable}_mean" in dataset]
    if not found or name not in (None, *found):
        raise InputError(
            f"the file holds {found[0]}, not {name}" if found else "the file is not an output of naturerun downscale"
        )
    name = name or found[0]
    picks = {MEMBER: member} if MEMBER in dataset[name].dims else {}
    source = Field(dataset, name, dict(select or {}) | picks)
    indices, grid = source.indices(next(source.positions())), source.geometry.grid
    panels = {f"Member {indices.get(MEMBER, dataset.attrs.get(MEMBER, 0))}": source.read(indices)}
    for suffix, title in [("mean", "Conditional mean"), ("sd", "Conditional standard deviation")]:
        if f"{name}_{suffix}" in dataset:
            panels[title] = source.read(indices, f"{name}_{suffix}")
    if region and (region[2] >= region[3] or (grid.space.spherical and max(map(abs, region[2:])) > 90)):
        raise InputError("a region is WEST EAST SOUTH NORTH, with SOUTH below NORTH and latitudes within 90 degrees")
    figure = _draw(grid, panels, quantity(name, source.data.attrs.get("units", "")), region)
    at = [f"{dim} {index}" for dim, index in indices.items() if dim != MEMBER]
    figure.suptitle(literal(", ".join([name, *at, f"model {dataset.attrs.get('model', 'unknown')}"])), fontsize=11)
    return figure


def _draw(grid: Grid, panels: dict[str, np.ndarray], label: str, region: Sequence[float] | None) -> Figure:
    if grid.space.spherical:
        view = View.box(*region) if region else View.fitting(grid.points)
        locate = hexagon_locator(grid.points, np.sqrt(grid.areas.max())) if isinstance(grid, Polygons) else grid.locate
        cells, aspect = view.cells(locate), view.aspect
        visible = np.unique(cells[cells >= 0])
    else:
        assert isinstance(grid, Rectilinear)
        west, east, south, north = region or (*grid.x_edges[[0, -1]], *grid.y_edges[[0, -1]])
        x, y, _ = grid.points.T
        visible = np.flatnonzero((west <= x) & (x <= east) & (south <= y) & (y <= north))
        aspect = (north - south) / max(east - west, 1e-300)
    if len(visible) == 0:
        raise InputError("the region holds no cell of the output")
    member, mean, *spread = (values[visible] for values in panels.values())
    scales = [Scale(member, mean, clip=0.001)] * 2 + [Scale(sd, cmap=SPREAD, clip=0.005) for sd in spread]
    count, wide = len(panels), aspect < 0.8
    figure = (
        new_figure(9, count * max(7.6 * aspect, 1.5) + 1)
        if wide
        else new_figure(count * (max(5 / aspect, 2) + 1.2), 5.5)
    )
    layout, axes = figure.add_gridspec(count, 1) if wide else figure.add_gridspec(1, count), []
    for k, (values, scale) in enumerate(zip(panels.values(), scales, strict=True)):
        if isinstance(grid, Rectilinear) and not grid.space.spherical:
            axis = figure.add_subplot(layout[k], xlim=(west, east), ylim=(south, north), xlabel="x", ylabel="y")
            axis.pcolormesh(grid.x_edges, grid.y_edges, values.reshape(grid.shape), rasterized=True, **scale.style)
            axis.set_box_aspect(np.clip(aspect, 0.2, 2.5))
        else:
            axis = view.add_axes(figure, layout[k])
            view.paint(axis, cells, values, scale)
        scale.bar(figure, axis, label, shrink=0.85)
        axes.append(axis)
    titles(axes, list(panels))
    return figure
