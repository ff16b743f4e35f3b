"""Record what the tables, the figures and the report were made from.

These outputs have fixed names with no hash in them, so a name does not show whether the file is up
to date. The job therefore also writes a receipt: a file that holds the job's hash and the checksums
of the job's inputs and outputs.
"""

from pathlib import Path

from psimbo.hashing import digest, file_digest
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage


def write(job: Job) -> None:
    """Write the receipt of a job that has just finished."""
    assert job.receipt
    storage.write_json(job.receipt, _receipt(job))


def is_current(job: Job) -> bool:
    """Return whether the stored receipt matches the job and its files as they are now."""
    assert job.receipt
    try:
        return storage.read_json(job.receipt) == _receipt(job)
    except (FileNotFoundError, storage.DamagedFileError):
        return False


def _receipt(job: Job) -> dict[str, object]:
    files = [path for path in (*job.inputs, *job.outputs) if path != job.receipt]
    return {"job": job.digest(), "files": {path: _content_digest(Path(path)) for path in files}}


def _content_digest(path: Path) -> str:
    """Return a hash of a file's content, or of all files in a folder that are not hidden."""
    if path.is_dir():
        return digest({entry.name: _content_digest(entry) for entry in path.glob("[!.]*")})
    return digest(storage.checksums(path) if path.suffix == ".npz" else file_digest(path))
