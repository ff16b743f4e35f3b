"""Estimation and prediction: of the curvature, the signals, the delay and the lag."""
