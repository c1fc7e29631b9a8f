"""Draw the data of a simulation study."""

from common import logged, write_seeds

from naturerun.paper.synthetic import SyntheticStudy
from naturerun.paper.toy import ToyStudy

with logged(snakemake):
    study = {"synthetic": SyntheticStudy, "toy": ToyStudy}[snakemake.wildcards.study](**snakemake.params.study)
    write_seeds(snakemake.output[0], [study.simulate(seed) for seed in snakemake.params.seeds])
