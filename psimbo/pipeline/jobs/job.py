"""Define a job: one stage of the workflow, with its input files, output files and settings."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from psimbo.hashing import digest
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.store import layout, storage

REFUSAL = "error: "  # in a job's log, the prefix of the line that explains bad input


@dataclass(frozen=True)
class Needs:
    """The time and the memory that a job needs, as `planning.resources` estimates them.

    Attributes:
        seconds: A rough estimate of the job's duration. It is used to divide the work into jobs,
            and to predict the time left.
        minutes: The runtime to request from a cluster, which includes a safety margin.
        megabytes: The memory to request from a cluster.
    """

    seconds: float
    minutes: int
    megabytes: int


@dataclass(frozen=True)
class Job:
    """One unit of the workflow.

    The process that runs a job reads the job from a JSON file, which is called the job's spec.

    Attributes:
        name: The stage's name. If the job handles a batch of seeds, a path is appended, as in
            "optima/paper-HASH/seeds-0-29".
        title: The line that announces the job to the user.
        inputs: The paths that this job reads and that other jobs write.
        outputs: The paths of the files and folders that this job writes.
        sources: The code, data files and library versions on which the result depends.
        needs: The estimated time and memory.
        settings: The part of the configuration that the stage needs.
    """

    name: str
    title: str
    inputs: list[str]
    outputs: list[str]
    sources: Sources
    needs: Needs
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def stage(self) -> str:
        """The name of the job's Snakemake rule, and of its module in `stages`."""
        return self.name.partition("/")[0]

    def input(self, name: str) -> str:
        """Return the path of the input with this file name."""
        return _find_by_name(self.inputs, name)

    def output(self, name: str) -> str:
        """Return the path of the output with this file name."""
        return _find_by_name(self.outputs, name)

    @property
    def receipt(self) -> str | None:
        """The path of the job's receipt, which records what the outputs were made from.

        It is None if the outputs have a hash in their names, and so need no receipt.
        """
        return next((path for path in self.outputs if path.endswith(layout.RECEIPT)), None)

    def digest(self) -> str:
        """Return a hash of the job's paths, sources and settings."""
        return digest(self.inputs, self.outputs, self.sources.identity(), self.settings)

    def write(self, path: Path | str) -> None:
        """Write the job to a JSON file (its spec)."""
        storage.write_json(path, asdict(self))

    @classmethod
    def read(cls, path: Path | str) -> "Job":
        """Read a job from its JSON file (its spec)."""
        data = storage.read_json(path)
        parts = {"sources": Sources(**data["sources"]), "needs": Needs(**data["needs"])}
        return cls(**data | parts)


def _find_by_name(paths: list[str], name: str) -> str:
    (path,) = (path for path in paths if Path(path).name == name)
    return path
