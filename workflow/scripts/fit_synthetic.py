"""Run one method of Section 3.1 on every seed."""

from common import logged, read_seeds, timed, write_seeds

from naturerun.models.lowrank.em import Stopping
from naturerun.paper.synthetic import SyntheticStudy

with logged(snakemake):
    study, stopping = SyntheticStudy(**snakemake.params.study), Stopping(**snakemake.params.em)
    results = []
    for seed, data in zip(snakemake.params.seeds, read_seeds(snakemake.input.data), strict=True):
        prediction, seconds = timed(study.predict, snakemake.wildcards.method, data["coarse"], seed, stopping)
        results.append(prediction | {"seconds": seconds})
    write_seeds(snakemake.output[0], results)
