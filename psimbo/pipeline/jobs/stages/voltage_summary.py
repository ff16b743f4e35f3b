"""Aggregate the runs of the scenarios with limits on voltages and loadings."""

from collections.abc import Iterator

import pandas as pd

from psimbo.analysis import tables, voltage_tables
from psimbo.grid import topology
from psimbo.pipeline.jobs import study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, storage
from psimbo.problems.instance import Instance


def run(job: Job) -> None:
    cases = study_files.cases(job)
    runs = voltage_tables.gather(cases, study_files.records)
    summary = voltage_tables.summarise(runs, cases)
    storage.write_records(job.output("voltage_traces.npz"), _traces(cases, tables.main_study(runs)))
    written = {
        "voltage_runs.csv": tables.main_study(runs),
        "voltage.csv": tables.main_study(summary),
        "voltage_sweeps.csv": tables.sweeps(summary),
    }
    study_files.write_tables(job, written, "voltage_manifest.json")


def _traces(
    cases: list[tables.CaseInfo], runs: pd.DataFrame
) -> Iterator[tuple[str, storage.Record]]:
    """For each scenario its feeder, and under "scenario/algorithm" each run on one seed."""
    for scenario, rows in runs.groupby("scenario"):
        seed = voltage_tables.shown_seed(rows)
        own = [case for case in cases if (case["study"], case["scenario"]) == ("main", scenario)]
        instance = Instance.from_arrays(
            next(storage.read_records(own[0]["instances"], [own[0]["seeds"][0]]))
        )
        outputs, (order, parents) = instance.outputs, topology.walk(instance.network)
        assert outputs
        feeder = {name: getattr(outputs, name) for name in ("high", "buses", "own", "seconds")}
        yield scenario, feeder | {"seed": seed, "order": order, "parents": parents}
        for case in sorted(own, key=lambda case: case["algorithm"]):
            ((_, record),) = batches.read(case["files"], range(seed, seed + 1))
            if "bus_peaks" in record:
                yield (
                    f"{scenario}/{case['algorithm']}",
                    {n: record[n] for n in voltage_tables.TRACES},
                )
