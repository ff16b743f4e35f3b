"""Convex sets, the projections on them, and the QP."""
