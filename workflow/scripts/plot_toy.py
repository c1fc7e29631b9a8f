"""Figures 4, 5, 6 and 14, from the first seed."""

from common import logged, read_seeds

from naturerun.fits import load_selection
from naturerun.paper.figures.selection import plot_diagnostics
from naturerun.paper.figures.toy import plot_toy_centres, plot_toy_gaps, plot_toy_predictions
from naturerun.paper.toy import ToyStudy
from naturerun.plots.style import save

with logged(snakemake):
    grid, selection = ToyStudy(**snakemake.params.study).grid, load_selection(snakemake.input.selection)
    draws, methods = read_seeds(snakemake.input.data), ("adaptive_frk", "adaptive_smooth", "matern")
    predictions = {name: read_seeds(snakemake.input[name]) for name in ("midway", *methods)}
    stages = [predictions[name][0] for name in ("midway", "adaptive_frk")]
    save(plot_toy_predictions(grid, draws[0], stages), *snakemake.output.predictions)
    save(plot_toy_centres(grid, draws[0], selection), *snakemake.output.centres)
    save(plot_diagnostics(selection), *snakemake.output.diagnostics)
    firsts = [k for k, data in enumerate(draws) if data["seed"] == draws[0]["seed"]]
    shown = {name: [predictions[name][k] for k in firsts] for name in methods}
    save(plot_toy_gaps(grid, [draws[k] for k in firsts], shown), *snakemake.output.gaps)
