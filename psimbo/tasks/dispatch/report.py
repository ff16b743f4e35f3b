"""The dispatch task's figures, and its section of the report."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from psimbo.reporting.study import ReportSection, Study, Traces
from psimbo.tasks.dispatch import plots, sites


def figures(study: Study, traces: Traces) -> Iterator[tuple[str, Figure]]:
    """Yield one figure per site, showing the runs of one seed, and one figure per sweep."""
    summary, sweeps = study.tables["dispatch"], study.tables["dispatch_sweeps"]
    return plots.figures(study.cases, study.rankings, summary, sweeps, traces)


def section(study: Study) -> ReportSection:
    """Return the section with each site's table, regulation offers and figures."""
    summary, sweeps = study.tables["dispatch"], study.tables["dispatch_sweeps"]
    return ReportSection(
        anchor="dispatch",
        title="Dispatch",
        template="tasks/dispatch/section.html.j2",
        values={
            "sites": sites.list_sites(study.rankings, summary, sweeps),
            "sweeps": sweeps["sweep"].unique().tolist(),
        },
        findings="tasks/dispatch/findings.html.j2",
    )
