"""Tables, figures and the report keep their names, so a receipt says what they were made from."""

from pathlib import Path

from psimbo.hashing import digest, file_digest
from psimbo.pipeline.jobs.job import Job
from psimbo.pipeline.store import storage


def write(job: Job) -> None:
    assert job.receipt
    storage.write_json(job.receipt, _receipt(job))


def holds(job: Job) -> bool:
    """Whether this very job made the outputs, from the inputs as they are now."""
    assert job.receipt
    try:
        return storage.read_json(job.receipt) == _receipt(job)
    except (FileNotFoundError, storage.DamagedFileError):
        return False


def _receipt(job: Job) -> dict[str, object]:
    files = [path for path in (*job.inputs, *job.outputs) if path != job.receipt]
    return {"job": job.digest(), "files": {path: _content(Path(path)) for path in files}}


def _content(path: Path) -> str:
    if path.is_dir():
        return digest({entry.name: _content(entry) for entry in path.glob("[!.]*")})
    return digest(storage.checksums(path) if path.suffix == ".npz" else file_digest(path))
