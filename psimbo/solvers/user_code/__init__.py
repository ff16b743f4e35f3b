"""Import a user's algorithm from its file, and keep its runs apart."""
