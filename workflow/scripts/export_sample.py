"""Write a field that ships with a dependency."""

from common import logged

from naturerun.paper.samples import sample

with logged(snakemake):
    sample(snakemake.wildcards.sample).to_netcdf(snakemake.output[0])
