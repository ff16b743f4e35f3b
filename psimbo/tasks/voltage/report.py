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
    """Yield a figure of violation against curtailment, and two more figures for each scenario."""
    if any(ranking.case["voltage"] for ranking in study.rankings):
        summary, sweeps = study.tables["voltage"], study.tables["voltage_sweeps"]
        yield from plots.figures(study.cases, study.rankings, summary, sweeps, traces)


def section(study: Study) -> ReportSection | None:
    """Return the section with each voltage scenario's table and figures, or None if none ran."""
    scenarios = [
        _add_voltage_results(scenario, study.tables["voltage"], study.tables["runs"])
        for scenario in report.describe_scenarios(study)
        if scenario["voltage"] and not scenario["twin_of"]
    ]
    if not scenarios:
        return None
    return ReportSection(
        anchor="limits",
        title="Voltage and loading",
        template="tasks/voltage/section.html.j2",
        values=scenarios,
        findings="tasks/voltage/findings.html.j2",
    )


def _add_voltage_results(
    scenario: dict[str, Any], voltage: pd.DataFrame, runs: pd.DataFrame
) -> dict[str, Any]:
    """Add a scenario's ranked rows of voltage.csv to its description.

    In the result, `best` is the row that ranks first, and `kind` names the violation that is shown.
    `kind` is "overload" if any branch is overloaded under POGD, and otherwise "overvoltage".
    """
    rows, runs = (table[table["scenario"] == scenario["scenario"]] for table in (voltage, runs))
    # The other entries of voltage.csv are means over the seeds, so `optimum_error` is averaged too.
    distances = runs.groupby("algorithm")["optimum_error"].mean()
    rows = rows.assign(optimum_error=rows["algorithm"].map(distances))
    ranked = ranked_rows([scenario["ranking"]], scenario["scenario"], rows)
    kind = views.binding_metric(rows).removeprefix("mean_")
    return scenario | {"rows": ranked, "best": next(iter(ranked.values())), "kind": kind}
