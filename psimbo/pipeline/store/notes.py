"""Gather a study's notes from its planned jobs and from the files of its drawn problems.

A note says what psimbo assumed, ignored or changed in the user's input.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from psimbo.pipeline.store import batches


def gather(planned: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Return each note once, with the names of the scenarios that it concerns.

    Each entry of `planned` has four keys. `scenario` is the scenario's name. `point` is a sweep's
    name and value, or "" if no sweep varies the scenario. `known` lists the notes that were found
    during planning, and `files` lists the files of drawn problems that may hold more. A point is
    named only if the unchanged scenario does not have the same note.
    """
    concerned: dict[str, list[str]] = {}
    for entry in sorted(planned, key=lambda entry: bool(entry["point"])):
        scenario, point = entry["scenario"], entry["point"]
        stored = [note for file in entry["files"] for note in _read_notes(file)]
        for note in dict.fromkeys([*entry["known"], *stored]):
            if scenario not in (names := concerned.setdefault(note, [])):
                names.append(f"{scenario} ({point})" if point else scenario)
    return concerned


def _read_notes(file: str) -> list[str]:
    """Return the notes in a file of drawn problems. The file is absent if no job has needed it."""
    return batches.feeder(file).get("notes", []) if Path(file).exists() else []
