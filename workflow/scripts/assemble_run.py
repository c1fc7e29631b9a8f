"""Write a run's pieces as one file."""

from common import logged

from naturerun.pipeline.batches import open_job, replay

with logged(snakemake) as log:
    solver, output = replay(snakemake.input.fits, snakemake.input.blocks), snakemake.output[0]
    job = open_job(snakemake.params.run, runs_here=False)  # writing takes less memory than solving
    log.info("%s", job.to_files(output, f"snakemake {output}", solver).report(output))
