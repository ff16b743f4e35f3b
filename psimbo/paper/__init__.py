"""The paper's claims and figures. README.md in this folder maps its equations to the code."""
