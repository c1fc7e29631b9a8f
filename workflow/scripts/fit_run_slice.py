"""Fit a run of slices of a user's file."""

from pathlib import Path

from common import logged

from naturerun.pipeline.batches import open_job, save_fits

with logged(snakemake):
    save_fits(open_job(snakemake.params.run), range(*snakemake.params.slices), Path(snakemake.output[0]).parent)
