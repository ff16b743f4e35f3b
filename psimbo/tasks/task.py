"""Define what a task consists of. A task's folder holds these modules:

    __init__.py    `TASK`, a `Task`, with the class of its configuration keys
    problem.py     `build_instances(scenario)`, which returns an `InstanceSource`
    reference.py   `solve(instance)`, which returns what a run is measured against
    metrics.py     `measure(run)`, which returns one run's metrics
    tables.py      `TABLES`, a `TaskTables`: the columns of its tables, and its ranking
    report.py      optional: `figures(study, traces)` and `section(study)`

Each module is imported only when it is needed, so editing a task's tables or report reruns no
simulation. An instance is the problem that a scenario and a seed produce.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Protocol, cast

from psimbo.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from psimbo.analysis.parts.run import FinishedRun
    from psimbo.analysis.task_tables import TaskTables
    from psimbo.problems.instance import Instance
    from psimbo.problems.scenario import Scenario
    from psimbo.problems.task_keys import TaskKeys
    from psimbo.reporting.study import ReportSection, Study, Traces


class InstanceSource(Protocol):
    """Generates the instances of one scenario. It loads the scenario's network only once."""

    def generate(self, seed: int) -> "Instance":
        """Return the instance of this seed. The same seed always gives the same instance."""

    def describe(self) -> dict[str, Any]:
        """Return the description that is stored beside the instances.

        The description holds the table of the network's elements, and the key `notes`. The notes
        say what was assumed, ignored or changed in the network and the seeds generated so far.
        """

    def notes(self) -> list[str]:
        """Return notes on what was assumed, ignored or changed. Each new seed may add notes."""


class ProblemModule(Protocol):
    """A task's problem.py."""

    def build_instances(self, scenario: "Scenario") -> InstanceSource:
        """Return the object that generates this scenario's instances."""


class ReferenceModule(Protocol):
    """A task's reference.py."""

    def solve(self, instance: "Instance") -> dict[str, Any]:
        """Return the arrays that a run is measured against.

        `x` must have a row of set-points for each step. With `start: optimum`, a run begins at the
        first row. If a power flow fails, return only `failure`, with the reason as text.
        """


class MetricsModule(Protocol):
    """A task's metrics.py. It may also have `series(run)`, for more columns in `result.series`."""

    def measure(self, run: "FinishedRun") -> dict[str, Any]:
        """Return the numbers and arrays that are stored for one run.

        The entry `score` is the number that tuning minimises.
        """


class ReportModule(Protocol):
    """A task's report.py."""

    def figures(self, study: "Study", traces: "Traces") -> Iterator[tuple[str, "Figure"]]:
        """Yield each figure with the name of its file."""

    def section(self, study: "Study") -> "ReportSection | None":
        """Return the task's section of the report, or None if it has nothing to show."""


@dataclass(frozen=True)
class Task:
    """The declaration of one task.

    Attributes:
        name: The name of the task's folder, of its section in a scenario, and of its tables.
        version: A number that is increased whenever the task's results are changed on purpose.
        description: A sentence that says what the controller is to achieve.
        example: The definition of one scenario of this task. The tests that every task must pass
            use this scenario.
        keys: The class of the task's section in a scenario. If `keys` is not None, each of the
            task's instances must hold at least one array in `instance.parts[name]`.
        has_rest_point: Whether runs are measured against the rest point, which is the set-point at
            which the loop would settle. If so, the runs have a tracking error, and also appear in
            runs.csv and summary.csv.
    """

    name: str
    version: int
    description: str
    example: Mapping[str, Any]
    keys: "type[TaskKeys] | None" = None
    has_rest_point: bool = False

    @property
    def problem(self) -> ProblemModule:
        return cast(ProblemModule, self._module("problem"))

    @property
    def reference(self) -> ReferenceModule:
        return cast(ReferenceModule, self._module("reference"))

    @property
    def metrics(self) -> MetricsModule:
        return cast(MetricsModule, self._module("metrics"))

    @property
    def tables(self) -> "TaskTables":
        return cast("TaskTables", self._module("tables").TABLES)

    @property
    def report(self) -> ReportModule | None:
        """The task's report.py, or None. A task without one gets a plain table in the report."""
        exists = find_spec(f"psimbo.tasks.{self.name}.report")
        return cast(ReportModule, self._module("report")) if exists else None

    def series(self, run: "FinishedRun") -> dict[str, Array]:
        """Return the task's own columns of `result.series`, each with a value for every step."""
        return dict(getattr(self.metrics, "series", lambda run: {})(run))

    def _module(self, name: str) -> Any:
        return import_module(f"psimbo.tasks.{self.name}.{name}")
