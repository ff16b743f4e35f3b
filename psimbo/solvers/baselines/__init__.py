"""Established methods, with which the paper's algorithms and our extensions are compared."""
