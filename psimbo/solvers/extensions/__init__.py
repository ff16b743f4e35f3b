"""This project's extensions of P-SIMBO and of the baseline `resolve`."""
