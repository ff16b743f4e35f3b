"""Internal models, controller design and the numerics that the solvers are built from."""
