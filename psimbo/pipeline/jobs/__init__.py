"""A job, what decides its result, and the stages that jobs run."""
