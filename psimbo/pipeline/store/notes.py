"""Gather a study's notes from its planned jobs and from the files of its problem instances.

A note says what psimbo assumed, ignored or changed in the user's input.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from psimbo.pipeline.store import batches


def gather(planned: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Map each distinct note to the names of the scenarios that it concerns.

    Each entry of `planned` has four keys. `scenario` is the scenario's name. `point` is a sweep's
    name and value, or "" if no sweep varies the scenario. `known` lists the notes that were found
    during planning, and `files` lists the files of instances that may hold further notes. The
    result names a point of a sweep only if the scenario does not have the same note without the
    sweep.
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
    """Return the notes in a file of instances, or [] if no job has needed to write that file."""
    return batches.feeder(file).get("notes", []) if Path(file).exists() else []
