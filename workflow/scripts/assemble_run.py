"""Write a run's pieces as one file."""

from pathlib import Path

from common import logged

from naturerun.pipeline.batches import fit_path, open_job, replay

with logged(snakemake) as log:
    blocks, output = snakemake.input.blocks, snakemake.output[0]
    fits = [fit_path(Path(blocks[0]).parent, number) for number in range(snakemake.params.slices)]
    solver = replay(fits, blocks, len(blocks) // len(snakemake.input.fits))
    job = open_job(snakemake.params.run, runs_here=False)  # writing takes less memory than solving
    log.info("%s", job.to_files(output, f"snakemake {output}", solver).report(output))
