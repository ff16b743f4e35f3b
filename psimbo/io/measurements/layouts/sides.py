"""Split a block (the rows under one header) into side-by-side tables, each with its own times."""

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
    """Return a block for each table. Its `time_columns` holds only the table's main time column.

    `time_column` is the name of the column that the user has chosen, if any.
    """
    requested = None
    if time_column:
        chosen = tables.find_columns(time_column, block.columns, "`time_column`")[0]
        requested = next(index for index, column in enumerate(block.columns) if column is chosen)
        block = replace(block, time_columns=sorted({requested, *block.time_columns}))
    if len(block.time_columns) == 1:
        return [block]

    distinct_times = {
        index: clocks.count_distinct_times(block, index) for index in block.time_columns
    }
    groups, value_columns = _group_time_columns(block, distinct_times, requested)
    edges = [0, *_table_edges(block, groups, value_columns), len(block.columns)]
    if len(groups) > 1:
        notes.append(f"{len(groups)} tables stand side by side, and each keeps its own times")
    result = []
    for group, (start, stop) in zip(groups, pairwise(edges), strict=True):
        most_times = max(distinct_times[index] for index in group)
        time = (
            requested
            if requested in group
            else next(i for i in group if distinct_times[i] >= 0.9 * most_times)
        )
        assert time is not None
        if requested not in group:
            _check_one_rate([block.columns[index] for index in group])
        columns = [
            replace(column, skip_reason="holds times") if index in block.time_columns else column
            for index, column in enumerate(block.columns[start:stop], start)
        ]
        kept = np.any([column.cells != "" for column in columns], axis=0)
        columns = [replace(column, cells=column.cells[kept]) for column in columns]
        result.append(Block(block.rows[kept], columns, [time - start]))
    return result


def _initial_step(column: tables.Column) -> dt.timedelta | None:
    """Return the step between the first five times of a column, or None if the steps are uneven."""
    first = column.cells[column.cells != ""][:5]
    for order in ("dmy", "mdy"):
        with contextlib.suppress(InputError, IndexError):
            steps = set(np.diff(times.parse(first, np.arange(5), order, []).clock).tolist())
            if len(steps) == 1 and any(steps):
                return next(iter(steps))
    return None


def _check_one_rate(columns: list[tables.Column]) -> None:
    """Refuse neighbouring time columns with different sampling rates.

    Such columns belong to different tables, and nothing shows which values go with which times.
    """
    rates = {rate: column.name for column in columns if (rate := _initial_step(column))}
    if len(rates) > 1:
        raise InputError(
            f"the columns {' and '.join(map(repr, rates.values()))} hold times at different "
            "rates. Put each directly before the values that it belongs to."
        )


def _group_time_columns(
    block: Block, distinct_times: dict[int, int], requested: int | None
) -> tuple[list[list[int]], list[int]]:
    """Return the time columns' indices, grouped by table, and the value columns' indices.

    A time column starts a new table if a value column separates it from the previous time column.
    """
    value_columns = [
        index
        for index, column in enumerate(block.columns)
        if index not in block.time_columns
        and not (column.skip_reason or clocks.is_time_part(column.name))
        and numbers.holds_numbers(column.cells)
    ]
    varying = [
        index for index in block.time_columns if distinct_times[index] > 1 or index == requested
    ]
    first, *others = varying or block.time_columns
    # A name such as `end` or `updated` marks a secondary time column, which does not start a new
    # table. The name is disregarded if the first time column has such a name too, or if the
    # column's sampling rate differs from that of the current table.
    first_is_secondary = words.has(words.SECONDARY_TIME, block.columns[first].name)
    groups = [[first]]
    for index in others:
        values_between = any(groups[-1][-1] < position < index for position in value_columns)
        is_secondary = not first_is_secondary and words.has(
            words.SECONDARY_TIME, block.columns[index].name
        )
        rates = {_initial_step(block.columns[position]) for position in (groups[-1][0], index)} - {
            None
        }
        if values_between and (len(rates) > 1 or not is_secondary):
            groups.append([index])
        elif not values_between or index == requested:
            groups[-1].append(index)
    if len(groups) > 1 and value_columns[-1] < groups[-1][0] and value_columns[0] > groups[0][0]:
        # The last group has no values of its own on either side, so it joins the previous group.
        groups[-2:] = [groups[-2] + groups[-1]]
    return groups, value_columns


def _table_edges(block: Block, groups: list[list[int]], value_columns: list[int]) -> list[int]:
    """Return the index of the first column of each table after the first."""
    # If no value column lies to the right of the last time column, each table has its values to the
    # left of its times.
    if len(groups) > 1 and value_columns[-1] < groups[-1][0]:
        return [
            min(position for position in value_columns if position > group[0])
            for group in groups[:-1]
        ]
    edges, leading_columns = [], groups[0][0]
    for previous, group in pairwise(groups):
        between = range(
            min(position for position in value_columns if position > previous[0]) + 1, group[0]
        )
        blank = [
            i for i in between if not (block.columns[i].aliases or any(block.columns[i].cells))
        ]
        repeats_first_table = group[0] - leading_columns in between and block.columns[
            group[0] - leading_columns
        ].name.startswith(block.columns[0].name)
        edges.append(
            blank[-1] if blank else group[0] - leading_columns if repeats_first_table else group[0]
        )
    return edges
