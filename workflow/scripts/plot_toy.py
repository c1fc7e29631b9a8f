"""Figures 4, 5 and 6, from the first seed."""

from common import logged, read_seeds

from naturerun.fits import load_selection
from naturerun.paper.figures.planar import plot_toy_centres, plot_toy_predictions
from naturerun.paper.figures.selection import plot_diagnostics
from naturerun.paper.toy import OBSERVED, ToyStudy
from naturerun.plots.style import save

with logged(snakemake):
    grid, selection = ToyStudy(**snakemake.params.study).grid, load_selection(snakemake.input.selection)
    data, *predictions = (read_seeds(snakemake.input[name])[0] for name in ("data", "midway", "final"))
    save(plot_toy_predictions(grid, data, predictions), *snakemake.output.predictions)
    save(plot_toy_centres(grid, data["group"] == OBSERVED, selection), *snakemake.output.centres)
    save(plot_diagnostics(selection), *snakemake.output.diagnostics)
