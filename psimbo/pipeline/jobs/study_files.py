"""Read the stored runs of a study, and write the study's tables.

A study consists of cases. A case is one algorithm on one scenario over a range of seeds. Beside the
tables goes a manifest, which is a JSON file that lists each table's checksum.
"""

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
    """Return the job's cases, each with the result of its tuning.

    The entry `picked` holds the tuned options as text, and is empty for a case that is not tuned.
    The entry `picked_edge` says whether those options lie at the edge of the grid of candidates.
    """
    return [case | _describe_tuning(case["tuning"]) for case in job.settings["cases"]]


def _describe_tuning(file: str) -> CaseInfo:
    """Return the entries `picked` and `picked_edge` from a tuning file.

    `file` is "" for a case that is not tuned.
    """
    if not file:
        return {"picked": "", "picked_edge": False}
    result = storage.read_json(file)
    options = (f"{name}={json.dumps(value)}" for name, value in result["picked"].items())
    return {
        "picked": ", ".join(options) or "defaults",
        "picked_edge": tuning.at_edge(result["picked"], result["candidates"]),
    }


def records(case: CaseInfo) -> Records:
    """Return an iterator over the seeds of `case`, each paired with its stored run."""
    return batches.read(case["files"], range(*case["seeds"]))


class StudyReader:
    """A reader of a study's instances and runs, from which a task selects traces to plot."""

    def first_instance(self, case: CaseInfo) -> Instance:
        """Return the instance of the case's first seed."""
        (arrays,) = storage.read_records(case["instances"], [case["seeds"][0]])
        return Instance.from_arrays(arrays)

    def record(self, case: CaseInfo, seed: int) -> Mapping[str, Array]:
        """Return all that was stored of one run."""
        ((_, record),) = batches.read(case["files"], range(seed, seed + 1))
        return record


def read_tables(files: Iterable[str]) -> dict[str, pd.DataFrame]:
    """Read the CSV files among `files`, and return the tables keyed by file name without ".csv"."""
    return {Path(file).stem: storage.read_table(file) for file in files if file.endswith(".csv")}


def write_tables(job: Job, tables: Mapping[str, pd.DataFrame | str], manifest: str) -> None:
    """Write the tables and their manifest.

    The manifest holds each table's checksum, and the fingerprint (a checksum) of the configuration.
    """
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
