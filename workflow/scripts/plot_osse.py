"""Figure 1."""

from common import logged

from naturerun.paper.figures.osse import plot_osse
from naturerun.plots.style import save

with logged(snakemake):
    save(plot_osse(), *snakemake.output)
