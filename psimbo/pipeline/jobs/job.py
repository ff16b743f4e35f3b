"""A job: one stage on some files, with its slice of the configuration."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from psimbo.hashing import digest
from psimbo.pipeline.jobs.sources import Sources
from psimbo.pipeline.store import layout, storage

REFUSAL = "error: "  # begins the line of its log in which a job refuses its input


@dataclass(frozen=True)
class Needs:
    """What a job takes. docs/cluster.md compares this with measurements."""

    seconds: float  # of work, as a rough guess for packing jobs and for the time left
    minutes: int  # to ask a cluster for
    megabytes: int


@dataclass(frozen=True)
class Job:
    """It travels to its process as a JSON file, its spec."""

    name: str  # the stage, and for a batch its place: "optima/paper-HASH/seeds-0-29"
    title: str
    inputs: list[str]  # the results of other jobs
    outputs: list[str]
    sources: Sources
    needs: Needs
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def stage(self) -> str:
        return self.name.partition("/")[0]

    def input(self, name: str) -> str:
        """The input with this file name."""
        return _named(self.inputs, name)

    def output(self, name: str) -> str:
        """The output with this file name."""
        return _named(self.outputs, name)

    @property
    def receipt(self) -> str | None:
        """Where it records what it was made from, if its outputs' names do not say so."""
        return next((path for path in self.outputs if path.endswith(layout.RECEIPT)), None)

    def digest(self) -> str:
        """Of all that it is asked to do."""
        return digest(self.inputs, self.outputs, self.sources.identity(), self.settings)

    def write(self, path: Path | str) -> None:
        storage.write_json(path, asdict(self))

    @classmethod
    def read(cls, path: Path | str) -> "Job":
        data = storage.read_json(path)
        parts = {"sources": Sources(**data["sources"]), "needs": Needs(**data["needs"])}
        return cls(**data | parts)


def _named(paths: list[str], name: str) -> str:
    (path,) = (path for path in paths if Path(path).name == name)
    return path
