"""Record the code, data files and library versions on which a job's result depends."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from psimbo.config import packages
from psimbo.errors import InputError
from psimbo.hashing import digest, file_digest
from psimbo.home import PACKAGE
from psimbo.pipeline.jobs.code_digests import read_code


@dataclass(frozen=True)
class Sources:
    """The files and the libraries of a job, as they were when it was planned.

    Attributes:
        package: The checksum of the bytes of each of psimbo's files, by its path in the package.
        own: The checksum of the bytes of each of the user's solvers and data files, by its path.
        versions: The version of each library.
        meanings: A mapping from the checksum of each code file's bytes to a second checksum, which
            ignores comments and docstrings. Only a change in the second checksum reruns a job. The
            first lets `check` skip parsing a file that has not changed at all.
    """

    package: dict[str, str] = field(default_factory=dict)
    own: dict[str, str] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    meanings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of_files(
        cls,
        package: Iterable[Path],
        own: Iterable[str] = (),
        versions: Mapping[str, str] | None = None,
    ) -> "Sources":
        """Read psimbo's code files in `package` and the user's in `own`, and record checksums."""
        in_package = {path.relative_to(PACKAGE).as_posix(): path for path in sorted(package)}
        of_user = {path: Path(path) for path in own}
        checksums = {path: file_digest(path) for path in (*in_package.values(), *of_user.values())}
        return cls(
            {name: checksums[path] for name, path in in_package.items()},
            {name: checksums[path] for name, path in of_user.items()},
            dict(versions or {}),
            {checksum: read_code(path).digest for path, checksum in checksums.items()},
        )

    def __or__(self, other: "Sources") -> "Sources":
        return Sources(**{name: part | getattr(other, name) for name, part in vars(self).items()})

    def identity(self) -> str:
        """Return a hash that stays the same when prose is edited, or the user's files move."""
        package = {name: self.meanings.get(bytes_, bytes_) for name, bytes_ in self.package.items()}
        own = [(Path(path).name, self.meanings.get(c, c)) for path, c in self.own.items()]
        return digest(package, sorted(own), self.versions)

    def check(self) -> None:
        """Raise InputError if a library, a data file or code other than prose has changed."""
        installed = packages.versions(self.versions)
        for name, planned in self.versions.items():
            if installed.get(name) != planned:
                raise InputError(
                    f"this job has {name} {installed.get(name, 'missing')}, but the run was "
                    f"planned with {planned}. Run again, with the same environment on every node."
                )
        files = {str(PACKAGE / name): checksum for name, checksum in self.package.items()}
        for path, planned in (files | self.own).items():
            if not (Path(path).is_file() and self._is_unchanged(path, planned)):
                raise InputError(
                    f"{path} has changed since this run was planned, so this job's result is "
                    "not kept. Run again."
                )

    def _is_unchanged(self, path: str, checksum: str) -> bool:
        if file_digest(path) == checksum:
            return True
        return checksum in self.meanings and read_code(path).digest == self.meanings[checksum]
