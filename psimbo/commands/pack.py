"""`psimbo pack` archives the source, the pinned requirements and the results, with checksums."""

import gzip
import hashlib
import io
import tarfile
from collections.abc import Iterator
from pathlib import Path

from psimbo.errors import InputError
from psimbo.home import HOME, PACKAGE
from psimbo.pipeline.store import integrity, layout, storage

# The files and folders to pack in addition to the package, relative to the folder `HOME`.
SOURCE = (
    *("Snakefile", "Makefile", "pyproject.toml", "README.md", "LICENSE", "CITATION.cff"),
    *("workflow", "config", "envs", "results/expected", "docs", "examples"),
    *("tests", "benchmarks", ".ci"),
)
# The results to pack, relative to the workflow's directory. The stored data of individual runs are
# left out.
RESULTS = (
    "results/summary",
    "results/plans",
    "results/figures",
    "results/report.html",
    "results/index.html",
    "results/benchmarks",
    "paper_figures",
)
TOP_FOLDER = "psimbo-artifact"
# These folders are not packed. The first is a wheel's duplicate of the files in SOURCE, and the
# second is the built manual.
LEFT_OUT = ("psimbo/bundle/", "docs/_build/")


def pack(directory: Path, out: Path) -> int:
    """Write the .tar.gz file `out`, and return the number of files in its list of checksums.

    The archive's bytes depend only on the files' names and contents, and not on time stamps.
    """
    needed = [
        *layout.summaries(directory / "results", layout.SUMMARY),
        str(directory / "results/report.html"),
    ]
    for name in needed:
        if not Path(name).exists():
            raise InputError(
                f"{name} is missing. Run the whole workflow first, or set --directory."
            )
    results = dict(_files(directory, RESULTS))
    integrity.check(results.values())
    source = dict(_files(PACKAGE.parent, ("psimbo",))) | dict(_files(HOME, SOURCE))
    files = {name: path for name, path in source.items() if not name.startswith(LEFT_OUT)}

    with (
        storage.atomic(out) as file,
        gzip.GzipFile("", "wb", fileobj=file, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w") as archive,
    ):

        def add(name: str, content: bytes) -> None:
            entry = tarfile.TarInfo(f"{TOP_FOLDER}/{name}")
            entry.size, entry.mode = len(content), 0o755 if content.startswith(b"#!") else 0o644
            archive.addfile(entry, io.BytesIO(content))

        checksums = []
        for name, path in sorted((files | results).items()):
            add(name, content := path.read_bytes())
            checksums.append(f"{hashlib.sha256(content).hexdigest()}  {name}\n")
        add("SHA256SUMS", "".join(checksums).encode())
    return len(checksums)


def _files(root: Path, names: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    """Yield each file under `names` as (relative name, path). Skip hidden files and bytecode."""
    for name in names:
        for path in (root / name, *(root / name).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith("."):
                yield path.relative_to(root).as_posix(), path
