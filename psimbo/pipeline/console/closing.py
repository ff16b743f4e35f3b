"""The last words of a run: verdicts, what needs a look, and where the results are."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, layout, storage


def words(jobs: Mapping[str, Job], rules: set[str]) -> str:
    """For a run of the planned `jobs` whose targets needed these `rules`."""
    lines = []
    if "claims" in rules:
        lines += _verdicts(storage.read_table(jobs["claims"].output("claims.csv")))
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


def remarks(jobs: Mapping[str, Job]) -> Iterator[str]:
    """What was assumed or ignored in a user's network, and where a reference is in doubt."""
    shipped = any(job.stage == "keep" for job in jobs.values())  # its report has the notes
    for scenario, file in () if shipped else jobs["html_report"].settings["feeders"].items():
        if Path(file).exists():  # a packed result comes without its instances
            yield from (f"Note on {scenario}: {note}." for note in batches.feeder(file)["notes"])
    if len(table := storage.read_table(jobs["summary"].output("voltage.csv"))):
        doubtful = table.groupby("scenario")["uncertified_steps"].max()
        for scenario, steps in doubtful[doubtful > 0].items():
            yield (
                f"Warning on {scenario}: at {steps:.3g} steps a run, no point was certified at "
                "which the loop would rest. Feedback may swing there. Violations and curtailment "
                "count those steps, and the tracking error leaves them out."
            )


def _verdicts(claims: Any) -> list[str]:
    verdicts = list(claims["verdict"])
    counts = (f"{verdicts.count(v)} {v}" for v in ("reproduced", "not reproduced", "inconclusive"))
    lines = ["", f"The paper's claims: {', '.join(counts)}."]
    for row in claims.itertuples():
        lines.append(f"  {row.verdict:15} {row.claim}: {row.measured:.3g} (needs {row.threshold})")
    if claims["low"].isna().any():
        lines.append("A verdict needs an interval, and that needs at least six seeds.")
    return lines


def _as_seen(path: Path) -> Path:
    """From where the user's shell stands, which --directory may have left."""
    start, whole = Path(os.environ.get("PWD", ".")).resolve(), path.resolve()
    return whole.relative_to(start) if whole.is_relative_to(start) else whole
