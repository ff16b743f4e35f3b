"""Assign a signal's values or a file's columns to loads and generators, and label the elements.

An element "takes part" in the simulation unless it is left out, for example for being out of
service.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers import kinds

MAX_LISTED = 5  # A message names at most this many items of a list, to stay readable.


@dataclass(frozen=True)
class ColumnMatch:
    """The assignment of a file's columns to elements, with notes on what was assumed."""

    columns: list[int]  # The position of the column for each element that takes part.
    notes: list[str]


@dataclass(frozen=True)
class Elements:
    """The rows of a network's table whose elements are driven by one signal.

    Rows that take no part, such as a unit out of service, keep their positions. Taking an element
    out of service therefore does not shift the values of the other elements.
    """

    key: str  # The scenario's key for the signal: "load" or "availability".
    table: str  # The name of the pandapower table.
    rows: pd.DataFrame  # The columns `name`, `kind` and `used` are required.
    ranks: Array | None = None  # The order along the feeder of the elements that take part.

    def each(self, values: list[float]) -> Array:
        """Return a value for each element that takes part, cycling through `values` if needed."""
        return np.array(values)[self._positions(len(values))]

    def columns(self, path: str, headings: Sequence[str]) -> list[int]:
        """Return the position of the file's column for each element that takes part."""
        return self.match(path, headings).columns

    def match(self, path: str, headings: Sequence[str]) -> ColumnMatch:
        """Assign a column of the file at `path` to each element that takes part.

        A single column serves all elements. Otherwise the headings are compared with the elements'
        names, then with their indices, and then with their kinds. If none of these comparisons
        covers every element, the columns are assigned in the order of the table.
        """
        used = self.rows["used"].to_numpy()
        if len(headings) == 1:
            return ColumnMatch([0] * used.sum(), [])
        named = match_by_name(self.table, self.rows["name"], headings)
        indexed = self._match_by_index(headings)
        for candidate in (named, indexed, self._match_by_kind(headings, named)):
            if (candidate[used] >= 0).all():
                columns, notes = candidate[used].tolist(), []
                break
        else:
            columns = self._match_by_order(path, headings, np.where(named >= 0, named, indexed))
            repeated = ", and repeated in turn" if len(headings) < len(columns) else ""
            notes = [
                f"`{self.key}`: the file's headings are not the elements' names, so its columns "
                f"are assigned in the order of the {self.table} table{repeated}"
            ]
        if spare := [repr(h) for index, h in enumerate(headings) if index not in columns]:
            notes.append(f"`{self.key}`: nothing in service follows the column {listing(spare)}")
        return ColumnMatch(columns, notes)

    def _positions(self, count: int) -> Array:
        """Return, for each element that takes part, an index into a list of `count` values.

        If there is exactly one value for each element that takes part, the values are assigned in
        order. Otherwise they are assigned to all rows of the table, including the rows that take no
        part, and the list repeats as often as needed.
        """
        used_rows = np.flatnonzero(self.rows["used"])
        return np.arange(count) if count == used_rows.size else used_rows % count

    def _match_by_index(self, headings: Sequence[str]) -> Array:
        """Return, for each row, the column whose heading equals the row's index, or -1.

        pandapower's time series use indices as headings. Nothing matches unless all headings are
        indices.
        """
        indices = self.rows.index.astype(str)
        if not set(headings) <= set(indices):
            return np.full(len(indices), -1)
        return np.asarray(pd.Index(headings).get_indexer(indices))

    def _match_by_kind(self, headings: Sequence[str], named: Array) -> Array:
        """Return each row's column, matched by name if possible and otherwise by kind.

        `named` holds each row's column as matched by name, or -1. It is returned unchanged unless
        every heading mentions a different kind, such as "wind" and "solar".
        """
        columns = {kinds.kind_in_text(heading): index for index, heading in enumerate(headings)}
        if len(columns) < len(headings) or kinds.UNKNOWN in columns:
            return named
        return np.where(named >= 0, named, [columns.get(kind, -1) for kind in self.rows["kind"]])

    def _match_by_order(self, path: str, headings: Sequence[str], named: Array) -> list[int]:
        """Return the columns in the order of the table, one for each element that takes part.

        `named` holds each row's match by name or index, or -1. InputError is raised if a column
        would be left over, or if a heading suggests a different element from the one that the order
        assigns.
        """
        used, count = self.rows["used"].to_numpy(), len(headings)
        positions, matched = self._positions(count), named[used]
        hint = "Name each column as its element is named, or pick the columns with `columns`."
        if self.table == "sgen":
            hint += " A generator that `grid.kinds` makes `firm` needs no column."
        if (named >= 0).any():
            misplaced = np.where(matched >= 0, matched != positions, np.isin(positions, named))
            if misplaced.any() or count < used.sum():
                missing = labels(self.table, self.rows["name"][used & (named < 0)])
                raise InputError(
                    f"{path}, as `{self.key}`: some columns have the names or indices of the "
                    f"network's elements, but none has that of {listing(missing)}. {hint}"
                )
        if count > used.sum() and count != used.size:
            names = labels(self.table, self.rows["name"][used])
            raise InputError(
                f"{path}, as `{self.key}`: it has {count} columns ({listing(map(repr, headings))}) "
                f"for {len(names)} element(s) ({listing(names)}), so some are spare. {hint}"
            )
        heading_kinds = np.array([kinds.kind_in_text(heading) for heading in headings])[positions]
        element_kinds = self.rows["kind"][used].to_numpy()
        crossed = (heading_kinds != element_kinds) & np.isin(heading_kinds, element_kinds)
        for name, position in zip(
            labels(self.table, self.rows["name"][used][crossed]), positions[crossed], strict=True
        ):
            raise InputError(
                f"{path}, as `{self.key}`: by their order, {name} would follow the column "
                f"{headings[position]!r}, which is for another kind of unit. {hint}"
            )
        return list(positions.tolist())


def match_by_name(table: str, names: pd.Series, headings: Sequence[str]) -> Array:
    """Return the position of the column that is named after each element, or -1.

    Case, punctuation and leading zeros are ignored. A heading may add words to the name, as in
    "Roof 3 (kW)", provided that no other heading contains that name. If the name matches nothing,
    the element's label, such as "sgen 3", is tried.
    """
    columns, element_names = list(map(_normalise, headings)), list(map(_normalise, names))
    exact = {heading: position for position, heading in enumerate(columns)}
    name_counts = Counter(element_names)

    def find_column(index: int, name: str) -> int:
        if name in exact and name_counts[name] == 1:
            return exact[name]
        # A name does not count where it is only part of a longer name, as "Roof" is in "Roof 2".
        containing = [
            position
            for position, heading in enumerate(columns)
            if name in heading
            and not any(name in other != name and other in heading for other in name_counts)
        ]
        unambiguous = len(containing) == 1 and name.strip()
        return containing[0] if unambiguous else exact.get(_normalise(label(table, index)), -1)

    return np.array(list(map(find_column, names.index, element_names)), int)


def labels(table: str, names: pd.Series) -> list[str]:
    """Return the label and name of each element for use in messages, such as "sgen 3 'Roof'".

    The name of an OpenDSS element is not appended, since its label already contains the name.
    """
    return [
        label(table, index) + ("" if pd.isna(name) or "." in str(index) else f" {str(name)!r}")
        for index, name in names.items()
    ]


def label(table: str, index: object) -> str:
    """Return the label of one element, such as "sgen 3".

    If `index` is a string, it is the label. That is the case for an element that was moved from
    another table or imported from OpenDSS.
    """
    return index if isinstance(index, str) else f"{table} {index}"


def listing(items: Iterable[str]) -> str:
    """Return the first MAX_LISTED items separated by commas, followed by the count of the rest."""
    items = list(items)
    more = f" and {len(items) - MAX_LISTED} more" if len(items) > MAX_LISTED else ""
    return ", ".join(items[:MAX_LISTED]) + more


def _normalise(text: object) -> str:
    """Return the words and numbers of `text` in lower case, each with a space on both sides.

    The spaces make a substring test match only whole words. Numbers lose their leading zeros.
    """
    words = [] if pd.isna(text) else re.findall(r"[^\W\d_]+|\d+", str(text).casefold())
    return f" {' '.join(word.lstrip('0') or '0' for word in words)} "
