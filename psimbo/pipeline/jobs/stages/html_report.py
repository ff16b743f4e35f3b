"""Write the HTML report."""

from pathlib import Path

from psimbo.pipeline.jobs import provenance, study_files
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import batches, notes, storage
from psimbo.reporting import report
from psimbo.reporting.study import Study
from psimbo.tasks import presentation, results


def run(job: Job) -> None:
    """Write report.html and, if requested, index.html, which links to each benchmark's report."""
    suite = storage.read_json(job.input("suite.json"))
    files = [*map(Path, job.inputs), *Path(job.input("figures")).glob("*.png")]
    tables = study_files.read_tables(job.inputs)
    study = Study(suite["cases"], tables, results.rank(suite["cases"], tables))
    page = report.render_report(
        study,
        presentation.list_sections(study),
        pictures={file.stem: file.read_bytes() for file in files if file.suffix == ".png"},
        feeders={name: batches.feeder(file) for name, file in job.settings["feeders"].items()},
        notes=job.settings["notes"],
        provenance=provenance.collect() | {"Configuration": f"fingerprint {suite['fingerprint']}"},
        configuration=suite["config"],
        assumed=notes.gather(suite.get("notes", [])),
    )
    storage.write_text(job.output("report.html"), page)
    if (kept := job.settings["kept"]) is not None:
        storage.write_text(job.output("index.html"), report.render_index(kept))
