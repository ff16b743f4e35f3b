"""The report: one HTML file that needs nothing else."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import yaml

from psimbo.analysis import knowledge, ranking
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.reporting import advice, deployment, style, templates, views
from psimbo.tasks.dispatch import sites
from psimbo.tasks.voltage import views as voltage_views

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
    cases: list[CaseInfo],
    tables: Mapping[str, pd.DataFrame],
    pictures: Mapping[str, bytes],
    feeders: Mapping[str, Mapping[str, list[Any]]],
    notes: list[str],
    provenance: dict[str, str],
    configuration: dict[str, Any],
    assumed: Mapping[str, list[str]] | None = None,
) -> str:
    """`tables` are the suite's by name, with "claims" if they were judged. `pictures` are PNGs, and
    `feeders` say how each scenario's network was understood. `assumed` holds the notes on the
    input, each with the scenarios that it concerns."""
    summary = tables["summary"].merge(tables["timings"])
    runs, sweeps = tables["runs"], tables["sweeps"]
    of_faults = sweeps["parameter"] == "scenario"
    faults, sweeps = sweeps[of_faults]["sweep"].unique(), sweeps[~of_faults]
    sweeps = sweeps.assign(at=pd.to_numeric(sweeps["value"], errors="coerce"))
    main = {case["scenario"]: case for case in cases if case["study"] == "main"}
    keys = ["scenario", "algorithm", "status"]
    ended = pd.concat(table[[*keys, "seed", "detail"]] for table in (runs, tables["dispatch_runs"]))
    failed = ended[ended["status"] != "ok"].groupby(keys, as_index=False)

    rankings = ranking.rank(cases, tables)
    scenarios = [_scenario(view) for view in views.list_views(cases, rankings, summary, runs)]
    tracking = [scenario for scenario in scenarios if not scenario["voltage"]]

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
        sites=sites.sites(rankings, tables["dispatch"], tables["dispatch_sweeps"]),
        dispatch_sweeps=tables["dispatch_sweeps"]["sweep"].unique().tolist(),
        mistold=advice.mistold(sweeps) if len(sweeps) else [],
        unsafe=advice.unsafe_tuning(runs),
        limited=[
            _limited(s, tables["voltage"], runs)
            for s in scenarios
            if s["voltage"] and not s["twin_of"]
        ],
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


def _limited(scenario: dict[str, Any], voltage: pd.DataFrame, runs: pd.DataFrame) -> dict[str, Any]:
    """Describe a scenario with output limits, with its rows in the order of its ranking."""
    rows, runs = (table[table["scenario"] == scenario["scenario"]] for table in (voltage, runs))
    distances = runs.groupby("algorithm")["optimum_error"].mean()  # as the other entries are
    rows = rows.assign(optimum_error=rows["algorithm"].map(distances))
    ranked = views.ranked_rows([scenario["ranking"]], scenario["scenario"], rows)
    kind = voltage_views.binding(rows).removeprefix("mean_")
    return scenario | {"rows": ranked, "best": next(iter(ranked.values())), "kind": kind}
