"""Select the basis of Section 3.2 for every seed, with each gap."""

import numpy as np
from common import logged, read_seeds, timed, write_facts, write_seeds

from naturerun.fits import save_selection
from naturerun.models.lowrank.em import Stopping
from naturerun.paper.toy import ToyStudy

with logged(snakemake):
    study, seeds = ToyStudy(**snakemake.params.study), read_seeds(snakemake.input.data)
    selections, seconds = zip(*(timed(study.select, data) for data in seeds), strict=True)
    for path, selection in zip(snakemake.output.selections, selections, strict=True):
        save_selection(path, selection)
    midway = selections[0].basis.take(slice(selections[0].midway.size))
    write_seeds(
        snakemake.output.midway,
        [study.predict("adaptive_frk", seeds[0], midway, Stopping(**snakemake.params.em))],
    )
    papers = np.array([data["gap"] == "paper" for data in seeds])
    iterations = np.mean([len(selection.history) for selection in selections], where=papers)
    write_facts(snakemake.output.facts, np.mean(seconds, where=papers), {"iterations": iterations})
