"""The workflow's stages, one a module. Each has `run(job)`, which reads, computes and writes."""
