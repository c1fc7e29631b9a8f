"""Write one model's global ensemble, and measure it from the file."""

import xarray as xr
from common import logged, write_facts

from naturerun.fits import load_fit
from naturerun.paper.global_run import CoarseField, Ensemble
from naturerun.pipeline.batches import open_job

with logged(snakemake):
    job = open_job({"input": snakemake.input.field, "model": snakemake.wildcards.model, **snakemake.params})
    fit, members = load_fit(snakemake.input.fit), range(job.options.members)
    command = f"snakemake {snakemake.output.ensemble}"
    summary = job.to_files(snakemake.output.ensemble, command, solver=lambda part: (fit, part.solutions(fit, members)))
    with xr.open_dataset(snakemake.output.ensemble) as written:
        facts = Ensemble(written, CoarseField.of(job.source.dataset)).scores()
    if summary.further_members:
        facts["seconds_per_member"] = summary.further_seconds / summary.further_members
    write_facts(snakemake.output.facts, summary.seconds, facts)
