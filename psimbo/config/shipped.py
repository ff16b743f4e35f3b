"""The configurations that come with psimbo."""

from pathlib import Path
from typing import Any

from psimbo.config import configuration, yaml_files
from psimbo.config.cases import Cases
from psimbo.config.configuration import Config
from psimbo.config.identity import fingerprint
from psimbo.home import HOME

# Maps the name of each shipped configuration to a description. The configuration's results are
# stored under the same name.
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
    """Return the keys of the named shipped configuration, before they are merged with defaults."""
    return yaml_files.read(_file(name))


def path(name: str) -> Path:
    """Return the path of a shipped configuration or of a user's file.

    If `name` is both the name of a shipped configuration and an existing file, the file is chosen.
    """
    return _file(name) if name in BENCHMARKS and not Path(name).is_file() else Path(name)


def name_of(settings: Config, asked: str) -> str | None:
    """Return the name of the shipped configuration that asks for the same runs as `settings`.

    `asked` is the fingerprint (the hash) of those runs. The result is None if no configuration
    matches.
    """
    for name in BENCHMARKS:
        layer = read(name)
        # The scenario names are compared first, so that most configurations are ruled out without
        # the work of listing their runs.
        same_scenarios = {*layer["scenarios"]} == {*settings.scenarios}
        if same_scenarios and fingerprint(Cases(configuration.load(layer)).suite) == asked:
            return name
    return None


def _file(name: str) -> Path:
    return HOME / "config" / f"{'config' if name == 'default' else name}.yaml"
