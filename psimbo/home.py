"""The folders that hold the package, the workflow, its configuration and the expected results."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# The folder that holds workflow/, config/ and results/expected/. A wheel carries these inside the
# package, and a checkout has them beside the package.
HOME = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parent
