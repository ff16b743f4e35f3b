"""This project's extensions of P-SIMBO and of re-solving."""
