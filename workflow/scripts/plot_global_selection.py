"""Figures 7 and 8."""

import numpy as np
import xarray as xr
from common import logged

from naturerun.fits import load_selection
from naturerun.paper.figures.globe import plot_centres
from naturerun.paper.figures.selection import plot_diagnostics
from naturerun.paper.global_run import CoarseField
from naturerun.plots.style import save

with logged(snakemake):
    coarse, selection = (
        CoarseField.of(xr.load_dataset(snakemake.input.field)),
        load_selection(snakemake.input.selection),
    )
    save(plot_centres(coarse, np.load(snakemake.input.rows)["rows"], selection), *snakemake.output.centres)
    save(plot_diagnostics(selection, coarse.units, coarse.note), *snakemake.output.diagnostics)
