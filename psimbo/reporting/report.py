"""The report: one HTML file that needs nothing else."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import yaml

from psimbo.analysis import knowledge
from psimbo.reporting import advice, deployment, style, templates, views
from psimbo.reporting.study import ReportSection, Study

# The folded tables of a scenario: the metrics that are shown where it has them, with headings.
DETAILS = (
    {
        "cumulative_error": "Cumulative error",
        "floor_ratio": "× floor",
        "median_error": "Median error",
        "p95_error": "95th perc. error",
        "recovery_steps": "Recovery steps",
        "phase2_share": "Phase 2 share",
        "linearisation_bias": "Bias (kW)",
        "model_bias": "Model's bias (kW)",
        "microseconds_per_step": "µs a step",
    },
    {
        "dynamic_regret": "Regret",
        "settled_regret": "Settled regret",
        "relative_regret": "over the optimum's cost",
        "pcc_error": "PCC error (kW)",
        "relative_pcc_error": "settled, over the optimum's",
        "max_violation": "Violation",
        "voltage_min": "Min. V (p.u.)",
        "voltage_max": "Max. V (p.u.)",
    },
)


def page(
    study: Study,
    sections: list[ReportSection],
    pictures: Mapping[str, bytes],
    feeders: Mapping[str, Mapping[str, list[Any]]],
    notes: list[str],
    provenance: dict[str, str],
    configuration: dict[str, Any],
    assumed: Mapping[str, list[str]] | None = None,
) -> str:
    """The study's tables include "claims" if they were judged. `pictures` are PNGs, and
    `feeders` say how each scenario's network was understood. `assumed` holds the notes on the
    input, each with the scenarios that it concerns."""
    cases, tables, rankings = study.cases, study.tables, study.rankings
    runs, sweeps = tables["runs"], tables["sweeps"]
    of_faults = sweeps["parameter"] == "scenario"
    faults, sweeps = sweeps[of_faults]["sweep"].unique(), sweeps[~of_faults]
    sweeps = sweeps.assign(at=pd.to_numeric(sweeps["value"], errors="coerce"))
    main = {case["scenario"]: case for case in cases if case["study"] == "main"}
    keys = ["scenario", "algorithm", "status"]
    # A task whose runs have no tracking error gives the causes of failures in its own table.
    with_causes = [t for name, t in tables.items() if name.endswith("runs") and "detail" in t]
    ended = pd.concat(table[[*keys, "seed", "detail"]] for table in with_causes)
    ended = ended.drop_duplicates([*keys, "seed"])
    failed = ended[ended["status"] != "ok"].groupby(keys, as_index=False)

    scenarios = describe_scenarios(study)
    tracking = [
        scenario for scenario in scenarios if scenario["ranking"].measure.task == "tracking"
    ]

    return templates.load("report.html.j2").render(
        claims=tables["claims"].to_dict("records") if "claims" in tables else [],
        pictures=pictures,
        labels=style.labels(cases),
        colours={name: look["color"] for name, look in style.looks(cases).items()},
        feeders=feeders,
        notes=notes,
        assumed=assumed or {},
        main=main,
        rankings=rankings,
        scenarios=scenarios,
        worth=advice.worth([s["advice"] for s in tracking or scenarios]) if scenarios else None,
        tracking=tracking,
        stressed=deployment.verdicts(rankings, tables["stress"]),
        faults=list(faults),
        sections=sections,
        mistold=advice.mistold(sweeps) if len(sweeps) else [],
        unsafe=advice.unsafe_tuning(runs),
        failures=failed.agg(runs=("seed", "size"), detail=("detail", "first")).to_dict("records"),
        sweeps={
            name: rows[rows["algorithm"] != "pogd"]
            .sort_values(["algorithm", "at"])
            .to_dict("records")
            for name, rows in sweeps.groupby("sweep")
        },
        ablation=tables["ablation"].to_dict("records"),
        provenance=provenance,
        configuration=yaml.safe_dump(configuration, allow_unicode=True, default_flow_style=None),
    )


def index(kept: Mapping[str, str]) -> str:
    """The page that links the reports that are kept, given by name with what each is about."""
    return templates.load("index.html.j2").render(kept=kept)


def _scenario(view: views.View) -> dict[str, Any]:
    groups = knowledge.grouped(view.rows)
    return view.case | {
        "name": view.name,
        "title": view.title,
        "ranking": view.ranking,
        "wrong_model": view.wrong_model,
        "over_twin": view.over_twin,
        "groups": {heading: rows.to_dict("records") for heading, rows in groups},
        "details": [
            {name: heading for name, heading in table.items() if view.rows[name].notna().any()}
            for table in DETAILS
        ],
        "has_tuned": view.rows["tuned_ratio"].notna().any(),
        "advice": advice.advise(view),
    }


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
    """Return what the templates show of each scenario that has a tracking error."""
    summary = study.tables["summary"].merge(study.tables["timings"])
    found = views.list_views(study.cases, study.rankings, summary, study.tables["runs"])
    return list(map(_scenario, found))
