"""Find and read the files that a circuit names, as Windows would."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable

from psimbo.errors import InputError
from psimbo.io.circuits.limits import Budget
from psimbo.io.circuits.notes import Notes
from psimbo.io.circuits.syntax import shown
from psimbo.io.measurements.encodings import decode

# No real path has more parts, and the search for one from another machine takes their square.
MAX_PARTS = 40
_ABSOLUTE = re.compile(r"[A-Za-z]:|[\\/]")
_UTF_16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_TRAILING_NULS = re.compile(rb"(?<![\0 \t])[\0 \t]++(?=[\r\n\x1a]|\Z)")


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


class Files:
    """The files of one reading. Relative names start from `folder`."""

    def __init__(self, master: str, budget: Budget, notes: Notes) -> None:
        self.budget, self._notes = budget, notes
        self._relative = not os.path.isabs(master)
        self._listings: dict[str, dict[str, list[str]]] = {}
        self.paths: dict[str, None] = {}
        found = self._walk("" if self._relative else os.sep, master.split(os.sep))
        if not found:
            raise InputError(f"{master}: there is no such file. Check the path.")
        self.master = found
        self.folder = os.path.dirname(found)

    def find(self, name: str) -> str:
        for candidate in (name, f"{name}.dss"):
            if found := self._search(candidate, os.path.isfile):
                return found
        if found := self._search(name, os.path.exists):
            return found  # `read` says what is wrong with it
        raise InputError(
            f"{shown(name)} is not found from the folder '{self.folder or os.curdir}'. Put the "
            "file there, or give its path from there, in quotes if it has spaces."
        )

    def enter(self, name: str) -> None:
        self.budget.spend("included files")
        found = self._search(name, lambda path: os.path.isdir(path or os.curdir))
        if found is None:
            self._notes.add("These folders do not exist, so were not entered", shown(name))
        else:
            self.folder = found

    def read(self, path: str, of_shape: bool = False) -> bytes:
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
        text = self.text(self.read(path), path)
        self.budget.spend("lines", text.count("\n"))
        return text.split("\n")

    def text(self, raw: bytes, path: str) -> str:
        """Decode a file's bytes, with a line feed for each kind of line ending."""
        # Some exporters leave NUL bytes at the ends of lines. UTF-16 has them everywhere.
        if b"\0" in raw and not raw.startswith(_UTF_16_MARKS):
            trimmed = _TRAILING_NULS.sub(b"", raw)
            raw = raw if b"\0" in trimmed else trimmed
        guesses: list[str] = []
        try:
            text = decode(raw, None, guesses)
        except InputError:
            raise InputError(f"'{path}' is not text. Save it as UTF-8.") from None
        if guesses:
            self._notes.add("Not UTF-8, so the letters of names may be guessed wrongly", path)
        # Ctrl-Z ends a DOS file, and files that were joined have byte order marks inside.
        text = text.partition("\x1a")[0].replace("\ufeff", "")
        return text.replace("\r\n", "\n").replace("\r", "\n")

    def _search(self, name: str, fits: Callable[[str], bool]) -> str | None:
        parts = re.split(r"[\\/]+", name.strip())
        if len(parts) > MAX_PARTS:
            return None
        if not _ABSOLUTE.match(name):
            found = self._walk(self.folder, parts)
            return found if found is not None and fits(found) else None
        if name.startswith("/") and (found := self._walk(os.sep, parts)) and fits(found):
            return self._like_master(found)
        # A path from another machine: take the longest end of it that exists here.
        for start in range(1, len(parts)):
            for folder in (self.folder, os.path.dirname(self.master)):
                found = self._walk(folder, parts[start:])
                if parts[start] and found and fits(found):
                    self._notes.add("Paths of another machine", f"{shown(name)} read as {found}")
                    return found
        return None

    def _like_master(self, path: str) -> str:
        return os.path.relpath(path) if self._relative else path

    def _walk(self, path: str, parts: list[str]) -> str | None:
        for part in parts:
            if part == os.pardir:
                if os.path.islink(path):
                    path = self._like_master(os.path.realpath(path))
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
                        f"{shown(part)} could be {' or '.join(sorted(names))}. Spell it exactly."
                    )
                path = os.path.join(path, names[0])
        return path

    def _listing(self, folder: str) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                for name in os.listdir(folder or os.curdir):
                    listing.setdefault(_folded(name), []).append(name)
            except OSError:
                pass
        return self._listings[folder]
