"""Aggregate the suite's runs."""

from pathlib import Path
from typing import Any

import pandas as pd

from psimbo.benchmark import storage, tables


def run(spec: dict[str, Any], inputs: list[str], outputs: list[str]) -> None:
    plan = storage.read_json(inputs[0])
    runs, curves = tables.gather(plan["cases"])
    summary = tables.summarise(runs)
    named = {Path(path).name: path for path in outputs}
    written = {
        "runs.csv": tables.main_study(runs),
        "summary.csv": tables.main_study(summary),
        "sweeps.csv": tables.sweeps(summary),
        "ablation.csv": tables.ablation(summary),
        "timings.csv": _timings(plan["cases"]),
    }
    for name, table in written.items():
        storage.write_table(named[name], table)
    storage.write_text(named["summary.tex"], tables.latex(written["summary.csv"]))
    storage.write_records(named["curves.npz"], sorted(curves.items()))
    texts = [named[name] for name in (*written, "summary.tex")]
    tables.write_manifest(named["manifest.json"], plan["fingerprint"], texts)


def _timings(cases: list[tables.CaseInfo]) -> pd.DataFrame:
    rows = []
    for case in (case for case in cases if case["study"] == "main"):
        seconds: dict[str, float | None] = {}
        for file in case["files"]:
            timing = storage.timing_file(file)
            seconds |= storage.read_json(timing)["seconds_per_step"]
        wanted = pd.Series([seconds[str(seed)] for seed in range(*case["seeds"])], dtype=float)
        rows.append((case["scenario"], case["algorithm"], 1e6 * wanted.dropna().median()))
    return pd.DataFrame(sorted(rows), columns=["scenario", "algorithm", "microseconds_per_step"])
