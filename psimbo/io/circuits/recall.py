"""A cache of parsed circuits. Planning the workflow's jobs needs each circuit many times.

An entry stays valid for as long as the files of its circuit are unchanged.
"""

import os

from psimbo.io.circuits.script import Script, read

# Maps (working directory, master file) to (parsed script, `_file_statuses` of that script).
_cache: dict[tuple[str, str], tuple[Script, list[object]]] = {}
MAX_CACHED_CIRCUITS = 8  # the cache is emptied when it is full, which bounds its memory


def script(master: str) -> Script:
    """Return the parsed circuit of a master file, reading it again only if a file has changed."""
    key = (os.getcwd(), master)
    if key not in _cache or _cache[key][1] != _file_statuses(_cache[key][0]):
        parsed = read(master)
        if len(_cache) >= MAX_CACHED_CIRCUITS:
            _cache.clear()
        _cache[key] = parsed, _file_statuses(parsed)
    return _cache[key][0]


def _file_statuses(parsed: Script) -> list[object]:
    """Return the inode, size and time stamps of a circuit's files, or [] if one is missing.

    The status of each file's folder is included too, because a new file in that folder may change
    which file a Redirect or Compile command finds.
    """
    statuses: list[object] = []
    for path in {*parsed.paths, *(os.path.dirname(file) or "." for file in parsed.paths)}:
        try:
            status = os.stat(path)
        except OSError:
            return []
        statuses.append(
            (path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        )
    return sorted(statuses, key=str)
