"""Compose a run's closing message: notes, verdicts, warnings, and where the results are."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from psimbo.analysis import formatting
from psimbo.pipeline.console import standings
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import layout, notes, storage
from psimbo.tasks.registry import all_tasks

MAX_NAMED_SCENARIOS = 4  # the most scenarios that a note names; the rest are only counted


def compose_message(jobs: Mapping[str, Job], rules: set[str]) -> str:
    """Return the closing message of a run.

    `jobs` holds all planned jobs, keyed by name. `rules` names the Snakemake rules that the run's
    targets needed, and the message covers only those rules.
    """
    lines = list(list_input_notes(jobs, rules))
    if "claims" in rules:
        lines += _list_verdicts(storage.read_table(jobs["claims"].output("claims.csv")))
    if "summary" in rules:
        lines += standings.list_leaders(standings.read_rankings(jobs["summary"]))
    if "html_report" in rules:
        lines += list_warnings(jobs)
    lines.append("")
    if "paper_plots" in rules:
        lines.append(f"The paper's figures: {_relative_to_shell(Path('paper_figures'))}")
    if rules & {"summary", "claims"}:
        lines.append(f"The tables:          {_relative_to_shell(layout.ROOT / 'summary')}")
    if "html_report" in rules:
        lines.append(f"The report:          {_relative_to_shell(layout.ROOT / 'report.html')}")
        if len(jobs["html_report"].settings["kept"]) > 1:
            lines.append(f"All benchmarks:      {_relative_to_shell(layout.ROOT / 'index.html')}")
    return "\n".join(lines)


def list_input_notes(jobs: Mapping[str, Job], rules: set[str]) -> Iterator[str]:
    """Yield what was assumed, ignored or changed in the input that these `rules` used."""
    studies = [name for name in ("summary", "claims") if name in rules]
    if not studies and rules & {"instances", "optima", "tune", "runs"}:  # the target is one file
        studies = ["summary"]
    planned = [entry for name in studies for entry in jobs[name].settings["notes"]]
    for note, concerned in notes.gather(planned).items():
        more = (
            f" and {len(concerned) - MAX_NAMED_SCENARIOS} more"
            if len(concerned) > MAX_NAMED_SCENARIOS
            else ""
        )
        yield f"Note on {', '.join(concerned[:MAX_NAMED_SCENARIOS])}{more}: {note}."


def list_warnings(jobs: Mapping[str, Job]) -> Iterator[str]:
    """Yield each task's warnings on the results of this run."""
    for task in all_tasks():
        summary = storage.read_table(jobs["summary"].output(f"{task.tables.kind.name}.csv"))
        yield from task.tables.warnings(summary) if len(summary) else ()


def _list_verdicts(claims: Any) -> list[str]:
    """Return the lines that show each claim's verdict, given the table claims.csv."""
    verdicts = list(claims["verdict"])
    counts = (f"{verdicts.count(v)} {v}" for v in ("reproduced", "not reproduced", "inconclusive"))
    lines = ["", f"The paper's claims: {', '.join(counts)}."]
    for row in claims.itertuples():
        measured = formatting.number(row.measured, zero_below=formatting.FINEST_ERROR)
        lines.append(f"  {row.verdict:15} {row.claim}: {measured} (needs {row.threshold})")
    if claims["low"].isna().any():
        lines.append("A verdict needs a confidence interval, which takes at least six seeds.")
    return lines


def _relative_to_shell(path: Path) -> Path:
    """Return a path as seen from the user's shell, whose directory may differ from --directory."""
    start, absolute = Path(os.environ.get("PWD", ".")).resolve(), path.resolve()
    return absolute.relative_to(start) if absolute.is_relative_to(start) else absolute
