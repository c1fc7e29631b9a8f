"""Compare means by centres with means by area."""

import xarray as xr
from common import logged

from naturerun.paper.conservation import compare_rules
from naturerun.pipeline.options import Options

with logged(snakemake), xr.open_dataset(snakemake.input.ensemble) as ensemble:
    options = Options(grid=snakemake.params.grid, seed=snakemake.params.seed)
    prepared = xr.load_dataset(snakemake.input.field)
    table = compare_rules(prepared, ensemble, options, smooth_grid=snakemake.params.smooth_grid)
    table.to_csv(snakemake.output[0], index=False)
