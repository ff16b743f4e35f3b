"""`psimbo network` prints how psimbo has interpreted a network."""

import csv
import sys
from pathlib import Path
from typing import Any

from psimbo.config import configuration, shipped, yaml_files
from psimbo.config.completion import complete_scenario
from psimbo.errors import InputError, NoUnitsError
from psimbo.pipeline.store.storage import as_text
from psimbo.problems.notes import notes_on_signals
from psimbo.tasks import preparation

# The scenario whose settings are used when the user names a network and no scenario.
TEMPLATE_SCENARIO = "case33_solar"


def network(name: str | None, files: list[Path]) -> None:
    """Print a network's elements as CSV on standard output, and the notes on standard error.

    `name` is a scenario or a network. If it is None, every selected scenario that has a feeder is
    shown. `files` are configuration files, whose settings override the defaults.
    """
    files = [shipped.path(str(file)) for file in files]
    layers = [yaml_files.read(file) for file in files]
    settings = configuration.load(*layers)
    if name is None:
        names = [
            label for label in settings.scenarios if settings.scenario(label, "scenarios")[0].grid
        ]
    elif name in settings.scenario_definitions:
        names = [name] if settings.scenario(name, "")[0].grid else []
    else:
        grid = {"network": name, "added_solar": []}
        alone: dict[str, Any] = {"network": {"extends": TEMPLATE_SCENARIO, "grid": grid}}
        settings, names = configuration.load(*layers, {"scenario_definitions": alone}), ["network"]
    if not names:
        raise InputError(
            "there is no feeder to show. Name a .json, .dss or .txt file, or a scenario with "
            "`grid`, or give --configfile."
        )
    directories, descriptions = [file.parent for file in files], {}
    for label in names:
        scenario = complete_scenario(
            settings.scenario(label, "")[0], f"scenario_definitions.{label}", directories
        )
        try:
            source = preparation.source(scenario)
            descriptions[label] = source.describe() | {"notes": source.notes()}
        except NoUnitsError as error:
            notes = [*notes_on_signals(scenario), *error.description["notes"], error]
            descriptions[label] = error.description | {"notes": notes}

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["scenario", *descriptions[names[0]]["columns"]])
    for label, description in descriptions.items():
        for note in description["notes"]:
            print(f"note: {label}: {note}", file=sys.stderr)
        writer.writerows([label, *map(as_text, row)] for row in description["rows"].tolist())
