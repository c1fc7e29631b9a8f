"""Draw a block of members for a run of slices of a user's file."""

from pathlib import Path

from common import logged

from naturerun.pipeline.batches import open_job, save_members

with logged(snakemake):
    slices, members = range(*snakemake.params.slices), range(*snakemake.params.members)
    save_members(Path(snakemake.output[0]), open_job(snakemake.params.run), slices=slices, members=members)
