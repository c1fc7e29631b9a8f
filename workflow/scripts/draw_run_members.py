"""Draw a block of members for one slice of a user's file."""

from common import logged

from naturerun.fits import load_fit
from naturerun.pipeline.batches import nth_slice, open_job, save_members

with logged(snakemake):
    part = nth_slice(open_job(snakemake.params.run), int(snakemake.wildcards.slice))
    save_members(snakemake.output[0], part, load_fit(snakemake.input.fit), range(*snakemake.params.members))
