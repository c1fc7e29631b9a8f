"""Score a simulation study, a row for each method and seed."""

import pandas as pd
from common import logged, read_seeds

from naturerun.paper import synthetic, toy

with logged(snakemake):
    score, seeds = (
        {"synthetic": synthetic.score, "toy": toy.score}[snakemake.wildcards.study],
        read_seeds(snakemake.input.data),
    )
    rows = [
        {"method": method, "seed": seed, **score(data, prediction), "seconds": prediction["seconds"]}
        for method, path in zip(snakemake.params.methods, snakemake.input.predictions, strict=True)
        for seed, data, prediction in zip(snakemake.params.seeds, seeds, read_seeds(path), strict=True)
    ]
    pd.DataFrame(rows).to_csv(snakemake.output[0], index=False)
