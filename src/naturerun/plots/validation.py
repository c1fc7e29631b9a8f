"""The figure of `naturerun validate`: fields, semivariograms, rank histograms and a series' correlations."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from naturerun.plots.lags import plot_between_variables, plot_lags
from naturerun.plots.style import COLOURS, Scale, literal, new_figure, quantity, titles
from naturerun.validation import scores
from naturerun.validation.results import Validation

WINDOW = 96  # cells across the part that is shown, so that single cells can be seen
DRAWN_MEMBERS = 16  # in a semivariogram
NAMES = {
    "spde": "SPDE",
    "fgp": "FGP",
    "frk": "FRK",
    "copy": "Coarse input",
    "bilinear": "Bilinear",
    "spline": "Spline",
}


def plot_validation(result: Validation, coherence: pd.DataFrame | None = None) -> Figure:
    """coherence: that of an Assessment, of whose series `result` is the first slice."""
    models = [method for method, prediction in result.predictions.items() if prediction.is_ensemble]
    window = _busiest_window(result)
    fields = {"Truth": result.truth} | {
        NAMES[method] + " member" * (method in models): result.predictions[method].members[0]
        for method in ["copy", "spline", *models]
    }
    in_series = coherence is not None and len(coherence) > 0
    heights = [6.4 if len(fields) > 4 else 2.9, 3.2, *[3.0] * in_series]
    figure = new_figure(10.5, sum(heights))
    figure.set_layout_engine("constrained")
    top, middle, *bottom = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    scale = Scale(result.picture(result.truth)[window], clip=0.002)
    layout = (2, 3) if len(fields) > 4 else (1, 4)
    axes = [top.add_subplot(*layout, k + 1, xticks=[], yticks=[]) for k in range(len(fields))]
    for axis, values in zip(axes, fields.values(), strict=True):
        axis.imshow(result.picture(values)[window], origin="lower", interpolation="nearest", **scale.style)
    scale.bar(top, axes, quantity(result.name, result.units), shrink=0.8)
    target = f", to {result.grid}" + " and back to its own cells" * (result.tiles is None) if result.grid else ""
    where = "the busiest part" + " of the first slice" * in_series
    top.suptitle(literal(f"{result.name} averaged {result.factor} by {result.factor}{target}: {where}"), fontsize=11)

    variogram, ranks = middle.subplots(1, 2)
    _plot_semivariograms(variogram, result)
    _plot_ranks(ranks, result)
    panels = dict(zip(axes, fields, strict=True)) | {
        variogram: "Semivariograms of the whole field",
        ranks: "Rank histograms",
    }
    if coherence is not None and in_series:
        correlations = coherence[coherence.measure == "correlation"]
        groups = list(correlations.groupby(correlations.along.where(correlations.lag > 0, ""), sort=False))
        for axis, (dim, rows) in zip(bottom[0].subplots(1, max(len(groups), 2)), [*groups, ("", None)], strict=False):
            if rows is None:
                axis.set_axis_off()
                continue
            (plot_lags if dim else plot_between_variables)(axis, rows)
            panels[axis] = literal(f"Along {dim}") if dim else "Between variables"
    titles(list(panels), list(panels.values()))
    return figure


def _plot_semivariograms(axis: Axes, result: Validation) -> None:
    lags = np.unique(np.geomspace(1, 3 * result.factor, 10).round().astype(int))
    pairs = [result.pairs(lag) for lag in lags]

    def curve(fields: np.ndarray) -> list[float]:
        return [scores.semivariance(fields.reshape(-1, result.truth.size)[:DRAWN_MEMBERS], each) for each in pairs]

    axis.loglog(lags, curve(result.truth), "o", color="black", label="Truth", zorder=3)
    for (method, prediction), colour in zip(result.predictions.items(), COLOURS, strict=False):
        if method != "copy":
            line = "-" if prediction.is_ensemble else "--"
            axis.plot(lags, curve(prediction.members), line, color=colour, label=NAMES[method])
    axis.set_xticks(lags, map(str, lags))
    axis.set_xticks([], minor=True)
    axis.set(xlabel="Lag (fine cells)", ylabel=quantity("Semivariance", result.units and f"[{result.units}]²"))
    axis.legend(fontsize=8, frameon=False, ncols=2)


def _plot_ranks(axis: Axes, result: Validation) -> None:
    known = np.isfinite(result.truth)
    for (method, prediction), colour in zip(result.predictions.items(), COLOURS, strict=False):
        if prediction.is_ensemble:
            shares = scores.rank_histogram(prediction.members[:, known], result.truth[known])
            edges = np.arange(len(shares) + 1) - 0.5
            axis.stairs(shares, edges, baseline=None, color=colour, lw=1.5, label=NAMES[method])
    axis.axhline(1 / len(shares), color="black", lw=0.8, ls=":", label="Calibrated")
    axis.set(xlabel="Rank of the truth among the members", ylabel="Share of cells")
    axis.set_ylim(0, 1.25 * axis.get_ylim()[1])
    axis.legend(fontsize=8, frameon=False, ncols=2)


def _busiest_window(result: Validation) -> tuple[slice, slice]:
    """Of windows laid half a window apart, the one with most detail below the coarse cells."""
    detail = np.nan_to_num(result.picture(abs(result.truth - result.predictions["spline"].mean)))
    pixels = np.sqrt(detail.size / result.truth.size)  # across a cell
    side = min(round(WINDOW * pixels / (1 if result.tiles is None else 2)), *detail.shape)
    rows, columns = ([slice(at, at + side) for at in range(0, size - side + 1, side // 2)] for size in detail.shape)
    return max(((row, column) for row in rows for column in columns), key=lambda window: detail[window].sum())
