"""Which of a signal's channels, or of a file's columns, each load or generator gets."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers import kinds

SHOWN = 5  # of a list in a sentence


@dataclass(frozen=True)
class Match:
    columns: list[int]  # for each element that takes part
    notes: list[str]


@dataclass(frozen=True)
class Elements:
    """The rows of a network's table that one signal drives. Those that take no part, such as a unit
    out of service, keep their places, so that no other's values shift."""

    key: str  # of the scenario: "load" or "availability"
    table: str  # pandapower's
    rows: pd.DataFrame  # with the columns `name`, `kind` and `used`
    ranks: Array | None = None  # of those that take part, along the feeder

    def each(self, values: list[float]) -> Array:
        """From a list with a number for each element, or a shorter one that repeats."""
        return np.array(values)[self._positions(len(values))]

    def columns(self, path: str, headings: Sequence[str]) -> list[int]:
        return self.match(path, headings).columns

    def match(self, path: str, headings: Sequence[str]) -> Match:
        """One column serves all. Several go by the elements' names, indices or kinds if the
        headings are such, and else by their order."""
        used = self.rows["used"].to_numpy()
        if len(headings) == 1:
            return Match([0] * used.sum(), [])
        named = by_name(self.table, self.rows["name"], headings)
        indexed = self._by_index(headings)
        for found in (named, indexed, self._by_kind(headings, named)):
            if (found[used] >= 0).all():
                columns, notes = found[used].tolist(), []
                break
        else:
            columns = self._by_order(path, headings, np.where(named >= 0, named, indexed))
            repeated = ", and repeated in turn" if len(headings) < len(columns) else ""
            notes = [
                f"`{self.key}`: the file's headings are not the elements' names, so its columns "
                f"go to them in the order of the {self.table} table{repeated}"
            ]
        if spare := [repr(h) for index, h in enumerate(headings) if index not in columns]:
            notes.append(f"`{self.key}`: nothing in service follows the column {listed(spare)}")
        return Match(columns, notes)

    def _positions(self, count: int) -> Array:
        """`count` values are one for each element that takes part, or else go by all the rows."""
        places = np.flatnonzero(self.rows["used"])
        return np.arange(count) if count == places.size else places % count

    def _by_index(self, headings: Sequence[str]) -> Array:
        """As in pandapower's own time series."""
        indices = self.rows.index.astype(str)
        if not set(headings) <= set(indices):
            return np.full(len(indices), -1)
        return np.asarray(pd.Index(headings).get_indexer(indices))

    def _by_kind(self, headings: Sequence[str], named: Array) -> Array:
        """One column for each kind, such as "wind" and "solar"."""
        columns = {kinds.in_text(heading): index for index, heading in enumerate(headings)}
        if len(columns) < len(headings) or kinds.UNKNOWN in columns:
            return named
        return np.where(named >= 0, named, [columns.get(kind, -1) for kind in self.rows["kind"]])

    def _by_order(self, path: str, headings: Sequence[str], named: Array) -> list[int]:
        """Refused where a column would be left over, or a heading says otherwise."""
        used, count = self.rows["used"].to_numpy(), len(headings)
        positions, own = self._positions(count), named[used]
        cure = "Name each column as its element is named, or pick the columns with `columns`."
        if self.table == "sgen":
            cure += " `grid.kinds` makes a generator `firm`, and then it needs none."
        if (named >= 0).any():
            misplaced = np.where(own >= 0, own != positions, np.isin(positions, named))
            if misplaced.any() or count < used.sum():
                missing = labels(self.table, self.rows["name"][used & (named < 0)])
                raise InputError(
                    f"{path}, as `{self.key}`: some columns have the names or indices of the "
                    f"network's elements, but none has that of {listed(missing)}. {cure}"
                )
        if count > used.sum() and count != used.size:
            names = labels(self.table, self.rows["name"][used])
            raise InputError(
                f"{path}, as `{self.key}`: it has {count} columns ({listed(map(repr, headings))}) "
                f"for {len(names)} element(s) ({listed(names)}), so some are spare. {cure}"
            )
        said = np.array([kinds.in_text(heading) for heading in headings])
        actual = self.rows["kind"][used].to_numpy()
        crossed = (said[positions] != actual) & np.isin(said[positions], actual)
        for name, position in zip(
            labels(self.table, self.rows["name"][used][crossed]), positions[crossed], strict=True
        ):
            raise InputError(
                f"{path}, as `{self.key}`: by their order, {name} would follow the column "
                f"{headings[position]!r}, which is for another kind of unit. {cure}"
            )
        return list(positions.tolist())


def by_name(table: str, names: pd.Series, headings: Sequence[str]) -> Array:
    """For each element the column with its name, or -1. Case, punctuation and leading zeros do not
    count, and a heading may say more, as "Roof 3 (kW)" does, if no other holds that name."""
    columns, own = list(map(_words, headings)), list(map(_words, names))
    exact, sharing = {words: index for index, words in enumerate(columns)}, Counter(own)

    def column(index: int, name: str) -> int:
        if name in exact and sharing[name] == 1:
            return exact[name]
        holding = [
            place
            for place, words in enumerate(columns)
            if name in words  # and not only within a longer name, as "Roof" is in "Roof 2"
            and not any(name in other != name and other in words for other in sharing)
        ]
        named = len(holding) == 1 and name.strip()
        return holding[0] if named else exact.get(_words(label(table, index)), -1)

    return np.array(list(map(column, names.index, own)), int)


def labels(table: str, names: pd.Series) -> list[str]:
    """Such as "sgen 3 'Roof'". An OpenDSS element's label holds its name already."""
    return [
        label(table, index) + ("" if pd.isna(name) or "." in str(index) else f" {str(name)!r}")
        for index, name in names.items()
    ]


def label(table: str, index: object) -> str:
    """An element that came from elsewhere into a table has its own label as its index."""
    return index if isinstance(index, str) else f"{table} {index}"


def listed(items: Iterable[str]) -> str:
    """For a sentence: the first few, and how many more."""
    items = list(items)
    more = f" and {len(items) - SHOWN} more" if len(items) > SHOWN else ""
    return ", ".join(items[:SHOWN]) + more


def _words(text: object) -> str:
    """Between spaces, so that one text holds another only word for word."""
    words = [] if pd.isna(text) else re.findall(r"[^\W\d_]+|\d+", str(text).casefold())
    return f" {' '.join(word.lstrip('0') or '0' for word in words)} "
