"""Average one real field and downscale it again."""

from common import logged

from naturerun.pipeline.batches import open_field
from naturerun.pipeline.options import Options
from naturerun.validation.snapshot import validate

with logged(snakemake):
    source = open_field({"input": snakemake.input.field} | snakemake.params.reading)
    options = Options(members=snakemake.params.members, seed=snakemake.params.seed)
    validate(source, int(snakemake.wildcards.factor), snakemake.params.models, options).save(snakemake.output[0])
