"""Write the report."""

from pathlib import Path

from psimbo.pipeline.jobs import provenance
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, notes, storage
from psimbo.reporting import report


def run(job: Job) -> None:
    suite = storage.read_json(job.input("suite.json"))
    files = [*map(Path, job.inputs), *Path(job.input("figures")).glob("*.png")]
    page = report.page(
        suite["cases"],
        tables={file.stem: storage.read_table(file) for file in files if file.suffix == ".csv"},
        pictures={file.stem: file.read_bytes() for file in files if file.suffix == ".png"},
        feeders={name: batches.feeder(file) for name, file in job.settings["feeders"].items()},
        notes=job.settings["notes"],
        provenance=provenance.collect() | {"Configuration": f"fingerprint {suite['fingerprint']}"},
        configuration=suite["config"],
        assumed=notes.gather(suite.get("notes", [])),
    )
    storage.write_text(job.output("report.html"), page)
    if (kept := job.settings["kept"]) is not None:
        storage.write_text(job.output("index.html"), report.index(kept))
