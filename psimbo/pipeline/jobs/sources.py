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
    """The files and the libraries that a job depends on, as they were when the job was planned.

    A code file has two checksums. Its byte checksum changes with any edit. Its code checksum
    ignores comments and docstrings. Editing the file reruns the job only if the code checksum
    changes. The byte checksum is kept so that `check` need not parse a file that nobody has edited.
    A data file has only a byte checksum.

    Attributes:
        package: Maps the path of each of psimbo's files, within the package, to its byte checksum.
        own: Maps the path of each of the user's solver files and data files to its byte checksum.
        versions: Maps each library's name to its version.
        meanings: Maps each code file's byte checksum to its code checksum.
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
        """Compute the checksums of psimbo's files (`package`) and of the user's files (`own`)."""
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
        """Return one hash of all the files and library versions.

        Editing a comment or a docstring does not change this hash. Neither does moving the user's
        files to another folder.
        """
        package = {name: self.meanings.get(bytes_, bytes_) for name, bytes_ in self.package.items()}
        own = [(Path(path).name, self.meanings.get(c, c)) for path, c in self.own.items()]
        return digest(package, sorted(own), self.versions)

    def check(self) -> None:
        """Raise InputError if a file or a library's version has changed since planning.

        Changes to comments and docstrings do not count.
        """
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
