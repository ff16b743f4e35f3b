"""The paper's claims and figures. README.md here maps the paper's equations to the code."""
