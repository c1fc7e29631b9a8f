"""Score a simulation study, a row for each method and draw."""

import pandas as pd
from common import logged, read_seeds

from naturerun.paper import synthetic, toy

with logged(snakemake):
    score = {"synthetic": synthetic.score, "toy": toy.score}[snakemake.wildcards.study]
    draws, rows = read_seeds(snakemake.input.data), []
    for method, path in zip(snakemake.params.methods, snakemake.input.predictions, strict=True):
        for data, prediction in zip(draws, read_seeds(path), strict=True):
            keys = {name: data[name] for name in ("seed", "gap") if name in data}
            rows.append({"method": method, **keys, **score(data, prediction), "seconds": prediction["seconds"]})
    pd.DataFrame(rows).to_csv(snakemake.output[0], index=False)
