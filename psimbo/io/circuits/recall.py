"""Read a circuit once for as long as its files stay the same. Planning asks again and again."""

import os

from psimbo.io.circuits.script import Script, read

_known: dict[tuple[str, str], tuple[Script, list[object]]] = {}
KEPT = 8  # circuits


def script(master: str) -> Script:
    key = (os.getcwd(), master)
    if key not in _known or _known[key][1] != _marks(_known[key][0]):
        found = read(master)
        if len(_known) >= KEPT:
            _known.clear()
        _known[key] = found, _marks(found)
    return _known[key][0]


def _marks(found: Script) -> list[object]:
    """A file's folder counts too, since a new file in it may be the one that an include means."""
    marks: list[object] = []
    for path in {*found.paths, *(os.path.dirname(own) or "." for own in found.paths)}:
        try:
            status = os.stat(path)
        except OSError:
            return []
        marks.append((path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return sorted(marks, key=str)
