"""Each module here is one stage of the workflow. Its `run(job)` writes the job's outputs."""
