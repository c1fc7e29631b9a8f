# Your own files: snakemake --cores N --configfile config/example.yaml
# Each run is written to results/example/runs/<name>.nc. Every key is described in docs/config.md.

runs:
  - name: co2
    input: resources/pctm_co2.nc
    grid: isea4h:8
    conserve: area
    members: 16
    members_per_job: 8
    seed: 0
    # var: co2
    # select: {time: [0, 8], lev: 0}
    # covariates: ["terrain.nc:height"]
    # positive: true
    # observe: soundings.csv
