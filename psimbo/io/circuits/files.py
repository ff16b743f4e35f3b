"""Find and read the files that a circuit refers to.

Most circuits are written on Windows, so paths ignore case and may use either kind of slash.
"""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable

from psimbo.errors import InputError
from psimbo.io.circuits.limits import Budget
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import excerpt
from psimbo.io.measurements.encodings import decode

# The most components (folder and file names) that a path may have. No real path has more. The limit
# is needed because the time to find the local file for a path written on another machine grows with
# the square of the number of components.
MAX_PARTS = 40
_ABSOLUTE = re.compile(r"[A-Za-z]:|[\\/]")
_UTF_16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_TRAILING_NULS = re.compile(rb"(?<![\0 \t])[\0 \t]++(?=[\r\n\x1a]|\Z)")


def _folded(name: str) -> str:
    """Return a file name in a form that ignores case and Unicode composition."""
    return unicodedata.normalize("NFC", name).casefold()


class Files:
    """A reader for the files of one circuit. Every read counts towards the size limits.

    `master` is the path of the master file. `folder` is the script's current directory, against
    which relative paths are resolved. The keys of `paths` are the files read so far, in order.
    """

    def __init__(self, master: str, budget: Budget, notes: Notes) -> None:
        self.budget, self._notes = budget, notes
        self._master_is_relative = not os.path.isabs(master)
        self._listings: dict[str, dict[str, list[str]]] = {}
        self.paths: dict[str, None] = {}
        master_path = self._follow("" if self._master_is_relative else os.sep, master.split(os.sep))
        if not master_path:
            raise InputError(f"{master}: there is no such file. Check the path.")
        self.master = master_path
        self.folder = os.path.dirname(master_path)

    def find(self, name: str) -> str:
        """Return the path of a file that a script names, with or without the suffix .dss."""
        for candidate in (name, f"{name}.dss"):
            if path := self._search(candidate, os.path.isfile):
                return path
        if path := self._search(name, os.path.exists):
            return path  # this is not an ordinary file, which `read` will report
        raise InputError(
            f"{excerpt(name)} is not found from the folder '{self.folder or os.curdir}'. Put the "
            "file there, or give its path from there, in quotes if it has spaces."
        )

    def enter(self, name: str) -> None:
        """Change the script's current directory, or add a note if the folder does not exist."""
        self.budget.spend("included files")
        folder = self._search(name, lambda path: os.path.isdir(path or os.curdir))
        if folder is None:
            self._notes.add("These folders do not exist, so were not entered", excerpt(name))
        else:
            self.folder = folder

    def read(self, path: str, of_shape: bool = False) -> bytes:
        """Return a file's bytes.

        Set `of_shape` for the data file of a load shape, since those files have separate size
        limits.
        """
        if not os.path.isfile(path):
            raise InputError(f"'{path}' is a folder, device or pipe. Name an ordinary file.")
        self.budget.spend("files of load shapes" if of_shape else "included files")
        try:
            size = os.path.getsize(path)
            self.budget.spend("bytes of load shapes" if of_shape else "bytes", size)
            with open(path, "rb") as file:
                raw = file.read(size)
        except OSError as error:
            raise InputError(f"'{path}' cannot be read ({error.strerror}). Allow it.") from None
        self.paths[path] = None
        return raw

    def lines(self, path: str) -> list[str]:
        """Return the lines of a text file."""
        text = self.text(self.read(path), path)
        self.budget.spend("lines", text.count("\n"))
        return text.split("\n")

    def text(self, raw: bytes, path: str) -> str:
        """Return a file's bytes as text, with every kind of line ending changed to a line feed."""
        # Trim the NUL bytes that some exporters leave at the ends of lines. UTF-16 text has
        # NUL bytes throughout, and is left alone.
        if b"\0" in raw and not raw.startswith(_UTF_16_MARKS):
            trimmed = _TRAILING_NULS.sub(b"", raw)
            raw = raw if b"\0" in trimmed else trimmed
        encoding_guesses: list[str] = []
        try:
            text = decode(raw, None, encoding_guesses)
        except InputError:
            raise InputError(f"'{path}' is not text. Save it as UTF-8.") from None
        if encoding_guesses:
            self._notes.add("Not UTF-8, so the letters of names may be guessed wrongly", path)
        # Ctrl-Z ends a DOS file, and concatenated files can contain byte order marks.
        text = text.partition("\x1a")[0].replace("\ufeff", "")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _search(self, name: str, accepts: Callable[[str], bool]) -> str | None:
        """Return the local path for a name in a script, or None if no path passes `accepts`."""
        parts = re.split(r"[\\/]+", name.strip())
        if len(parts) > MAX_PARTS:
            return None
        if not _ABSOLUTE.match(name):
            path = self._follow(self.folder, parts)
            return path if path is not None and accepts(path) else None
        if name.startswith("/") and (path := self._follow(os.sep, parts)) and accepts(path):
            return self._relative_like_master(path)
        # The path was written on another machine. Drop its leading folders one at a time, until the
        # remainder exists under the current directory or under the master file's folder.
        for start in range(1, len(parts)):
            for folder in (self.folder, os.path.dirname(self.master)):
                path = self._follow(folder, parts[start:])
                if parts[start] and path and accepts(path):
                    self._notes.add("Paths of another machine", f"{excerpt(name)} read as {path}")
                    return path
        return None

    def _relative_like_master(self, path: str) -> str:
        """Return `path` in relative form if the master file's path is relative, else unchanged."""
        return os.path.relpath(path) if self._master_is_relative else path

    def _follow(self, path: str, parts: list[str]) -> str | None:
        """Follow path components from a folder, and return the path reached or None.

        Case is ignored, but an exact spelling takes precedence. An ambiguous name is an error.
        """
        for part in parts:
            if part == os.pardir:
                if os.path.islink(path):
                    path = self._relative_like_master(os.path.realpath(path))
                path = os.path.normpath(os.path.join(path, part))
                path = "" if path == os.curdir else path
            elif part not in ("", os.curdir):
                names = self._listing(path).get(_folded(part), [])
                if part in names or (not names and os.path.exists(os.path.join(path, part))):
                    names = [part]
                if not names:
                    return None
                if len(names) > 1:
                    raise InputError(
                        f"{excerpt(part)} could be {' or '.join(sorted(names))}. Spell it exactly."
                    )
                path = os.path.join(path, names[0])
        return path

    def _listing(self, folder: str) -> dict[str, list[str]]:
        """Return a folder's entries, grouped by their case-folded names. The result is cached."""
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                for name in os.listdir(folder or os.curdir):
                    listing.setdefault(_folded(name), []).append(name)
            except OSError:
                pass
        return self._listings[folder]
