"""Figure 15."""

import pandas as pd
from common import logged

from naturerun.fits import load_arrays
from naturerun.paper.figures.series import plot_series
from naturerun.plots.style import save

with logged(snakemake):
    sections = load_arrays(snakemake.input.sections, "sections")
    save(plot_series(pd.read_csv(snakemake.input.coherence), sections), *snakemake.output)
