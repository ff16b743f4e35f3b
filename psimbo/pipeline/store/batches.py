"""Name, choose and read batches of seeds. A batch is a range of seeds that share one file."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from psimbo.arrays import Array
from psimbo.pipeline.store import storage

# The key of the record that holds the table of the network's elements, and the notes on the input.
# This record is stored in each file of problem instances.
FEEDER = "feeder"
_NAME = re.compile(r"seeds-(\d+)-(\d+)\.npz")


def file_name(seeds: range) -> str:
    """Return the name of the file that holds these seeds."""
    return f"seeds-{seeds[0]}-{seeds[-1]}.npz"


def seeds_of(file: Path | str) -> range:
    """Return the seeds in a file's name, or an empty range if it is not seeds-FIRST-LAST.npz."""
    name = _NAME.fullmatch(Path(file).name)
    return range(int(name[1]), int(name[2]) + 1) if name else range(0)


def common(first: range, second: range) -> range:
    """Return the seeds that are in both ranges."""
    return range(max(first.start, second.start), min(first.stop, second.stop))


def span(batches: Iterable[range]) -> range:
    """Return the smallest range that contains all of the batches."""
    starts, stops = zip(*((seeds.start, seeds.stop) for seeds in batches), strict=True)
    return range(min(starts), max(stops))


def files_with_seeds(files: list[str], seeds: range) -> list[str]:
    """Return the files that hold at least one of `seeds`."""
    return [file for file in files if common(seeds_of(file), seeds)]


def cover(wanted: range, known: list[range], size: int) -> Iterator[range]:
    """Yield batches that together hold the `wanted` seeds.

    The `known` batches are reused where possible. A new batch has at most `size` seeds.
    """
    seed = wanted.start
    while seed < wanted.stop:
        containing = [batch for batch in known if seed in batch]
        if containing:
            batch = max(containing, key=lambda batch: (batch.stop, len(batch)))
        else:
            later = [batch.start for batch in known if batch.start > seed]
            batch = range(seed, min(seed + size, wanted.stop, *later))
        yield batch
        seed = batch.stop


def feeder(file: str) -> dict[str, list[Any]]:
    """Return the network's table and the notes from a file of instances, or {} if it has none."""
    with zipfile.ZipFile(file) as archive:
        if not any(name.startswith(f"{FEEDER}/") for name in archive.namelist()):
            return {}
    return {
        name: array.tolist() for name, array in next(storage.read_records(file, [FEEDER])).items()
    }


def read(files: Iterable[str], seeds: range) -> Iterator[tuple[int, dict[str, Array]]]:
    """Yield each of `seeds` with its record. `files` must cover the seeds in ascending order."""
    for file in files:
        if in_file := common(seeds, seeds_of(file)):
            yield from zip(in_file, storage.read_records(file, in_file), strict=True)
            seeds = range(in_file.stop, seeds.stop)
