"""Collect notes for the user on what was skipped or assumed while a circuit was read."""

# The most names that a note lists, since a longer list is hard to read.
MAX_LISTED = 12


class Notes:
    """A collection of notes, each a sentence followed by the names to which it applies."""

    def __init__(self, max_listed: int | None = MAX_LISTED) -> None:
        """Start with no notes. A note lists at most `max_listed` names, or all if that is None."""
        self._names: dict[str, dict[str, None]] = {}
        self._max_listed = max_listed

    def add(self, sentence: str, name: str) -> None:
        """Record that a sentence applies to a name. A repeated name is listed once."""
        self._names.setdefault(sentence, {})[name] = None

    def sentences(self) -> tuple[str, ...]:
        """Return each note as "sentence: name; name.", in the order of first occurrence."""
        notes = []
        for sentence, names in self._names.items():
            listed = list(names)[: self._max_listed]
            more = f" and {len(names) - len(listed):,} more" if len(listed) < len(names) else ""
            notes.append(f"{sentence}: {'; '.join(listed)}{more}.")
        return tuple(notes)
