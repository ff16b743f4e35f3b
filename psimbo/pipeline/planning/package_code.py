"""Find the files of psimbo that can affect a job's result. They are found by following imports.

An import at the top of a file is always followed. An import inside a function is followed too,
unless it leads to an optional part that the job's scenario does not use. A test runs a job of every
stage, and fails if the job loads a module that was not found here.
"""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from psimbo.config import packages
from psimbo.grid.importers import catalogue
from psimbo.home import PACKAGE
from psimbo.pipeline.jobs.code_digests import read_code
from psimbo.pipeline.jobs.sources import Sources
from psimbo.problems.scenario import Scenario
from psimbo.tasks.names import TASK_NAMES
from psimbo.tasks.registry import task_of_scenario

# These modules only deliver a job to its stage, or list names. They cannot change a result.
UNHASHED_MODULES = frozenset(
    {
        "psimbo",
        "psimbo.home",
        "psimbo.pipeline.jobs.job",
        "psimbo.runner.stopping",
        "psimbo.solvers.names",
        "psimbo.tasks.names",
    }
)
# Maps each optional part of psimbo to the prefixes of the names of its modules.
OPTIONAL_PARTS = {
    "measured series": ("psimbo.io.measurements", "psimbo.problems.alignment"),
    "feeder": ("psimbo.grid", "psimbo.tasks.tracking.feeders", "psimbo.tasks.tracking.stationary"),
    "circuit": (
        "psimbo.io.circuits",
        "psimbo.grid.importers.opendss",
        "psimbo.grid.power_flow.circuit_flow",
    ),
}
# Maps each stage to the modules that it loads from a task's folder at run time. No import statement
# shows these modules. A stage that aggregates the results loads them from every task's folder.
TASK_MODULES = {
    "instances": ("problem",),
    "optima": ("reference",),
    "tune": ("problem", "reference", "metrics"),
    "runs": ("metrics",),
    "summary": ("tables",),
    "figures": ("tables", "report"),
    "html_report": ("tables", "report"),
}
# Maps a module to the glob pattern of the data files that it reads from the package.
DATA_FILES = {
    "psimbo.reporting.templates": "**/*.j2",
    "psimbo.grid.importers.opendss.circuit": "grid/importers/opendss/*.dss",
}


def of_stage(stage: str, conda: bool, scenario: Scenario | None = None) -> Sources:
    """Return the code and libraries that a stage uses for `scenario`, or in general if None.

    If `conda` is true, the libraries' versions are those of the conda environment in which jobs
    run.
    """
    if scenario is None:
        return _of_stage(stage, conda, TASK_NAMES, (), "")
    extra = catalogue.required_extra(scenario.grid.network) if scenario.grid else ""
    used = {"measured series": scenario.measured(), "feeder": extra, "circuit": extra == "opendss"}
    parts = tuple(part for part, is_used in used.items() if is_used)
    return _of_stage(stage, conda, (task_of_scenario(scenario).name,), parts, extra)


@cache
def _of_stage(
    stage: str, conda: bool, tasks: tuple[str, ...], parts: tuple[str, ...], extra: str
) -> Sources:
    """Return the code and the libraries that a stage uses for these tasks and optional parts.

    `extra` names the group of optional dependencies that the network requires, such as "opendss".
    """
    roots = [
        f"psimbo.tasks.{task}.{name}" for task in tasks for name in TASK_MODULES.get(stage, ())
    ]
    files = follow_imports([f"psimbo.pipeline.jobs.stages.{stage}", *roots], parts)
    libraries = [*packages.NUMERICAL, *packages.EXTRAS.get(extra, ())]
    if any(file.parent.name == "reporting" for file in files):
        libraries += packages.DRAWING
    return Sources.of_files(files, versions=packages.versions(libraries, conda))


def follow_imports(modules: Iterable[str], parts: Iterable[str] = ()) -> set[Path]:
    """Return the files of `modules`, and of every psimbo module that they import in turn.

    `parts` names the optional parts that are in use.
    """
    unused = tuple(
        start for part in OPTIONAL_PARTS.keys() - parts for start in OPTIONAL_PARTS[part]
    )
    files: set[Path] = set()
    pending, seen = list(modules), set(UNHASHED_MODULES)
    while pending:
        if (module := pending.pop()) in seen or not (file := _file_of(module)):
            continue
        seen.add(module)
        files.add(file)
        files.update(PACKAGE.glob(DATA_FILES[module]) if module in DATA_FILES else ())
        code = read_code(file)
        pending += [module.rpartition(".")[0], *code.imports]
        pending += (name for name in code.late_imports if not name.startswith(unused))
    return files


@cache
def _file_of(module: str) -> Path | None:
    """Return the file of a module of psimbo, or None if the name is of something else."""
    top, *inner = module.split(".")
    path = PACKAGE.joinpath(*inner)
    candidates = (path.with_suffix(".py"), path / "__init__.py") if top == "psimbo" else ()
    # Require a lower-case name. File names on macOS ignore case, so `from a import Solver` would
    # otherwise match solver.py.
    return next((file for file in candidates if module.islower() and file.is_file()), None)
