"""The figure of `naturerun validate`: fields, semivariograms and rank histograms."""

import numpy as np
from matplotlib.figure import Figure

from naturerun.plots.style import COLOURS, Scale, literal, new_figure, quantity, titles
from naturerun.validation import scores
from naturerun.validation.snapshot import Validation

WINDOW = 96  # cells across the part that is shown, so that single cells can be seen
NAMES = {
    "spde": "SPDE",
    "fgp": "FGP",
    "frk": "FRK",
    "copy": "Coarse input",
    "bilinear": "Bilinear",
    "spline": "Spline",
}


def plot_validation(result: Validation) -> Figure:
    models = [method for method, prediction in result.predictions.items() if prediction.sd is not None]
    window = _busiest_window(result)
    fields = {"Truth": result.truth} | {
        NAMES[method] + " member" * (method in models): result.predictions[method].members[0]
        for method in ["copy", "spline", *models]
    }
    figure = new_figure(10.5, 9.6)
    figure.set_layout_engine("constrained")
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[2, 1])[:, 0]
    scale = Scale(result.truth[window], clip=0.002)
    axes = [top.add_subplot(2, 3, k + 1, xticks=[], yticks=[]) for k in range(len(fields))]
    for axis, values in zip(axes, fields.values(), strict=True):
        axis.imshow(values[window], origin="lower", interpolation="nearest", **scale.style)
    scale.bar(top, axes, quantity(result.name, result.units), shrink=0.8)
    rows, columns = result.truth[window].shape
    top.suptitle(
        literal(f"{result.name} averaged {result.factor} by {result.factor}: the busiest {rows} by {columns} cells"),
        fontsize=11,
    )

    variogram, ranks = bottom.subplots(1, 2)
    lags = np.unique(np.geomspace(1, 3 * result.factor, 10).round().astype(int))
    known = np.isfinite(result.truth)
    variogram.loglog(lags, scores.semivariogram(result.truth, lags), "o", color="black", label="Truth", zorder=3)
    for (method, prediction), colour in zip(result.predictions.items(), COLOURS, strict=False):
        if method != "copy":
            line = "-" if method in models else "--"
            variogram.plot(
                lags, scores.semivariogram(prediction.members, lags), line, color=colour, label=NAMES[method]
            )
        if method in models:
            shares = scores.rank_histogram(prediction.members[:, known], result.truth[known])
            ranks.stairs(
                shares,
                np.arange(len(shares) + 1) - 0.5,
                baseline=None,
                color=colour,
                lw=1.5,
                label=NAMES[method],
            )
    ranks.axhline(1 / len(shares), color="black", lw=0.8, ls=":", label="Calibrated")
    variogram.set_xticks(lags, map(str, lags))
    variogram.set_xticks([], minor=True)
    variogram.set(xlabel="Lag (fine cells)", ylabel=quantity("Semivariance", result.units and f"[{result.units}]²"))
    ranks.set(xlabel="Rank of the truth among the members", ylabel="Share of cells", ylim=(0, None))
    for axis in (variogram, ranks):
        axis.legend(fontsize=8, frameon=False, ncols=2)
    titles([*axes, variogram, ranks], [*fields, "Semivariograms of the whole field", "Rank histograms"])
    return figure


def _busiest_window(result: Validation) -> tuple[slice, slice]:
    """Of windows laid half a window apart, the one with most detail below the coarse cells."""
    detail = np.nan_to_num(abs(result.truth - result.predictions["spline"].mean))
    side = min(WINDOW, *detail.shape)
    rows, columns = ([slice(at, at + side) for at in range(0, size - side + 1, side // 2)] for size in detail.shape)
    return max(((row, column) for row in rows for column in columns), key=lambda window: detail[window].sum())
