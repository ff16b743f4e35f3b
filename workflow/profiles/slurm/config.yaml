# This profile submits the jobs to Slurm:
#   snakemake --profile workflow/profiles/slurm
# The workflow sets each job's size, memory and runtime, with this or any other cluster profile.
executor: slurm
jobs: 100
retries: 2  # each retry doubles the memory and the runtime
keep-going: true
latency-wait: 60  # seconds for a file to appear on a shared file system

# Your site may need these:
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
# slurm-status-command: squeue  # on a cluster with no accounting database
