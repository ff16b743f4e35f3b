"""The last words of a run: verdicts, what needs a look, and where the results are."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from psimbo.analysis import formatting
from psimbo.pipeline.console import standings
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import layout, notes, storage
from psimbo.tasks.registry import all_tasks

NAMED = 4  # of the scenarios that a note concerns


def words(jobs: Mapping[str, Job], rules: set[str]) -> str:
    """For a run of the planned `jobs` whose targets needed these `rules`."""
    lines = list(on_input(jobs, rules))
    if "claims" in rules:
        lines += _verdicts(storage.read_table(jobs["claims"].output("claims.csv")))
    if "summary" in rules:
        lines += standings.list_leaders(standings.read_rankings(jobs["summary"]))
    if "html_report" in rules:
        lines += remarks(jobs)
    lines.append("")
    if "paper_plots" in rules:
        lines.append(f"The paper's figures: {_as_seen(Path('paper_figures'))}")
    if rules & {"summary", "claims"}:
        lines.append(f"The tables:          {_as_seen(layout.ROOT / 'summary')}")
    if "html_report" in rules:
        lines.append(f"The report:          {_as_seen(layout.ROOT / 'report.html')}")
        if len(jobs["html_report"].settings["kept"]) > 1:
            lines.append(f"All benchmarks:      {_as_seen(layout.ROOT / 'index.html')}")
    return "\n".join(lines)


def on_input(jobs: Mapping[str, Job], rules: set[str]) -> Iterator[str]:
    """Yield what was assumed, ignored or changed in the input that these `rules` used."""
    studies = [name for name in ("summary", "claims") if name in rules]
    if not studies and rules & {"instances", "optima", "tune", "runs"}:  # the target is one file
        studies = ["summary"]
    planned = [entry for name in studies for entry in jobs[name].settings["notes"]]
    for note, concerned in notes.gather(planned).items():
        more = f" and {len(concerned) - NAMED} more" if len(concerned) > NAMED else ""
        yield f"Note on {', '.join(concerned[:NAMED])}{more}: {note}."


def remarks(jobs: Mapping[str, Job]) -> Iterator[str]:
    """Yield each task's warnings on the results of this run."""
    for task in all_tasks():
        summary = storage.read_table(jobs["summary"].output(f"{task.tables.kind.name}.csv"))
        yield from task.tables.warnings(summary) if len(summary) else ()


def _verdicts(claims: Any) -> list[str]:
    verdicts = list(claims["verdict"])
    counts = (f"{verdicts.count(v)} {v}" for v in ("reproduced", "not reproduced", "inconclusive"))
    lines = ["", f"The paper's claims: {', '.join(counts)}."]
    for row in claims.itertuples():
        measured = formatting.number(row.measured, zero_below=formatting.FINEST_ERROR)
        lines.append(f"  {row.verdict:15} {row.claim}: {measured} (needs {row.threshold})")
    if claims["low"].isna().any():
        lines.append("A verdict needs an interval, and that needs at least six seeds.")
    return lines


def _as_seen(path: Path) -> Path:
    """From where the user's shell stands, which --directory may have left."""
    start, whole = Path(os.environ.get("PWD", ".")).resolve(), path.resolve()
    return whole.relative_to(start) if whole.is_relative_to(start) else whole
