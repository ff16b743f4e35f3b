"""Convex sets, projections on those sets, and the quadratic programs (QPs) that they need."""
