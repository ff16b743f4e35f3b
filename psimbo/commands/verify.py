"""Compare results with the expected ones."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from psimbo.commands import expected, tolerances
from psimbo.errors import InputError
from psimbo.pipeline.store import layout, storage


def verify(directory: Path) -> bool:
    """Print a table of what was compared, and return whether all of it agrees."""
    summary = directory / "results" / "summary"
    try:
        reference, tables = _applicable(summary)
    except InputError as error:
        print(f"FAIL: {error}")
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
    known = {*layout.SUMMARY, *layout.CLAIMS, *layout.VOLTAGE}
    problems += [
        f"extra table {p.name}" for p in sorted(summary.glob("*.csv")) if p.name not in known
    ]

    print("", *problems[:12], *[f"and {len(problems) - 12} more"] * (len(problems) > 12), sep="\n")
    print(
        "FAIL: the results differ from the expected ones."
        if problems
        else "PASS: the results are as expected."
    )
    return not problems


def _applicable(summary: Path) -> tuple[Path, dict[str, list[str]]]:
    """The reference and the tables to compare: all, or the paper's after that target alone."""
    suite, paper = expected.STUDIES
    whole = any((summary / name).exists() for name in layout.SUMMARY)
    manifest = suite if whole else paper
    if not (summary / manifest).exists():
        raise InputError(f"{summary / manifest} is missing. Run the workflow, or set --directory.")
    reference = expected.find(summary, manifest)
    if reference is None:
        raise InputError(
            f"{summary} comes from a configuration that has no expected results. Only these "
            f"have: {', '.join(expected.RECORDED)}. Run one of them unchanged."
        )
    further = paper if (reference / paper).exists() else "voltage_manifest.json"
    if expected.fingerprint_of(summary, further) != expected.fingerprint_of(reference, further):
        raise InputError(
            f"{summary / further} is missing or from another configuration. Run the workflow again."
        )
    tables = expected.STUDIES.get(further, expected.VOLTAGE)
    return reference, tables | (expected.STUDIES[suite] if whole else {})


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
        same = (old == new) | (old.isna() & new.isna())
        if pd.api.types.is_numeric_dtype(old):
            gap = (pd.to_numeric(new, errors="coerce") - old).abs()
            same |= (gap <= tolerances.allowed(wanted, column)) & np.isfinite(gap)
        for row in old.index[~same]:
            yield "changed", row, f": {column} is {new[row]}, expected {old[row]}"
