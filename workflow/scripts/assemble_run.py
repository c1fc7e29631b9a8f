"""Write a run's pieces as one file."""

from common import logged

from naturerun.pipeline.batches import open_job, replay

with logged(snakemake) as log:
    solver, output = replay(snakemake.input.fits, snakemake.input.blocks), snakemake.output[0]
    summary = open_job(snakemake.params.run).to_files(output, f"snakemake {output}", solver)
    log.info("aggregation error %.2g; %d input cells hold no centre", summary.error, summary.unconstrained)
