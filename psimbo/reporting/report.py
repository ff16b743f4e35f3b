"""Assemble the report, which is one HTML file with its pictures and styles embedded."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import yaml

from psimbo.analysis import knowledge
from psimbo.analysis.ranking import Tables
from psimbo.reporting import advice, deployment, style, templates, views
from psimbo.reporting.study import ReportSection, Study
from psimbo.reporting.views import Row

# The two tables of details that a reader can unfold under each scenario. Each maps its metrics to
# their headings. A metric is shown only if the scenario has a value for it.
DETAIL_TABLES = (
    {
        "cumulative_error": "Cumulative error (kW)",
        "floor_ratio": "Ratio to the floor",
        "median_error": "Median error (kW)",
        "p95_error": "95th percentile (kW)",
        "recovery_steps": "Recovery time (steps)",
        "phase2_share": "Share of steps in phase 2",
        "linearisation_bias": "Bias (kW) from linearisation",
        "model_bias": "Bias (kW) from the wrong model",
        "microseconds_per_step": "Time per step (µs)",
    },
    {
        "dynamic_regret": "Dynamic regret",
        "settled_regret": "Settled regret",
        "relative_regret": "Settled cost above the optimum's",
        "pcc_error": "RMS PCC error (kW)",
        "relative_pcc_error": "Settled PCC error above the optimum's",
        "max_violation": "Largest set-point violation",
        "voltage_min": "Lowest voltage (p.u.)",
        "voltage_max": "Highest voltage (p.u.)",
    },
)


def render_report(
    study: Study,
    sections: list[ReportSection],
    pictures: Mapping[str, bytes],
    feeders: Mapping[str, Mapping[str, list[Any]]],
    notes: list[str],
    provenance: dict[str, str],
    configuration: dict[str, Any],
    assumed: Mapping[str, list[str]] | None = None,
) -> str:
    """Return the HTML text of the report.

    Args:
        study: The results. Its tables include "claims" if the paper's claims were judged.
        sections: The tasks' sections.
        pictures: The PNG file of each figure, keyed by the figure's name.
        feeders: For each scenario with a network, the table of its units and loads.
        notes: The paragraphs that open the overview.
        provenance: The facts on the software and the machine, keyed by heading.
        configuration: The whole configuration, which is printed at the end.
        assumed: Maps each note on the user's input to the scenarios that the note concerns.
    """
    cases, tables, rankings = study.cases, study.tables, study.rankings
    varies_faults = tables["sweeps"]["parameter"] == "scenario"
    fault_sweeps, sweeps = tables["sweeps"][varies_faults], tables["sweeps"][~varies_faults]
    sweeps = sweeps.assign(position=pd.to_numeric(sweeps["value"], errors="coerce"))
    scenarios = describe_scenarios(study)
    tracking = [
        scenario for scenario in scenarios if scenario["ranking"].measure.task == "tracking"
    ]
    all_advice = [scenario["advice"] for scenario in tracking or scenarios]

    return templates.load("report.html.j2").render(
        claims=tables["claims"].to_dict("records") if "claims" in tables else [],
        pictures=pictures,
        labels=style.labels(cases),
        colours={name: line["color"] for name, line in style.line_styles(cases).items()},
        feeders=feeders,
        notes=notes,
        input_notes=assumed or {},
        main_cases={case["scenario"]: case for case in cases if case["study"] == "main"},
        rankings=rankings,
        scenarios=scenarios,
        gains=advice.summarise_gains(all_advice) if scenarios else None,
        tracking=tracking,
        stress_tests=deployment.list_recommendations(rankings, tables["stress"]),
        fault_sweeps=list(fault_sweeps["sweep"].unique()),
        sections=sections,
        unsafe_delays=advice.find_unsafe_delays(sweeps) if len(sweeps) else [],
        unsafe_tuning=advice.find_unsafe_tuning(tables["runs"]),
        failures=_count_failures(tables),
        sweeps={
            name: rows[rows["algorithm"] != "pogd"]
            .sort_values(["algorithm", "position"])
            .to_dict("records")
            for name, rows in sweeps.groupby("sweep")
        },
        ablation=tables["ablation"].to_dict("records"),
        provenance=provenance,
        configuration=yaml.safe_dump(configuration, allow_unicode=True, default_flow_style=None),
    )


def render_index(kept: Mapping[str, str]) -> str:
    """Return the HTML page that links to the reports that the user has kept.

    `kept` maps each report's name to a description.
    """
    return templates.load("index.html.j2").render(kept=kept)


def plain_section(study: Study, task: str, description: str) -> ReportSection:
    """Return a section that shows a task's summary table, for a task that has no report.py."""
    table = study.tables[task]
    columns = [name for name in table.select_dtypes("float") if table[name].notna().any()]
    scenarios = [
        (ranking, views.ranked_rows(study.rankings, ranking.scenario, table))
        for ranking in study.rankings
        if ranking.case.get(task)
    ]
    values = {"description": description, "columns": columns, "scenarios": scenarios}
    return ReportSection(task, task.capitalize(), "reporting/plain_task.html.j2", values)


def describe_scenarios(study: Study) -> list[dict[str, Any]]:
    """Return the data for the templates, for each scenario that has a tracking error."""
    summary = study.tables["summary"].merge(study.tables["timings"])
    all_views = views.list_views(study.cases, study.rankings, summary, study.tables["runs"])
    return list(map(_describe_view, all_views))


def _describe_view(view: views.ScenarioView) -> dict[str, Any]:
    """Return the settings, tables and advice that the templates show for one `ScenarioView`."""
    groups = knowledge.group_by_knowledge(view.rows)
    return view.case | {
        "name": view.name,
        "title": view.title,
        "ranking": view.ranking,
        "wrong_model": view.wrong_model,
        "baseline_is_twin": view.baseline_is_twin,
        "groups": {heading: rows.to_dict("records") for heading, rows in groups},
        "details": [
            {name: heading for name, heading in table.items() if view.rows[name].notna().any()}
            for table in DETAIL_TABLES
        ],
        "has_tuned": view.rows["tuned_ratio"].notna().any(),
        "advice": advice.advise(view),
    }


def _count_failures(tables: Tables) -> list[Row]:
    """Count the failed runs by scenario, algorithm and status, and keep the first cause of each."""
    keys = ["scenario", "algorithm", "status"]
    # Runs without a tracking error are missing from runs.csv, so every task's table of runs is
    # searched.
    with_causes = [t for name, t in tables.items() if name.endswith("runs") and "detail" in t]
    runs = pd.concat(table[[*keys, "seed", "detail"]] for table in with_causes)
    runs = runs.drop_duplicates([*keys, "seed"])
    failed = runs[runs["status"] != "ok"].groupby(keys, as_index=False)
    return list(failed.agg(runs=("seed", "size"), detail=("detail", "first")).to_dict("records"))
