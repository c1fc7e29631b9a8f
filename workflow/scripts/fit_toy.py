"""Run one method of Section 3.2 on every seed, with each gap."""

from itertools import zip_longest

from common import logged, read_seeds, timed, write_seeds

from naturerun.fits import load_selection
from naturerun.models.lowrank.em import Stopping
from naturerun.paper.toy import ToyStudy

with logged(snakemake):
    study, stopping = ToyStudy(**snakemake.params.study), Stopping(**snakemake.params.em)
    bases = [load_selection(path).basis for path in snakemake.input.selections]
    results = []
    for data, basis in zip_longest(read_seeds(snakemake.input.data), bases):
        prediction, seconds = timed(study.predict, snakemake.wildcards.method, data, basis, stopping)
        if snakemake.wildcards.method == "adaptive_frk":
            prediction |= study.diagnose(data, basis)
        results.append(prediction | {"seconds": seconds})
    write_seeds(snakemake.output[0], results)
