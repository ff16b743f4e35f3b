"""The configurations that come with psimbo."""

from pathlib import Path
from typing import Any

from psimbo.config import configuration, yaml_files
from psimbo.config.cases import Cases
from psimbo.config.configuration import Config
from psimbo.config.identity import fingerprint
from psimbo.home import HOME

# By the name under which its results are kept and recorded, what each one is.
BENCHMARKS = {
    "default": "The paper's claims, and the solvers on synthetic microgrids",
    "quick": "Two seeds of three synthetic scenarios, to check an installation",
    "grid": "The solvers on real feeders with SimBench's profiles",
    "voltage": "Voltage and loading limits on real feeders",
    "stress": "The controllers in loops whose faults are drawn for each seed",
    "dispatch": "Feeders with batteries that follow a dispatch signal",
    "unbalanced": "Feeders whose phases differ, with a true, a balanced and no model",
    "voltage_quick": "A short run with voltage limits, to check an installation",
    "dispatch_quick": "A short run with a dispatch signal, to check an installation",
    "unbalanced_quick": "A short run on unbalanced feeders, to check an installation",
}


def read(name: str) -> dict[str, Any]:
    return yaml_files.read(_file(name))


def path(name: str) -> Path:
    """A user's file, or else the shipped configuration of that name."""
    return _file(name) if name in BENCHMARKS and not Path(name).is_file() else Path(name)


def name_of(settings: Config, asked: str) -> str | None:
    """The shipped configuration whose suite has this fingerprint, which is that of `settings`."""
    for name in BENCHMARKS:
        layer = read(name)
        alike = {*layer["scenarios"]} == {*settings.scenarios}  # which spares expanding the others
        if alike and fingerprint(Cases(configuration.load(layer)).suite) == asked:
            return name
    return None


def _file(name: str) -> Path:
    return HOME / "config" / f"{'config' if name == 'default' else name}.yaml"
