"""Batches of seeds: how their files are named, chosen and read."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from psimbo.arrays import Array
from psimbo.pipeline.store import storage

FEEDER = "feeder"  # beside the seeds in a file of instances: its network's table, and the notes
_NAME = re.compile(r"seeds-(\d+)-(\d+)\.npz")


def file_name(seeds: range) -> str:
    return f"seeds-{seeds[0]}-{seeds[-1]}.npz"


def seeds_of(file: Path | str) -> range:
    """The seeds in a file, by its name. It is empty if that is no batch's."""
    name = _NAME.fullmatch(Path(file).name)
    return range(int(name[1]), int(name[2]) + 1) if name else range(0)


def common(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def span(batches: Iterable[range]) -> range:
    """From the first seed of any to the last."""
    starts, stops = zip(*((seeds.start, seeds.stop) for seeds in batches), strict=True)
    return range(min(starts), max(stops))


def holding(files: list[str], seeds: range) -> list[str]:
    """Those that hold any of `seeds`."""
    return [file for file in files if common(seeds_of(file), seeds)]


def cover(wanted: range, known: list[range], size: int) -> Iterator[range]:
    """Batches that hold the `wanted` seeds: known ones where possible, else new up to `size`."""
    seed = wanted.start
    while seed < wanted.stop:
        around = [batch for batch in known if seed in batch]
        if around:
            batch = max(around, key=lambda batch: (batch.stop, len(batch)))
        else:
            later = [batch.start for batch in known if batch.start > seed]
            batch = range(seed, min(seed + size, wanted.stop, *later))
        yield batch
        seed = batch.stop


def feeder(file: str) -> dict[str, list[Any]]:
    """Return the description in a file of instances. It is empty if there was nothing to say."""
    with zipfile.ZipFile(file) as archive:
        if not any(name.startswith(f"{FEEDER}/") for name in archive.namelist()):
            return {}
    return {name: own.tolist() for name, own in next(storage.read_records(file, [FEEDER])).items()}


def read(files: Iterable[str], seeds: range) -> Iterator[tuple[int, dict[str, Array]]]:
    """Each of `seeds` with its record, from files that cover them in order."""
    for file in files:
        if here := common(seeds, seeds_of(file)):
            yield from zip(here, storage.read_records(file, here), strict=True)
            seeds = range(here.stop, seeds.stop)
