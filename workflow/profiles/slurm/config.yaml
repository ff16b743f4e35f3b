# snakemake --profile workflow/profiles/slurm
# Memory and runtime come from each rule, which derives them from the problem's size.
executor: slurm
jobs: 100
retries: 2  # each retry doubles the memory and the runtime
keep-going: true
latency-wait: 60  # seconds for a file to appear on a shared file system

# Seeds are batched inside jobs of about this many seconds. Snakemake's group jobs are not used:
# they are reported to run serially on Slurm.
config:
  - batch_seconds=900

# Your site may need these:
# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
# slurm-status-command: squeue  # on a cluster with no accounting database
