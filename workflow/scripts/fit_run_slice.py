"""Fit one slice of a user's file."""

from common import logged

from naturerun.fits import save_fit
from naturerun.pipeline.batches import nth_slice, open_job

with logged(snakemake):
    save_fit(snakemake.output[0], nth_slice(open_job(snakemake.params.run), int(snakemake.wildcards.slice)).fit())
