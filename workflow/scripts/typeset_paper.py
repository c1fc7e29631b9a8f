"""Build the replication report."""

from pathlib import Path

import pandas as pd
from common import logged, read_facts

from naturerun.paper.report.pdf import report_data, typeset

with logged(snakemake):
    tables = {Path(path).stem: pd.read_csv(path) for path in snakemake.input.tables}
    facts = read_facts(snakemake.input.facts) | {"toy_selection": read_facts([snakemake.input.toy])["selection"]}
    typeset(
        snakemake.input.text,
        snakemake.input.figures,
        report_data(tables, facts, snakemake.params.config),
        snakemake.output[0],
    )
