"""What a reading has to tell, with one sentence for each kind of thing."""

# More names than this make a note hard to read.
MAX_LISTED = 12


class Notes:
    def __init__(self, most: int | None = MAX_LISTED) -> None:
        """`most` is how many names a sentence lists, or None for all."""
        self._names: dict[str, dict[str, None]] = {}
        self._most = most

    def add(self, sentence: str, name: str) -> None:
        self._names.setdefault(sentence, {})[name] = None

    def sentences(self) -> tuple[str, ...]:
        found = []
        for sentence, names in self._names.items():
            listed = list(names)[: self._most]
            more = f" and {len(names) - len(listed):,} more" if len(listed) < len(names) else ""
            found.append(f"{sentence}: {'; '.join(listed)}{more}.")
        return tuple(found)
