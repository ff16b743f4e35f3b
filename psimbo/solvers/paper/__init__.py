"""The paper's three algorithms: POGD, PCBW and P-SIMBO."""
