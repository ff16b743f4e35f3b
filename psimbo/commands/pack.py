"""One archive for deposit: the source, the lock, the results and their checksums."""

import gzip
import hashlib
import io
import tarfile
from collections.abc import Iterator
from pathlib import Path

from psimbo.errors import InputError
from psimbo.home import HOME, PACKAGE
from psimbo.pipeline.store import integrity, layout, storage

SOURCE = (
    *("Snakefile", "Makefile", "pyproject.toml", "README.md", "LICENSE", "CITATION.cff"),
    *("workflow", "config", "envs", "results/expected", "docs", "examples"),
    *("tests", "benchmarks", ".ci"),
)
RESULTS = (
    "results/summary",
    "results/plans",
    "results/figures",
    "results/report.html",
    "results/index.html",
    "results/benchmarks",
    "paper_figures",
)
TOP = "psimbo-artifact"


def pack(directory: Path, out: Path) -> int:
    """Write a .tar.gz whose bytes depend only on its files, and return how many it holds."""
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
    files = {name: path for name, path in source.items() if not name.startswith("psimbo/bundle/")}

    with (
        storage.atomic(out) as file,
        gzip.GzipFile("", "wb", fileobj=file, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w") as archive,
    ):

        def add(name: str, content: bytes) -> None:
            entry = tarfile.TarInfo(f"{TOP}/{name}")
            entry.size, entry.mode = len(content), 0o755 if content.startswith(b"#!") else 0o644
            archive.addfile(entry, io.BytesIO(content))

        checksums = []
        for name, path in sorted((files | results).items()):
            add(name, content := path.read_bytes())
            checksums.append(f"{hashlib.sha256(content).hexdigest()}  {name}\n")
        add("SHA256SUMS", "".join(checksums).encode())
    return len(checksums)


def _files(root: Path, names: tuple[str, ...]) -> Iterator[tuple[str, Path]]:
    for name in names:
        for path in (root / name, *(root / name).rglob("*")):
            if path.is_file() and "__pycache__" not in path.parts and not path.name.startswith("."):
                yield path.relative_to(root).as_posix(), path
