"""`psimbo verify` checks that the results match the expected results within tolerances."""

import filecmp
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from psimbo.commands import expected, tolerances
from psimbo.config import shipped
from psimbo.errors import InputError
from psimbo.pipeline.store import layout, storage

MAX_SHOWN = 12  # how many differences are listed; the rest are only counted


def verify(directory: Path) -> bool:
    """Check the last run's results, and the stored results of each shipped benchmark.

    Return whether all those results are as expected.
    """
    root = directory / layout.ROOT
    last = root / "summary"
    others = []
    for name in shipped.BENCHMARKS:
        kept = layout.kept(root, name) / "summary"
        if kept.parent.is_dir() and name not in expected.recorded():
            print(f"{kept} is not checked: {name} has no expected results.\n")
        elif kept.parent.is_dir() and not _is_copy(kept, last):
            others.append(kept)
    folders = others if others and not last.exists() else [*others, last]
    failed = [str(folder) for folder in folders if not _agrees(folder)]
    if failed:
        print(f"FAIL: the results in {' and '.join(failed)} are not the expected ones.")
    else:
        print("PASS: the results are as expected.")
    return not failed


def _is_copy(kept: Path, last: Path) -> bool:
    """Return whether a benchmark's stored tables equal the last run's, so one check suffices."""
    reference = expected.EXPECTED / kept.parent.name
    names = [file.name for folder in (kept, reference) for file in folder.glob("*")]
    return len(filecmp.cmpfiles(kept, last, names, shallow=False)[0]) == len(names)


def _agrees(summary: Path) -> bool:
    """Return whether a folder's tables are as expected. Print an overview and the differences."""
    try:
        reference, tables = _select_tables(summary)
    except InputError as error:
        print(f"{error}\n")
        return False

    print(f"Comparing {summary} with the expected results of the {reference.name} configuration.\n")
    print(f"{'table':20}{'rows':>6}{'missing':>9}{'extra':>7}{'changed':>9}  largest change")
    problems = []
    for name, keys in tables.items():
        target = storage.read_table(reference / name)
        try:
            actual = storage.read_table(summary / name)
        except (OSError, InputError) as error:
            problems.append(f"{name} is missing" if isinstance(error, OSError) else str(error))
            print(f"{name:20}{len(target):6}{len(target):9}")
            continue
        differences, largest = compare(actual, target, keys)
        counts = [
            len({row for kind, row, _ in differences if kind == k})
            for k in ("missing", "extra", "changed")
        ]
        change = f"{largest:.2%}" if np.isfinite(largest) else ""
        print(f"{name:20}{len(target):6}{counts[0]:9}{counts[1]:7}{counts[2]:9}  {change}")
        problems += [f"{name}: {kind} {row}{detail}" for kind, row, detail in differences]
    known = {*layout.SUITE, *layout.CLAIMS}
    problems += [
        f"extra table {p.name}" for p in sorted(summary.glob("*.csv")) if p.name not in known
    ]

    more = [f"and {len(problems) - MAX_SHOWN} more"] * (len(problems) > MAX_SHOWN)
    print("", *problems[:MAX_SHOWN], *more, *[""] * bool(problems), sep="\n")
    return not problems


def _select_tables(summary: Path) -> tuple[Path, dict[str, list[str]]]:
    """Return the folder of expected results, and the key columns of each table to compare.

    All tables are compared, unless only the workflow's target `paper` was run. In that case only
    the tables of that target are compared.
    """
    has_suite = any((summary / name).exists() for name in layout.SUMMARY)
    manifest = expected.SUITE if has_suite else expected.PAPER
    if not (summary / manifest).exists():
        raise InputError(f"{summary / manifest} is missing. Run the workflow, or set --directory.")
    reference = expected.find(summary, manifest)
    if reference is None:
        raise InputError(
            f"{summary} comes from a configuration that has no expected results. Run one of these "
            f"configurations unchanged: {', '.join(expected.recorded())}."
        )
    tables: dict[str, list[str]] = {}
    for name in (
        (n for n in expected.STUDIES if (reference / n).exists()) if has_suite else [manifest]
    ):
        if expected.fingerprint_of(summary, name) != expected.fingerprint_of(reference, name):
            raise InputError(
                f"{summary / name} is missing or from another configuration. Run it again."
            )
        tables |= expected.STUDIES[name]
    return reference, tables


def compare(
    actual: pd.DataFrame, target: pd.DataFrame, keys: list[str]
) -> tuple[list[tuple[str, str, str]], float]:
    """Return the differences between two tables, and the largest change in cumulative error.

    Rows are matched by the columns `keys`. Each difference is (kind, row, detail), where the kind
    is "missing", "extra" or "changed". The largest change is max |actual / expected - 1| over the
    rows, or NaN if it cannot be computed.
    """
    columns = [("missing", f"column {c}", "") for c in target if c not in actual]
    columns += [("extra", f"column {c}", "") for c in actual if c not in target]
    if columns:
        return columns, np.nan
    actual, target = (
        table.set_axis(["/".join(map(str, row)) for row in table[keys].to_numpy(dtype=object)])
        for table in (actual, target)
    )
    extra = actual.index.duplicated() | ~actual.index.isin(target.index)
    differences = [("missing", row, "") for row in target.index.difference(actual.index)]
    differences += [("extra", row, "") for row in actual.index[extra]]
    actual = actual[~extra]
    target = target.loc[actual.index]
    differences += _changes(actual, target)
    if "cumulative_error" not in target:
        return differences, np.nan
    ratio = pd.to_numeric(actual["cumulative_error"], errors="coerce") / target["cumulative_error"]
    return differences, float((ratio - 1.0).abs().max())


def _changes(actual: pd.DataFrame, target: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    """Yield a difference for each cell that is out of tolerance. The rows must be aligned."""
    for column in target.columns.drop("detail", errors="ignore"):
        old, new = target[column], actual[column]
        same = (old == new) | (old.isna() & new.isna()) | tolerances.ignored(target, column)
        if pd.api.types.is_numeric_dtype(old) and not pd.api.types.is_bool_dtype(old):
            gap = (pd.to_numeric(new, errors="coerce") - old).abs()
            same |= (gap <= tolerances.allowed(target, column)) & np.isfinite(gap)
        for row in old.index[~same]:
            yield "changed", row, f": {column} is {new[row]}, expected {old[row]}"
