"""Draw the data of a simulation study."""

from itertools import cycle

from common import logged, write_seeds

from naturerun.paper.synthetic import SyntheticStudy
from naturerun.paper.toy import GAPS, ToyStudy

with logged(snakemake):
    settings, seeds = snakemake.params.study, snakemake.params.seeds
    if snakemake.wildcards.study == "toy":
        draws = [ToyStudy(**settings).simulate(seed, gap) for gap in GAPS for seed in seeds]
    else:
        draws = [SyntheticStudy(**settings).simulate(seed) for seed in seeds]
    write_seeds(snakemake.output[0], [draw | {"seed": seed} for draw, seed in zip(draws, cycle(seeds))])
