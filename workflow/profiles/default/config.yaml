# Snakemake reads this by itself. A run that was killed then resumes without further flags.
rerun-incomplete: true
scheduler: greedy
