# Snakemake applies this to every run; it looks for such defaults only here.
# Writes are atomic, so a job that was killed is simply run again.
rerun-incomplete: true
# The jobs are alike, so solving an integer program to pick the next one gains nothing.
scheduler: greedy
# The default rate over a longer span. Snakemake wakes once a span for every job that has ever
# finished, which at its default of one second costs a sixth of a core after 150 jobs. It also
# waits out one span before it exits, so the span must stay short.
max-jobs-per-timespan: "300/3s"
