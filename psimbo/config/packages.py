"""List the libraries that can change a result, and find the versions that a job will use."""

from collections.abc import Iterable
from functools import cache
from importlib import metadata

from psimbo.home import HOME

# The libraries that compute results, or that read a user's file.
NUMERICAL = (
    *("numpy", "scipy", "numba", "llvmlite", "cvxpy", "osqp", "clarabel", "daqp", "tvopt"),
    *("pydantic", "pandas", "openpyxl", "pyarrow", "charset-normalizer", "python-dateutil"),
    *("pytz", "tzdata"),
)
# The libraries in each optional dependency group (extra). Real feeders need the group "grid", and
# OpenDSS circuits need the group "opendss".
GRID = ("pandapower", "simbench", "power-grid-model", "power-grid-model-io")
EXTRAS = {"grid": GRID, "opendss": (*GRID, "dss-python", "dss-python-backend")}
# The libraries that affect only the figures and the report.
DRAWING = ("matplotlib", "seaborn", "pillow", "fonttools", "jinja2", "pyyaml")

CONDA_FILE = HOME / "envs" / "environment.yaml"


def versions(names: Iterable[str], conda: bool = False) -> dict[str, str]:
    """Return the version of each named library, leaving out the libraries that are missing.

    By default, the installed versions are returned. If `conda` is true, the result holds the
    versions that are pinned in the jobs' conda environment.
    """
    version_of = _pinned().get if conda else _installed
    return {name: version for name in sorted(names) if (version := version_of(name))}


def missing(names: Iterable[str]) -> list[str]:
    """Return the named libraries that are not installed."""
    return [name for name in names if _installed(name) is None]


@cache
def _installed(name: str) -> str | None:
    """Return the installed version of a library, or None if it is not installed."""
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


@cache
def _pinned() -> dict[str, str]:
    """Return the versions that the conda environment pins for its version of Python."""
    import yaml
    from packaging.requirements import Requirement

    python, _, section = yaml.safe_load(CONDA_FILE.read_bytes())["dependencies"]
    release = python.removeprefix("python=")
    environment = {"python_version": release, "python_full_version": f"{release}.0"}
    pins = map(Requirement, section["pip"])
    return {
        pin.name: str(pin.specifier).removeprefix("==")
        for pin in pins
        if pin.marker is None or pin.marker.evaluate(environment)
    }
