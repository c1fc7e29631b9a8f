"""Take one slice of the global input."""

from common import logged

from naturerun.paper.global_run import prepare_input
from naturerun.pipeline.batches import open_field

with logged(snakemake):
    source = open_field({"input": snakemake.input.field} | snakemake.params.reading)
    prepare_input(source, snakemake.params.coarsen, snakemake.params.papers_field).to_netcdf(snakemake.output[0])
