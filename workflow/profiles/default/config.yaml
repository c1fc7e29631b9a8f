# Snakemake finds this by itself, through the link `profiles` beside the Snakefile.
# A run that was killed then resumes without further flags. The workflow takes a lock of its own.
rerun-incomplete: true
nolock: true
scheduler: greedy
