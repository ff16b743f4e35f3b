"""The paper's three algorithms: POGD, PCBW and P-SIMBO.

Equation and figure numbers refer to W. J. A. van Weerelt, A. Fontan and N. Bastianello, "Adaptive
Online Optimization for Microgrids with Renewable Energy Sources", arXiv:2512.04778.
psimbo/paper/README.md maps the whole paper to the code.
"""
