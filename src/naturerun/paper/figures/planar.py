"""Figures 2 to 5: the two simulation studies."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from naturerun.basis import Selection
from naturerun.grids import Rectilinear
from naturerun.paper.figures.selection import mark_centres, shown_iterations
from naturerun.plots.style import SIGNED, SPREAD, Scale, new_figure, titles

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
        _image(axis, grid, values, scale)
        axis.set(xlim=(0, width), ylim=(0, height))
    titles(axes, ["Truth", "Coarse data", *(f"{name} member" for name in members)])
    scale.bar(figure, axes, "Y (no units)", shrink=0.7, aspect=30)
    return figure


def plot_toy_predictions(grid: Rectilinear, data: Arrays, predictions: list[Arrays]) -> Figure:
    """predictions: FRK part of the way through the selection, and at its end."""
    figure = new_figure(8.6, 9.8)
    axes = figure.subplots(3, 2, sharex=True, sharey=True)
    scale = Scale(data["noisy"], cmap=SIGNED)
    spread = Scale(*(prediction["sd"] for prediction in predictions), cmap=SPREAD)
    axes[0, 1].set_facecolor("0.45")  # zero is white in this scale, so gaps must not be
    panels = [
        (data["truth"], scale, "True function"),
        (np.where(data["group"] == 0, data["noisy"], np.nan), scale, "Observations (gaps in grey)"),
    ]
    for prediction in predictions:
        size = f"r = {int(prediction['functions'])}"
        panels += [
            (prediction["mean"], scale, f"Prediction, {size}"),
            (prediction["sd"], spread, f"Standard error, {size}"),
        ]
    for axis, (values, colours, _) in zip(axes.flat, panels, strict=True):
        _image(axis, grid, values, colours)
        colours.bar(figure, axis, "f (no units)" if colours is scale else "Standard error of f")
    titles(axes, [name for *_, name in panels])
    return figure


def plot_toy_centres(grid: Rectilinear, observed: np.ndarray, selection: Selection) -> Figure:
    figure = new_figure(7.8, 10)
    axes = figure.subplots(3, 2, sharex=True, sharey=True)
    steps = shown_iterations(selection)
    scale, names = Scale(*(step.residuals for step in steps), cmap=SIGNED, clip=0.01), []
    for (left, right), step in zip(axes, steps, strict=True):
        left.plot(*grid.points[observed, :2].T, ".", color="0.8", ms=1, rasterized=True, label="Observations")
        mark_centres(left, selection.basis.centres[: step.size, :2], selection.history[0].size)
        left.set(aspect="equal", xlabel="x", ylabel="y")
        left.label_outer()
        residuals = np.full(grid.size, np.nan)
        residuals[observed] = step.residuals
        right.set_facecolor("0.45")
        _image(right, grid, residuals, scale)
        names += [f"Centres, r = {step.size}", f"Pseudo-residuals, r = {step.size}"]
    figure.legend(*axes[-1, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    titles(axes, names)
    scale.bar(figure, axes[:, 1], "Pseudo-residual (no units); gaps in grey", shrink=0.6, aspect=35)
    return figure


def _image(axis: Axes, grid: Rectilinear, values: np.ndarray, scale: Scale) -> None:
    extent = (grid.x_edges[0], grid.x_edges[-1], grid.y_edges[0], grid.y_edges[-1])
    axis.imshow(values.reshape(grid.shape), origin="lower", extent=extent, interpolation="nearest", **scale.style)
    axis.set(xlabel="x", ylabel="y")
    axis.label_outer()
