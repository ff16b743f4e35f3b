"""Convex sets, projections on those sets, and the quadratic programs (QPs) behind them."""
