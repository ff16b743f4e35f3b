"""Numerical building blocks of the solvers: internal models, design, estimation and projection."""
