"""A study's files: the runs of its cases, and its tables with their manifest."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from psimbo.analysis import tuning
from psimbo.analysis.table_kinds import CaseInfo
from psimbo.analysis.tables import Records
from psimbo.arrays import Array
from psimbo.hashing import file_digest
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, storage
from psimbo.problems.instance import Instance


def cases(job: Job) -> list[CaseInfo]:
    """The job's cases. A tuned one has the options that were `picked` for it, as text, and
    `picked_edge`: whether they lie at the edge of its grid."""
    return [case | _picked(case["tuning"]) for case in job.settings["cases"]]


def _picked(file: str) -> CaseInfo:
    if not file:
        return {"picked": "", "picked_edge": False}
    found = storage.read_json(file)
    options = (f"{name}={json.dumps(value)}" for name, value in found["picked"].items())
    return {
        "picked": ", ".join(options) or "defaults",
        "picked_edge": tuning.at_edge(found["picked"], found["candidates"]),
    }


def records(case: CaseInfo) -> Records:
    """Each seed of `case` with its stored run."""
    return batches.read(case["files"], range(*case["seeds"]))


class Stored:
    """Reads a study's instances and runs, for the tasks that select traces from them."""

    def first_instance(self, case: CaseInfo) -> Instance:
        """Return the instance of the case's first seed."""
        (arrays,) = storage.read_records(case["instances"], [case["seeds"][0]])
        return Instance.from_arrays(arrays)

    def record(self, case: CaseInfo, seed: int) -> Mapping[str, Array]:
        """Return all that was stored of one run."""
        ((_, record),) = batches.read(case["files"], range(seed, seed + 1))
        return record


def read_tables(files: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Read those of the files that are tables, and return them by the stems of their names."""
    return {Path(file).stem: storage.read_table(file) for file in files if file.endswith(".csv")}


def write_tables(job: Job, tables: Mapping[str, pd.DataFrame | str], manifest: str) -> None:
    """The manifest records the format, the configuration and the tables' checksums."""
    checksums = {}
    for name, table in tables.items():
        path = Path(job.output(name))
        if isinstance(table, str):
            storage.write_text(path, table)
        else:
            storage.write_table(path, table)
        checksums[name] = file_digest(path)
    entries = {"fingerprint": job.settings["fingerprint"], "checksums": checksums}
    storage.write_json(job.output(manifest), entries)
