"""Notes: the sentences that say what was assumed, ignored or changed in the user's input."""

from pathlib import Path

from psimbo.problems.scenario import Scenario


def on_files(scenario: Scenario) -> list[str]:
    """Return the notes from reading the scenario's measurement files."""
    return [
        f"{Path(file.path).name}: {note}"
        for file in scenario.files()
        for note in file.series().notes
    ]
