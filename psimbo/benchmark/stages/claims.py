"""Judge the paper's claims, and gather what its figures show."""

from pathlib import Path
from typing import Any

from psimbo.benchmark import claims, storage, tables


def run(spec: dict[str, Any], inputs: list[str], outputs: list[str]) -> None:
    plan = storage.read_json(inputs[0])
    main = {case["algorithm"]: case for case in plan["cases"] if case["study"] == "main"}
    by_seed = zip(*map(tables.records, main.values()), strict=True)
    verdicts = claims.judge(
        {name: record for name, (_, record) in zip(main, runs, strict=True)} for runs in by_seed
    )
    runs, curves = tables.gather(plan["cases"])
    summary = tables.summarise(runs)
    named = {Path(path).name: path for path in outputs}
    written = {
        "claims.csv": verdicts,
        "paper_summary.csv": tables.main_study(summary),
        "paper_omega0.csv": tables.sweeps(summary),
    }
    for name, table in written.items():
        storage.write_table(named[name], table)
    storage.write_records(named["paper_curves.npz"], sorted(curves.items()))
    texts = [named[name] for name in written]
    tables.write_manifest(named["paper_manifest.json"], plan["fingerprint"], texts)
