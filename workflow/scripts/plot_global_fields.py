"""Figures 9, 10 and 11."""

import xarray as xr
from common import logged

from naturerun.paper.figures.globe import plot_maps, plot_spde, plot_zoom
from naturerun.paper.global_run import CoarseField, Ensemble
from naturerun.plots.style import save

with logged(snakemake):
    coarse = CoarseField.of(xr.load_dataset(snakemake.input.field))
    ensembles = {
        model.upper(): Ensemble(xr.open_dataset(snakemake.input[model]), coarse) for model in ("frk", "fgp", "spde")
    }
    save(plot_spde(coarse, ensembles.pop("SPDE")), *snakemake.output.spde)
    save(plot_maps(coarse, ensembles), *snakemake.output.maps)
    save(plot_zoom(coarse, ensembles), *snakemake.output.zoom)
