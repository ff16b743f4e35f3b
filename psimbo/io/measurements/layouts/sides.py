"""Tables side by side, each with times of its own."""

import contextlib
import datetime as dt
from dataclasses import replace
from itertools import pairwise

import numpy as np

from psimbo.errors import InputError
from psimbo.io.measurements import numbers, tables, times
from psimbo.io.measurements.layouts import clocks, words
from psimbo.io.measurements.layouts.blocks import Block


def split(block: Block, time_column: str | None, notes: list[str]) -> list[Block]:
    """Each table, with the one column of stamps that it goes by as its only `dated` one."""
    wanted = None
    if time_column:
        chosen = tables.named(time_column, block.columns, "`time_column`")[0]
        wanted = next(index for index, column in enumerate(block.columns) if column is chosen)
        block = replace(block, dated=sorted({wanted, *block.dated}))
    if len(block.dated) == 1:
        return [block]

    variety = {index: clocks.variety(block, index) for index in block.dated}
    groups, valued = _groups(block, variety, wanted)
    edges = [0, *_edges(block, groups, valued), len(block.columns)]
    if len(groups) > 1:
        notes.append(f"{len(groups)} tables stand side by side, and each keeps its own times")
    found = []
    for group, (start, stop) in zip(groups, pairwise(edges), strict=True):
        most = max(variety[index] for index in group)
        time = wanted if wanted in group else next(i for i in group if variety[i] >= 0.9 * most)
        assert time is not None
        if wanted not in group:
            _check_one_rate([block.columns[index] for index in group])
        columns = [
            replace(column, aside="holds times") if index in block.dated else column
            for index, column in enumerate(block.columns[start:stop], start)
        ]
        kept = np.any([column.cells != "" for column in columns], axis=0)
        columns = [replace(column, cells=column.cells[kept]) for column in columns]
        found.append(Block(block.rows[kept], columns, [time - start]))
    return found


def _rate(column: tables.Column) -> dt.timedelta | None:
    """The step between its first times, if that is even."""
    first = column.cells[column.cells != ""][:5]
    for order in ("dmy", "mdy"):
        with contextlib.suppress(InputError, IndexError):
            steps = set(np.diff(times.parse(first, np.arange(5), order, []).clock).tolist())
            if len(steps) == 1 and any(steps):
                return next(iter(steps))
    return None


def _check_one_rate(columns: list[tables.Column]) -> None:
    """Two rates side by side belong to two tables, and nothing tells which values to which."""
    rates = {rate: column.name for column in columns if (rate := _rate(column))}
    if len(rates) > 1:
        raise InputError(
            f"the columns {' and '.join(map(repr, rates.values()))} hold times at different "
            "rates. Put each directly before the values that it belongs to."
        )


def _groups(
    block: Block, variety: dict[int, int], wanted: int | None
) -> tuple[list[list[int]], list[int]]:
    """The time columns by table, and the columns of values, which part the tables."""
    valued = [
        index
        for index, column in enumerate(block.columns)
        if index not in block.dated
        and not (column.aside or clocks.is_part(column.name))
        and numbers.holds_numbers(column.cells)
    ]
    own = [index for index in block.dated if variety[index] > 1 or index == wanted]
    first, *others = own or block.dated
    # A name such as `end` or `updated` marks a further time, unless the first has it too, or
    # it runs at a rate of its own.
    marked = words.has(words.ASIDE, block.columns[first].name)
    groups = [[first]]
    for index in others:
        parted = any(groups[-1][-1] < place < index for place in valued)
        aside = not marked and words.has(words.ASIDE, block.columns[index].name)
        rates = {_rate(block.columns[place]) for place in (groups[-1][0], index)} - {None}
        if parted and (len(rates) > 1 or not aside):
            groups.append([index])
        elif not parted or index == wanted:
            groups[-1].append(index)
    if len(groups) > 1 and valued[-1] < groups[-1][0] and valued[0] > groups[0][0]:
        groups[-2:] = [groups[-2] + groups[-1]]  # the last has no values on either side
    return groups, valued


def _edges(block: Block, groups: list[list[int]], valued: list[int]) -> list[int]:
    """Where each table but the first begins."""
    if len(groups) > 1 and valued[-1] < groups[-1][0]:  # the values stand left of their times
        return [min(place for place in valued if place > group[0]) for group in groups[:-1]]
    edges, lead = [], groups[0][0]
    for before, group in pairwise(groups):
        between = range(min(place for place in valued if place > before[0]) + 1, group[0])
        blank = [
            i for i in between if not (block.columns[i].aliases or any(block.columns[i].cells))
        ]
        alike = group[0] - lead in between and block.columns[group[0] - lead].name.startswith(
            block.columns[0].name
        )
        edges.append(blank[-1] if blank else group[0] - lead if alike else group[0])
    return edges
