"""The voltage task's figures, and its section of the report."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from psimbo.reporting import report
from psimbo.reporting.study import ReportSection, Study, Traces
from psimbo.reporting.views import ranked_rows
from psimbo.tasks.voltage import plots, views


def figures(study: Study, traces: Traces) -> Iterator[tuple[str, Figure]]:
    """Yield the trade-off of violation and curtailment, and two figures for each scenario."""
    if any(ranking.case["voltage"] for ranking in study.rankings):
        summary, sweeps = study.tables["voltage"], study.tables["voltage_sweeps"]
        yield from plots.figures(study.cases, study.rankings, summary, sweeps, traces)


def section(study: Study) -> ReportSection | None:
    """Return the section with each voltage scenario's table and figures."""
    scenarios = [
        _limited(scenario, study.tables["voltage"], study.tables["runs"])
        for scenario in report.describe_scenarios(study)
        if scenario["voltage"] and not scenario["twin_of"]
    ]
    templates = "tasks/voltage/section.html.j2", "tasks/voltage/findings.html.j2"
    found = ReportSection("limits", "Voltage and loading", templates[0], scenarios, templates[1])
    return found if scenarios else None


def _limited(scenario: dict[str, Any], voltage: pd.DataFrame, runs: pd.DataFrame) -> dict[str, Any]:
    """Describe a scenario with output limits, with its rows in the order of its ranking."""
    rows, runs = (table[table["scenario"] == scenario["scenario"]] for table in (voltage, runs))
    distances = runs.groupby("algorithm")["optimum_error"].mean()  # as the other entries are
    rows = rows.assign(optimum_error=rows["algorithm"].map(distances))
    ranked = ranked_rows([scenario["ranking"]], scenario["scenario"], rows)
    kind = views.binding(rows).removeprefix("mean_")
    return scenario | {"rows": ranked, "best": next(iter(ranked.values())), "kind": kind}
