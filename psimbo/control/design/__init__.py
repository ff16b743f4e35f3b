"""Internal-model controllers: the design of their gains, and their difference equation."""
