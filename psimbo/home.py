"""The folders that hold the package, the workflow, its configuration and the expected results."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
# The folder that holds workflow/, config/ and results/expected/. In an installed wheel those
# folders are inside the package, and in a Git checkout they are beside the package.
HOME = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parent
