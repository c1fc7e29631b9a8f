"""Figures 2 and 3, from the first seed."""

from common import logged, read_seeds

from naturerun.paper.figures.planar import plot_synthetic
from naturerun.paper.synthetic import SyntheticStudy
from naturerun.plots.style import save

with logged(snakemake):
    study, data = SyntheticStudy(**snakemake.params.study), read_seeds(snakemake.input.data)[0]
    members = {name: read_seeds(snakemake.input[name])[0]["member"] for name in ("FRK", "FGP")}
    for paths, extent in [
        (snakemake.output.whole, None),
        (snakemake.output.zoom, (0.2 * study.cells, 0.3 * study.cells)),
    ]:
        save(plot_synthetic(study.fine, study.coarse, data, members, extent), *paths)
