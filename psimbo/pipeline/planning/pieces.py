"""Divide the simulation work into pieces, find the stored ones, and pack the rest into jobs.

A piece holds the runs of one algorithm on one scenario for a batch of seeds.
"""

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
    """The settings that decide how the work is divided into jobs, and how those jobs run.

    The division into jobs does not change any result.

    Attributes:
        seconds: The estimated duration of the work to put into one job.
        seeds: The number of seeds in one batch, or None to derive that number from `seconds`.
        time_limit: The seconds that one step of a user's solver may take.
        conda: Whether the jobs run in the workflow's conda environment.
    """

    seconds: float
    seeds: int | None
    time_limit: float
    conda: bool

    def batch_size(self, seconds_per_seed: float) -> int:
        """Return the number of seeds to put into one batch."""
        return self.seeds or max(1, int(self.seconds / seconds_per_seed))


@dataclass
class Problem:
    """A scenario's problem instances and their optima, with one of each per seed.

    Scenarios that differ only in the faults of the control loop, such as delay, share one
    `Problem`.
    """

    name: str
    scenario: Scenario
    hashes: dict[str, str]  # by stage
    series: dict[str, "RunSeries"] = field(default_factory=dict)  # by hash
    files: dict[str, list[str]] = field(default_factory=dict)  # by stage, in the order of seeds

    def files_with_seeds(self, stage: str, seeds: range) -> list[str]:
        """Return the files of the stage "instances" or "optima" that hold any of `seeds`."""
        return batches.files_with_seeds(self.files[stage], seeds)


@dataclass
class RunSeries:
    """The runs of one solver, with one set of options, on one problem with one set of loop faults.

    Cases that ask for identical runs share one series.

    Attributes:
        case: The first case that asked for the series. The files are named after this case.
        problem: The instances and optima on which the solver runs.
        settings: The settings that the stage `runs` receives.
        sources: The code and the libraries on which the runs depend.
        hash: A hash of everything that decides the runs, apart from the seed.
        wanted: The seeds that each study asks for.
        files: The files of the runs, in the order of their seeds.
        tuning: The file with the tuned options, or "" if the solver is not tuned.
        tuned_by: Another series whose tuned options this series uses, if there is one.
    """

    case: Case
    problem: Problem
    settings: dict[str, Any]
    sources: Sources
    hash: str
    wanted: dict[str, range] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    tuning: str = ""
    tuned_by: "RunSeries | None" = None

    @property
    def seconds_per_seed(self) -> float:
        """The estimated duration of one run, in seconds."""
        return resources.run_seconds(self.case.solver, self.case.scenario)


@dataclass(frozen=True)
class Piece:
    """A batch of seeds of one series. A piece is stored as one file, and is never split."""

    series: RunSeries
    seeds: range
    name: str  # the file's path within its job's folder

    @property
    def seconds(self) -> float:
        """The estimated duration of all runs in the piece, in seconds."""
        return len(self.seeds) * self.series.seconds_per_seed

    @classmethod
    def new(cls, series: RunSeries, seeds: range) -> "Piece":
        """Return a piece that is not stored yet, named after its series' algorithm and hash."""
        return cls(
            series, seeds, f"{series.case.algorithm}-{series.hash}/{batches.file_name(seeds)}"
        )


def pack_into_jobs(pieces: list[Piece], policy: Policy) -> Iterator[list[Piece]]:
    """Yield the pieces of each job, packed by the first-fit decreasing rule of bin packing.

    Pieces share jobs because starting a process costs as much as twenty short runs.
    """
    groups: dict[Any, list[Piece]] = defaultdict(list)
    for piece in pieces:
        series = piece.series
        # Group by study, so that a Snakemake target never runs work that only another target needs.
        # Give each of the user's solvers separate jobs, so that one failing solver does not stop
        # the other solvers.
        studies = tuple(
            s for s, seeds in series.wanted.items() if batches.common(seeds, piece.seeds)
        )
        user_solver = None if series.case.solver in BUILT_IN else series.case.solver
        batch = piece.seeds.start if policy.seeds else None
        groups[series.case.scenario_name, studies, user_solver, batch].append(piece)
    for group in groups.values():
        jobs: list[list[Piece]] = []
        for piece in sorted(group, key=lambda piece: (-piece.seconds, piece.name)):
            room = policy.seconds - piece.seconds
            with_room = (job for job in jobs if sum(other.seconds for other in job) <= room)
            if (job := next(with_room, None)) is None:
                jobs.append(job := [])
            job.append(piece)
        yield from jobs


def find_stored_runs(root: Path) -> dict[str, dict[range, Path]]:
    """Return the stored files of runs, as a mapping {hash of the series: {seeds: file}}."""
    by_hash: dict[str, dict[range, Path]] = defaultdict(dict)
    for file in sorted(root.glob("runs/*/*/*-*/*.npz")):
        timing = Path(storage.timing_file(file))
        if timing.exists() and not needs_retry(timing):
            key = file.parent.name.rpartition("-")[2]
            by_hash[key].setdefault(batches.seeds_of(file), file)
    return by_hash


def needs_retry(path: Path) -> bool:
    """Return whether a timing or tuning file says that runs failed for a temporary reason."""
    try:
        return bool(storage.read_json(path).get("try_again"))
    except storage.DamagedFileError:  # the integrity check reports the file if a job needs it
        return False
