"""Panels that show how detail carries on between slices, in the truth and in members."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from naturerun.plots.style import COLOURS, literal


def plot_lags(axis: Axes, rows: pd.DataFrame) -> None:
    """rows: an Assessment's correlations along one dimension."""
    several = {name: rows[name].nunique() > 1 for name in ("variable", "method")}
    for k, ((variable, method), curve) in enumerate(rows.groupby(["variable", "method"], sort=False)):
        name = literal(f" {variable}" * several["variable"] + f" {str(method).upper()}" * several["method"])
        colour = COLOURS[k % len(COLOURS)]
        axis.plot([0, *curve.lag], [1, *curve.members], color=colour, label=f"Members{name}")
        axis.plot(curve.lag, curve.truth, "o", ms=4, color=colour if name else "black", label="Truth" * (k == 0))
    axis.axhline(0, color="black", lw=0.8, ls=":")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.set(xlabel=literal(f"Lag (steps of {rows.along.iloc[0]})"), ylabel="Correlation of the detail")
    axis.legend(fontsize=8, frameon=False)


def plot_between_variables(axis: Axes, rows: pd.DataFrame) -> None:
    """rows: an Assessment's correlations at lag zero."""
    axis.axline((0, 0), slope=1, color="black", lw=0.8, ls=":")
    axis.plot(rows.truth, rows.members, "o", ms=4, color=COLOURS[0])
    for row in rows.loc[rows.truth.abs().nlargest(4).index].itertuples():
        name = literal(f"{row.variable}, {row.along}")
        axis.annotate(name, (row.truth, row.members), xytext=(4, -9), textcoords="offset points", fontsize=8)
    axis.set(xlabel="Correlation in the truth", ylabel="Correlation in members", xlim=(-1, 1), ylim=(-1, 1))
