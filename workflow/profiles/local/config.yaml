# This profile runs one job on each core, which gives the most reliable timings:
#   snakemake --profile workflow/profiles/local
cores: all
keep-going: true  # finish what does not depend on a failed job
