"""Write the lock and the conda file from pyproject.toml. Needs uv; run it as `make lock`."""

import subprocess
from pathlib import Path

HERE = Path(__file__).parent
LOCK = HERE / "requirements.txt"
HEADER = "# Written by `make lock`. Do not edit.\n"


def resolve(*options: str) -> list[str]:
    """Pins that hold for every Python from 3.11 on, with no registry named."""
    command = ["uv", "pip", "compile", str(HERE.parent / "pyproject.toml"), "--universal"]
    command += ["--python-version", "3.11", "--no-header", "--no-annotate", *options]
    return subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.splitlines()


def main() -> None:
    pins = resolve("--all-extras", "--output-file", str(LOCK))  # keeps the pins that still hold
    LOCK.write_text(HEADER + "".join(f"{pin}\n" for pin in pins))
    # Snakemake copies a conda file elsewhere before using it, so it cannot refer to the lock.
    base = {pin.partition("==")[0] for pin in resolve("--constraint", str(LOCK))}
    entries = "".join(f'      - "{pin}"\n' for pin in pins if pin.partition("==")[0] in base)
    conda = "name: psimbo\nchannels: [conda-forge, nodefaults]\n"
    conda += "dependencies:\n  - python=3.11\n  - pip\n  - pip:\n"
    (HERE / "environment.yaml").write_text(HEADER + conda + entries)


if __name__ == "__main__":
    main()
