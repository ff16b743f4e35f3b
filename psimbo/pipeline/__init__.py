"""The pipeline plans a configuration's jobs, runs them, and stores their results.

`planning` decides which jobs exist and which are due, `jobs` runs one job, `store` reads and writes
the files under results/, and `console` prints the progress. The jobs are scheduled either by
Snakemake, through `driver`, or by the process pool in `pool`.
"""
