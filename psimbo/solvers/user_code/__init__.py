"""Import a user's algorithm from its file, so that no run inherits the state of another."""
