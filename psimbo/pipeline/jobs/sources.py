"""All that decides a job's result beside its settings: code, data files and library versions."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from psimbo.config import packages
from psimbo.errors import InputError
from psimbo.hashing import digest, file_digest
from psimbo.home import PACKAGE

# The parts of psimbo behind each stage, beside the stage's own file. A folder counts whole. A test
# runs every stage, and fails if it loads a module that is not listed for it.
EVERY_JOB = (
    *("arrays.py", "errors.py", "schema.py", "sizes.py"),
    *("pipeline/store/batches.py", "pipeline/store/storage.py"),
)
SOURCES = (".py", ".j2", ".dss")
PROBLEMS = ("problems", "circuits", "measurements", "grid")
PREPARATION = (*PROBLEMS, "jit.py", "simulation/preparation.py")
LOOP = (  # and the solver: see solver_code.py
    *(*PROBLEMS, "jit.py", "control", "simulation"),
    *("analysis/metrics.py", "analysis/parts"),
    *("pipeline/jobs/trials.py", "pipeline/jobs/supervision.py"),
)
FEEDER_OPTIMA = ("control/convex", "control/vectors.py")
TABLES = (*PROBLEMS, "analysis", "pipeline/jobs/study_files.py")
PICTURES = (*TABLES, "reporting", "pipeline/jobs/figure_files.py")
PARTS = {
    "instances": PREPARATION,
    "optima": PREPARATION,
    "tune": (*LOOP, "analysis/tuning.py", "pipeline/jobs/tuner.py"),
    "runs": LOOP,
    "summary": (*TABLES, "pipeline/jobs/feeder_traces.py", "pipeline/jobs/dispatch_traces.py"),
    "claims": TABLES,
    "diagrams": PICTURES,
    "paper_plots": PICTURES,
    "figures": PICTURES,
    "html_report": (*PICTURES, "pipeline/jobs/provenance.py", "pipeline/store/notes.py"),
    "keep": (),
}


@dataclass(frozen=True)
class Sources:
    """Files with their checksums, and libraries with their versions, as they were planned."""

    package: dict[str, str] = field(default_factory=dict)  # psimbo's, relative to the package
    own: dict[str, str] = field(default_factory=dict)  # the user's solvers and data
    versions: dict[str, str] = field(default_factory=dict)

    def __or__(self, other: "Sources") -> "Sources":
        return Sources(
            self.package | other.package, self.own | other.own, self.versions | other.versions
        )

    def identity(self) -> str:
        """A hash that stays the same when the user's files move."""
        own = sorted((Path(path).name, checksum) for path, checksum in self.own.items())
        return digest(self.package, own, self.versions)

    def check(self) -> None:
        """Refuse to go on if anything differs from the plan."""
        found = packages.versions(self.versions)
        for name, planned in self.versions.items():
            if found.get(name) != planned:
                raise InputError(
                    f"this job has {name} {found.get(name, 'missing')}, but the run was planned "
                    f"with {planned}. Run again, with the same environment on every node."
                )
        files = {str(PACKAGE / name): checksum for name, checksum in self.package.items()}
        for path, planned in (files | self.own).items():
            if not Path(path).is_file() or file_digest(path) != planned:
                raise InputError(
                    f"{path} has changed since this run was planned, so this job's result is "
                    "not kept. Run again."
                )


@cache
def of_stage(stage: str, conda: bool, extra: str = "") -> Sources:
    """With `conda` the versions are those of the jobs' own environment. `extra` is the one that
    a feeder needs."""
    parts = (*EVERY_JOB, *PARTS[stage], f"pipeline/jobs/stages/{stage}.py")
    if extra and stage == "optima":
        parts += FEEDER_OPTIMA
    libraries = [*packages.NUMERICAL, *packages.EXTRAS.get(extra, ())]
    if "reporting" in parts:
        libraries += packages.DRAWING
    return Sources(package_files(parts), {}, packages.versions(libraries, conda))


def package_files(parts: Iterable[str]) -> dict[str, str]:
    """The checksums of the source files in these files and folders of psimbo."""
    return {name: checksum for part in parts for name, checksum in _checksums(part).items()}


@cache
def _checksums(part: str) -> dict[str, str]:
    top = PACKAGE / part
    files = [top] if top.is_file() else [f for end in SOURCES for f in top.rglob(f"[!.]*{end}")]
    return {path.relative_to(PACKAGE).as_posix(): file_digest(path) for path in sorted(files)}
