"""Write requirements.txt and environment.yaml from pyproject.toml.

Run this script as `make lock`. It needs uv.
"""

import subprocess
from pathlib import Path

HERE = Path(__file__).parent
LOCK = HERE / "requirements.txt"
HEADER = "# Written by `make lock`. Do not edit.\n"


def resolve(*options: str) -> list[str]:
    """Return pinned requirements that hold for Python 3.11 and later, and name no registry."""
    command = ["uv", "pip", "compile", str(HERE.parent / "pyproject.toml"), "--universal"]
    command += ["--python-version", "3.11", "--no-header", "--no-annotate", *options]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()


def main() -> None:
    """Pin all extras in requirements.txt, and only the base dependencies in the conda file."""
    pins = resolve("--all-extras", "--output-file", str(LOCK))  # keeps the pins that still hold
    LOCK.write_text(HEADER + "".join(f"{pin}\n" for pin in pins))
    # Snakemake copies a conda file elsewhere before using it, so the file must repeat the pins and
    # cannot refer to requirements.txt.
    base = {pin.partition("==")[0] for pin in resolve("--constraint", str(LOCK))}
    entries = "".join(f'      - "{pin}"\n' for pin in pins if pin.partition("==")[0] in base)
    conda = "name: psimbo\nchannels: [conda-forge, nodefaults]\n"
    conda += "dependencies:\n  - python=3.11\n  - pip\n  - pip:\n"
    (HERE / "environment.yaml").write_text(HEADER + conda + entries)


if __name__ == "__main__":
    main()
