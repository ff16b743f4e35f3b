"""What a reading has to tell, with one sentence for each kind of thing."""

# More names than this make a note hard to read.
MAX_LISTED = 12


class Notes:
    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, sentence: str, name: str) -> None:
        self._names.setdefault(sentence, {})[name] = None

    def sentences(self) -> tuple[str, ...]:
        return tuple(
            f"{sentence}: {'; '.join(list(names)[:MAX_LISTED])}"
            + (f" and {len(names) - MAX_LISTED:,} more." if len(names) > MAX_LISTED else ".")
            for sentence, names in self._names.items()
        )
