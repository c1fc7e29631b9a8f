"""Fit one slice of a user's file."""

from common import logged

from naturerun.batch import nth_slice, open_job
from naturerun.fits import save_fit

with logged(snakemake):
    save_fit(snakemake.output[0], nth_slice(open_job(snakemake.params.run), int(snakemake.wildcards.slice)).fit())
