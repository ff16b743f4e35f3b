"""Compare results with the expected ones."""

import filecmp
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from psimbo.commands import expected, tolerances
from psimbo.config import shipped
from psimbo.errors import InputError
from psimbo.pipeline.store import layout, storage

SHOWN = 12  # differences


def verify(directory: Path) -> bool:
    """Check the last run and every benchmark that is kept. Return whether all agree."""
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
    """Whether it holds just the tables of the last run, so that one check serves for both."""
    reference = expected.EXPECTED / kept.parent.name
    names = [file.name for folder in (kept, reference) for file in folder.glob("*")]
    return len(filecmp.cmpfiles(kept, last, names, shallow=False)[0]) == len(names)


def _agrees(summary: Path) -> bool:
    """Print a table of what was compared, and the differences."""
    try:
        reference, tables = _applicable(summary)
    except InputError as error:
        print(f"{error}\n")
        return False

    print(f"Comparing {summary} with the expected results of the {reference.name} configuration.\n")
    print(f"{'table':20}{'rows':>6}{'missing':>9}{'extra':>7}{'changed':>9}  largest change")
    problems = []
    for name, keys in tables.items():
        wanted = storage.read_table(reference / name)
        try:
            found = storage.read_table(summary / name)
        except (OSError, InputError) as error:
            problems.append(f"{name} is missing" if isinstance(error, OSError) else str(error))
            print(f"{name:20}{len(wanted):6}{len(wanted):9}")
            continue
        differences, largest = compare(found, wanted, keys)
        counts = [
            len({row for kind, row, _ in differences if kind == k})
            for k in ("missing", "extra", "changed")
        ]
        change = f"{largest:.2%}" if np.isfinite(largest) else ""
        print(f"{name:20}{len(wanted):6}{counts[0]:9}{counts[1]:7}{counts[2]:9}  {change}")
        problems += [f"{name}: {kind} {row}{detail}" for kind, row, detail in differences]
    known = {*layout.SUITE, *layout.CLAIMS}
    problems += [
        f"extra table {p.name}" for p in sorted(summary.glob("*.csv")) if p.name not in known
    ]

    more = [f"and {len(problems) - SHOWN} more"] * (len(problems) > SHOWN)
    print("", *problems[:SHOWN], *more, *[""] * bool(problems), sep="\n")
    return not problems


def _applicable(summary: Path) -> tuple[Path, dict[str, list[str]]]:
    """The reference and the tables to compare: all, or the paper's after that target alone."""
    whole = any((summary / name).exists() for name in layout.SUMMARY)
    manifest = expected.SUITE if whole else expected.PAPER
    if not (summary / manifest).exists():
        raise InputError(f"{summary / manifest} is missing. Run the workflow, or set --directory.")
    reference = expected.find(summary, manifest)
    if reference is None:
        raise InputError(
            f"{summary} comes from a configuration that has no expected results. Only these "
            f"have: {', '.join(expected.recorded())}. Run one of them unchanged."
        )
    tables: dict[str, list[str]] = {}
    for name in (n for n in expected.STUDIES if (reference / n).exists()) if whole else [manifest]:
        if expected.fingerprint_of(summary, name) != expected.fingerprint_of(reference, name):
            raise InputError(
                f"{summary / name} is missing or from another configuration. Run it again."
            )
        tables |= expected.STUDIES[name]
    return reference, tables


def compare(
    found: pd.DataFrame, wanted: pd.DataFrame, keys: list[str]
) -> tuple[list[tuple[str, str, str]], float]:
    """The differences as (kind, row, detail), and the largest change in cumulative error."""
    columns = [("missing", f"column {c}", "") for c in wanted if c not in found]
    columns += [("extra", f"column {c}", "") for c in found if c not in wanted]
    if columns:
        return columns, np.nan
    found, wanted = (
        table.set_axis(["/".join(map(str, row)) for row in table[keys].to_numpy(dtype=object)])
        for table in (found, wanted)
    )
    extra = found.index.duplicated() | ~found.index.isin(wanted.index)
    differences = [("missing", row, "") for row in wanted.index.difference(found.index)]
    differences += [("extra", row, "") for row in found.index[extra]]
    found = found[~extra]
    wanted = wanted.loc[found.index]
    differences += _changes(found, wanted)
    if "cumulative_error" not in wanted:
        return differences, np.nan
    ratio = pd.to_numeric(found["cumulative_error"], errors="coerce") / wanted["cumulative_error"]
    return differences, float((ratio - 1.0).abs().max())


def _changes(found: pd.DataFrame, wanted: pd.DataFrame) -> Iterator[tuple[str, str, str]]:
    for column in wanted.columns.drop("detail", errors="ignore"):
        old, new = wanted[column], found[column]
        same = (old == new) | (old.isna() & new.isna()) | tolerances.ignored(wanted, column)
        if pd.api.types.is_numeric_dtype(old) and not pd.api.types.is_bool_dtype(old):
            gap = (pd.to_numeric(new, errors="coerce") - old).abs()
            same |= (gap <= tolerances.allowed(wanted, column)) & np.isfinite(gap)
        for row in old.index[~same]:
            yield "changed", row, f": {column} is {new[row]}, expected {old[row]}"
