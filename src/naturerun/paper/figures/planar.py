"""Figures 2 and 3: the simulated field."""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from naturerun.grids import Rectilinear
from naturerun.plots.style import Scale, new_figure, titles

Arrays = Mapping[str, np.ndarray]


def plot_synthetic(
    fine: Rectilinear,
    coarse: Rectilinear,
    data: Arrays,
    members: Arrays,
    extent: tuple[float, float] | None = None,
) -> Figure:
    """The truth, the data and a member of each model, over [0, width] by [0, height] if an extent is given."""
    width, height = extent or (fine.x_edges[-1], fine.y_edges[-1])
    seen = (fine.points[:, 0] < width) & (fine.points[:, 1] < height)
    scale = Scale(*(values[seen] for values in (data["truth"], *members.values())))
    figure = new_figure(1.3 + 6.6 * width / height, 7.2)
    axes = figure.subplots(2, 2, sharex=True, sharey=True)
    for axis, (grid, values) in zip(
        axes.flat,
        [(fine, data["truth"]), (coarse, data["coarse"]), *((fine, member) for member in members.values())],
        strict=True,
    ):
        draw_image(axis, grid, values, scale)
        axis.set(xlim=(0, width), ylim=(0, height))
    titles(axes, ["Truth", "Coarse data", *(f"{name} member" for name in members)])
    scale.bar(figure, axes, "Y (no units)", shrink=0.7, aspect=30)
    return figure


def draw_image(axis: Axes, grid: Rectilinear, values: np.ndarray, scale: Scale) -> None:
    extent = (grid.x_edges[0], grid.x_edges[-1], grid.y_edges[0], grid.y_edges[-1])
    # Gaps are painted white, since PDF viewers blur transparent pixels into grey.
    style = scale.style | {"cmap": colormaps[scale.style["cmap"]].with_extremes(bad="white")}
    axis.imshow(values.reshape(grid.shape), origin="lower", extent=extent, interpolation="nearest", **style)
    axis.set(xlabel="x", ylabel="y")
    axis.label_outer()
