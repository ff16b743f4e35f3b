"""The units of simulation work: which are stored already, and how the rest is packed into jobs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from psimbo.config.cases import Case
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.planning import resources
from psimbo.pipeline.store import batches, storage
from psimbo.problems.scenario import Scenario
from psimbo.solvers.names import BUILT_IN


@dataclass(frozen=True)
class Policy:
    """How jobs are cut and where they run. None of it changes a number."""

    seconds: float  # of work in one job
    seeds: int | None  # in one batch, if that is not to follow from `seconds`
    time_limit: float
    conda: bool

    def batch_size(self, seconds_per_seed: float) -> int:
        return self.seeds or max(1, int(self.seconds / seconds_per_seed))


@dataclass
class Problem:
    """Instances and their optima. Scenarios that differ only in the loop share them."""

    name: str
    scenario: Scenario
    hashes: dict[str, str]  # by stage
    series: dict[str, "RunSeries"] = field(default_factory=dict)  # by hash
    files: dict[str, list[str]] = field(default_factory=dict)  # by stage, in the order of seeds

    def holding(self, stage: str, seeds: range) -> list[str]:
        return batches.holding(self.files[stage], seeds)


@dataclass
class RunSeries:
    """One solver with one set of options in one loop. Cases that ask for the same share it."""

    case: Case  # the first to ask, which lends its names
    problem: Problem
    settings: dict[str, Any]
    sources: Sources
    hash: str
    wanted: dict[str, range] = field(default_factory=dict)  # the seeds, by study
    files: list[str] = field(default_factory=list)
    tuning: str = ""  # the file that holds the options that were picked for it, if any are
    tuned_by: "RunSeries | None" = None  # whose options it takes, if it is not tuned itself

    @property
    def seconds_per_seed(self) -> float:
        return resources.run_seconds(self.case.solver, self.case.scenario)


@dataclass(frozen=True)
class Piece:
    """Some seeds of a series: one file, and the least that a job runs."""

    series: RunSeries
    seeds: range
    name: str  # its path within its job's folder, after the algorithm that first asked for it

    @property
    def seconds(self) -> float:
        return len(self.seeds) * self.series.seconds_per_seed

    @classmethod
    def new(cls, series: RunSeries, seeds: range) -> "Piece":
        return cls(
            series, seeds, f"{series.case.algorithm}-{series.hash}/{batches.file_name(seeds)}"
        )


def packed(pieces: list[Piece], policy: Policy) -> Iterator[list[Piece]]:
    """Fill jobs with pieces, since starting a process costs as much as twenty short runs."""
    groups: dict[Any, list[Piece]] = defaultdict(list)
    for piece in pieces:
        series = piece.series
        # A target runs no other target's work, and a user's solver can fail only its own job.
        studies = tuple(
            s for s, seeds in series.wanted.items() if batches.common(seeds, piece.seeds)
        )
        owner = None if series.case.solver in BUILT_IN else series.case.solver
        batch = piece.seeds.start if policy.seeds else None
        groups[series.case.scenario_name, studies, owner, batch].append(piece)
    for group in groups.values():
        jobs: list[list[Piece]] = []
        for piece in sorted(group, key=lambda piece: (-piece.seconds, piece.name)):
            room = policy.seconds - piece.seconds
            roomy = (job for job in jobs if sum(other.seconds for other in job) <= room)
            if (job := next(roomy, None)) is None:
                jobs.append(job := [])
            job.append(piece)
        yield from jobs


def stored(root: Path) -> dict[str, dict[range, Path]]:
    """By the hash of a series, the batches that are stored, each with its file."""
    found: dict[str, dict[range, Path]] = defaultdict(dict)
    for file in sorted(root.glob("runs/*/*/*-*/*.npz")):
        timing = Path(storage.timing_file(file))
        if timing.exists() and not to_try_again(timing):
            key = file.parent.name.rpartition("-")[2]
            found[key].setdefault(batches.seeds_of(file), file)
    return found


def to_try_again(path: Path) -> bool:
    """Tell whether a file of timings or of tuning marks its runs as failed for a passing reason."""
    try:
        return bool(storage.read_json(path).get("try_again"))
    except storage.DamagedFileError:  # named later, if it is needed
        return False
