# Snakemake applies this to every run; it looks for such defaults only here.
# Writes are atomic, so a job that was killed is simply run again.
rerun-incomplete: true
