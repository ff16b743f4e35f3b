"""Gather a study's notes from its plan and from its files of instances."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from psimbo.pipeline.store import batches


def gather(planned: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Return each note once, with the names of the scenarios that it concerns.

    An entry of `planned` has the name of a `scenario`, the `point` of a sweep that varies it or "",
    the notes that were `known` when it was planned, and the `files` of instances that may hold
    more. A sweep's point is named only for a note that its scenario does not have itself.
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
    """Return the notes in a file of instances, which is absent if no target has needed it."""
    return batches.feeder(file).get("notes", []) if Path(file).exists() else []
