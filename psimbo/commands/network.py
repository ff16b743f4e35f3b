"""Print how a network was understood."""

import csv
import sys
from pathlib import Path
from typing import Any

from psimbo.config import configuration, shipped, yaml_files
from psimbo.config.completion import completed
from psimbo.errors import InputError, NoUnits
from psimbo.pipeline.store.storage import as_text
from psimbo.problems.notes import on_signals
from psimbo.tasks import preparation

LIKE = "case33_solar"  # a network by itself is shown as it would be in this scenario


def network(name: str | None, files: list[Path]) -> None:
    """CSV on standard output, and the notes on standard error. `name` is a scenario or a network;
    without it, all the configuration's scenarios on a feeder are shown."""
    files = [shipped.path(str(file)) for file in files]
    layers = [yaml_files.read(file) for file in files]
    settings = configuration.load(*layers)
    if name is None:
        names = [own for own in settings.scenarios if settings.scenario(own, "scenarios")[0].grid]
    elif name in settings.scenario_definitions:
        names = [name] if settings.scenario(name, "")[0].grid else []
    else:
        grid = {"network": name, "added_solar": []}
        alone: dict[str, Any] = {"network": {"extends": LIKE, "grid": grid}}
        settings, names = configuration.load(*layers, {"scenario_definitions": alone}), ["network"]
    if not names:
        raise InputError(
            "there is no feeder to show. Name a .json, .dss or .txt file, or a scenario with "
            "`grid`, or give --configfile."
        )
    directories, found = [file.parent for file in files], {}
    for own in names:
        scenario = completed(
            settings.scenario(own, "")[0], f"scenario_definitions.{own}", directories
        )
        try:
            source = preparation.source(scenario)
            found[own] = source.describe() | {"notes": source.notes()}
        except NoUnits as error:
            notes = [*on_signals(scenario), *error.description["notes"], error]
            found[own] = error.description | {"notes": notes}

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["scenario", *found[names[0]]["columns"]])
    for own, description in found.items():
        for note in description["notes"]:
            print(f"note: {own}: {note}", file=sys.stderr)
        writer.writerows([own, *map(as_text, row)] for row in description["rows"].tolist())
