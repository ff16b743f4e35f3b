"""The workflow's stages, one a module. Each has `run(spec, inputs, outputs)`."""
