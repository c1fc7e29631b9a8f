# snakemake --profile workflow/profiles/slurm --configfile config/example.yaml
# Add your site's names with --default-resources slurm_partition=... slurm_account=...
executor: slurm
jobs: 200
retries: 2
keep-going: true
latency-wait: 60
default-resources:
  runtime: 60 # minutes, for the rules that do not state their own
