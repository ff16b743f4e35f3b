"""The libraries whose versions can change a result, and the versions that a job will meet."""

from collections.abc import Iterable
from functools import cache
from importlib import metadata

from psimbo.home import HOME

# Those that compute, or that read a user's file.
NUMERICAL = (
    *("numpy", "scipy", "numba", "llvmlite", "cvxpy", "osqp", "clarabel", "daqp", "tvopt"),
    *("pydantic", "pandas", "openpyxl", "pyarrow", "charset-normalizer", "python-dateutil"),
    *("pytz", "tzdata"),
)
GRID = ("pandapower", "simbench", "power-grid-model", "power-grid-model-io")
EXTRAS = {"grid": GRID, "opendss": (*GRID, "dss-python", "dss-python-backend")}
DRAWING = ("matplotlib", "seaborn", "pillow", "fonttools", "jinja2", "pyyaml")

CONDA_FILE = HOME / "envs" / "environment.yaml"


def versions(names: Iterable[str], conda: bool = False) -> dict[str, str]:
    """As installed here or, with `conda`, as pinned for jobs. Missing ones are left out."""
    version = _pinned().get if conda else _installed
    return {name: found for name in sorted(names) if (found := version(name))}


def missing(names: Iterable[str]) -> list[str]:
    return [name for name in names if _installed(name) is None]


@cache
def _installed(name: str) -> str | None:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None


@cache
def _pinned() -> dict[str, str]:
    import yaml
    from packaging.requirements import Requirement

    python, _, section = yaml.safe_load(CONDA_FILE.read_bytes())["dependencies"]
    release = python.removeprefix("python=")
    there = {"python_version": release, "python_full_version": f"{release}.0"}
    pins = map(Requirement, section["pip"])
    return {
        pin.name: str(pin.specifier).removeprefix("==")
        for pin in pins
        if pin.marker is None or pin.marker.evaluate(there)
    }
