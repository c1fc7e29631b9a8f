"""Compare the fresh tables with the published ones."""

from pathlib import Path

import pandas as pd
from common import logged

from naturerun.paper.report.tables import differences

with logged(snakemake):
    tolerance = snakemake.params.tolerance
    found = [
        f"{Path(fresh).name}: {line}"
        for fresh, published in zip(snakemake.input.fresh, snakemake.input.published, strict=True)
        for line in differences(pd.read_csv(fresh), pd.read_csv(published), **tolerance)
    ]
    if found:
        raise ValueError("\n".join([f"{len(found)} differences beyond {tolerance}", *found]))
    Path(snakemake.output[0]).write_text(f"{len(snakemake.input.fresh)} tables agree within {tolerance}\n")
