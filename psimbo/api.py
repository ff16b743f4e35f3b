"""Run the suite's scenarios from Python, without Snakemake and without writing any file."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from psimbo.analysis import tables
from psimbo.analysis.parts.run import FinishedRun
from psimbo.analysis.table_kinds import UNCONTROLLED
from psimbo.arrays import Array
from psimbo.config import configuration, shipped, yaml_files
from psimbo.config.cases import AUTO_DELAY_SUFFIX, Case, Cases
from psimbo.errors import PowerFlowError
from psimbo.problems.given_arrays import convert_arrays
from psimbo.runner import algorithm_checks, trials, tuner
from psimbo.simulation import run
from psimbo.simulation.plant import Plant
from psimbo.solvers.interface.checks import checked_integer
from psimbo.solvers.names import BUILT_IN
from psimbo.tasks import metrics, preparation, series
from psimbo.tasks.results import list_table_kinds
from psimbo.tasks.scenario import signal_keys
from psimbo.tasks.task import InstanceSource

File = str | PathLike[str]
LAST_SEED = 2**32 - 1  # the largest seed that numpy's global generator accepts
_LOGGER = logging.getLogger("psimbo")


@dataclass(frozen=True)
class Result:
    """The result of one run of :func:`~psimbo.simulate`.

    Attributes
    ----------
    metrics : dict
        The run's row of ``runs.csv``, merged with its rows in the other tables that list single
        runs, such as ``voltage_runs.csv``. A metric that does not apply is NaN.
        ``metrics["status"]`` is ``"ok"``, ``"error"``, ``"diverged"``, ``"infeasible"`` or
        ``"power_flow_failed"``, and ``metrics["detail"]`` gives the cause of a failure.
    series : pandas.DataFrame
        A row for each step, with the columns that are listed below. The table is empty if the run
        stopped before its last step.
    notes : list of str
        What was assumed, ignored or changed while the files and the network were read.

    Notes
    -----
    ``series`` holds the true values, without measurement noise or delay. Powers are in kW and kvar.
    In a column's name, ``i`` stands for an index that counts from 0.

    ``set_point_i``, ``applied_i``, ``upper_i``
        The power that entry i of the set-point asked for, the power that the unit delivered, and
        the power that was available.
    ``rest_i``, ``error``
        ``rest_i`` is the rest point, at which the loop would settle if the step's conditions stayed
        constant. ``error`` is the Euclidean distance of the delivered powers from that point. In a
        dispatch scenario, the best dispatch in hindsight takes the place of the rest point. The
        error is 0 at a step where the search for the rest point did not converge.
    ``cost``
        The step's cost, as :class:`~psimbo.Model` defines it.
    ``pcc_i``, ``reference_i``
        The power at each point of common coupling (PCC) and its reference, if the scenario has an
        objective at the PCC.
    ``schedule``, ``charge_i``
        In a dispatch scenario, the scheduled import, and each battery's state of charge after the
        step as a fraction of its energy capacity.
    ``voltage_i``, ``loading_i``
        Each bus's voltage in p.u., and each rated branch's loading as a fraction of its rating, if
        the scenario has limits on these quantities. Buses and branches are in the order of
        pandapower's power flow, which merges any buses that are joined by a closed switch. An
        unbalanced feeder has names in place of the indices, as in ``voltage_83.1`` for phase 1 of
        bus 83.
    ``overvoltage``, ``undervoltage``, ``overload``
        In a scenario with voltage or loading limits, the amount by which the worst bus or branch
        violates its limit, in p.u. or as a fraction of the rating.
    ``phase`` and others
        The diagnostics that the algorithm records, if it has any.
    """

    metrics: dict[str, Any]
    series: pd.DataFrame
    notes: list[str] = field(default_factory=list)


def simulate(
    scenario: str,
    algorithm: str | type,
    *,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    config: File | None = None,
    **keys: Any,
) -> Result:
    """Run one algorithm on one seed of a scenario, exactly as the benchmark does.

    The algorithm runs in the calling process, with no time limit. If the algorithm fails, the
    result reports the failure as a status, and no exception is raised.

    Parameters
    ----------
    scenario : str
        The name of a shipped scenario, or of one that ``config`` defines. A scenario on a feeder
        needs the optional dependencies ``psimbo[grid]``, and a scenario on an OpenDSS circuit needs
        ``psimbo[opendss]``.
    algorithm : str or type
        An algorithm's name as in a configuration, ``"file.py:Class"``, ``"package.module:Class"``,
        or a class. If the algorithm's definition asks for tuning, the algorithm is tuned first,
        which takes many runs. A file or module is imported afresh for each run. A class object is
        not imported afresh, so it must keep a run's state on ``self`` and not in class attributes.
    seed : int, default 0
        The random seed that determines the problem instance, the noise and the faults of the
        control loop, such as lost measurements.
    options : mapping, optional
        Options of the algorithm. They override both the options in its definition and the options
        chosen by tuning.
    config : str or path-like, optional
        A configuration file, or the name of a shipped configuration such as ``"voltage"``.
    **keys
        Any keys of a scenario, such as ``steps=600`` or ``loop={"delay": 3}``. They are merged into
        the scenario's definition as they would be in a configuration file. If a signal such as
        ``load`` is given as an array or a pandas object, it is read as a time series.

    Returns
    -------
    Result
        The run's ``metrics``, its time ``series``, and the ``notes`` on its input. Each note is
        also logged once, as a warning on the logger ``psimbo``.

    Raises
    ------
    ValueError
        If an argument, the configuration or an input file is invalid.

    See Also
    --------
    make_plant : Step a scenario from your own loop.

    Examples
    --------
    >>> import psimbo
    >>> result = psimbo.simulate("paper", "pogd", seed=3, steps=200, loop={"delay": 2})
    >>> result.metrics["status"]
    'ok'
    >>> len(result.series)
    200
    >>> round(float(result.series["error"].sum() / result.metrics["cumulative_error"]), 6)
    1.0
    """
    seed = checked_integer("seed", seed, 0, LAST_SEED)
    case = _build_case(scenario, algorithm, config, keys)
    case = replace(case, options=case.options | dict(options or {}))
    algorithm_checks.check_and_describe([case])
    settings, source = case.settings(None), preparation.source(case.scenario)
    with threadpool_limits(1):  # one thread, so that rounding is the same as in the workflow
        instance = source.generate(seed)
        notes = source.notes()
        _log_notes(notes)
        optimum = preparation.reference(instance)
        picked = tuner.tune(settings, source)["picked"] if case.candidates else {}
        trial = trials.Trial(case.options | picked | dict(options or {}), seed, instance, optimum)
        outcome, record = trials.run(settings, trial)
    table = pd.DataFrame()
    if outcome.trace:
        table = series.tabulate_steps(
            FinishedRun(instance, optimum, outcome.trace), outcome.diagnostics
        )
    return Result(_metrics_row(case, seed, record), table, notes)


def make_plant(
    scenario: str, *, seed: int = 0, local: bool = False, config: File | None = None, **keys: Any
) -> "ScoredPlant":
    """Build a scenario's simulated plant for one seed, so that your own loop can step it.

    Parameters
    ----------
    scenario : str
        The name of a shipped scenario, or of one that ``config`` defines. A scenario on a feeder
        needs the optional dependencies ``psimbo[grid]``, and a scenario on an OpenDSS circuit needs
        ``psimbo[opendss]``.
    seed : int, default 0
        The random seed that determines the problem instance, the noise and the faults of the
        control loop, such as lost measurements.
    local : bool, default False
        Whether the controller runs inside the units, as ``droop`` does in the benchmark. Faults of
        the communication link, such as delay, then do not apply. Such a controller also gets time
        to settle: a scenario's step that is longer than a second is divided into up to 30 calls of
        ``step``.
    config : str or path-like, optional
        A configuration file, or the name of a shipped configuration such as ``"voltage"``.
    **keys
        Any keys of a scenario, such as ``steps=600`` or ``loop={"delay": 3}``. They are merged into
        the scenario's definition as they would be in a configuration file. If a signal such as
        ``load`` is given as an array or a pandas object, it is read as a time series.

    Returns
    -------
    ScoredPlant
        The plant. Call its ``reset`` method to get the first measurement.

    Raises
    ------
    ValueError
        If an argument, the configuration or an input file is invalid.

    See Also
    --------
    simulate : Run a whole scenario in one call.
    make_controller : Build a controller for the plant's model.

    Notes
    -----
    Stepping the plant gives the same result as the benchmark, with two exceptions:

    - The benchmark runs ``droop`` and ``no_control`` inside the units, with no communication link.
      Pass ``local=True`` to get the plant that ``droop`` runs on.
    - The benchmark lets ``prediction_correction`` query the true cost, except in a dispatch
      scenario. In your loop it gets the cost that its model and the measurements imply. The two are
      equal if the model is right, the grid is linear and no measurement is lost.

    Examples
    --------
    >>> import psimbo
    >>> plant = psimbo.make_plant("paper", seed=3, steps=200, loop={"delay": 3})
    >>> controller = psimbo.make_controller("pogd", plant.model, x0=plant.x0)
    >>> measurement = plant.reset()
    >>> while not plant.done:
    ...     measurement = plant.step(controller.act(measurement))
    >>> plant.metrics()["status"], len(plant.series()), plant.faults.delay
    ('ok', 200, 3)
    """
    return PlantFactory(scenario, config, keys).make(seed, local)


class PlantFactory:
    """A factory for the plants of one scenario, which loads the scenario's network only once."""

    def __init__(self, scenario: str, config: File | None, keys: Mapping[str, Any]) -> None:
        self._case = replace(_build_case(scenario, UNCONTROLLED, config, keys), algorithm="")
        self._source = preparation.source(self._case.scenario)
        self._logged: set[str] = set()

    def make(self, seed: int, local: bool = False) -> "ScoredPlant":
        """Return the plant of this seed, and log the notes that have not been logged yet."""
        seed = checked_integer("seed", seed, 0, LAST_SEED)
        plant = ScoredPlant(self._case, self._source, seed, local)
        _log_notes([note for note in plant.notes if note not in self._logged])
        self._logged.update(plant.notes)
        return plant


class ScoredPlant(Plant):
    """A simulated microgrid that takes set-points, returns measurements, and computes metrics.

    Get one from :func:`~psimbo.make_plant`. Call :meth:`reset`, and then :meth:`step` until
    ``done`` is true. :meth:`metrics` and :meth:`series` then describe the run.

    A running plant can be pickled or copied with :func:`copy.deepcopy`, and the copy continues
    exactly as the original would. If the plant is an OpenDSS circuit, copying it solves all its
    past power flows again.

    Attributes
    ----------
    model : Model
        What a controller is told about the plant, including the scenario's model errors.
    faults : Faults
        The values of the scenario's ``loop`` keys for this seed, such as ``faults.delay``. If the
        scenario gives a range for a key, this is the value that was drawn from the range.
    notes : list of str
        What was assumed, ignored or changed while the files and the network were read.
    steps : int
        The number of steps in the run. :meth:`reset` applies step 0, so 600 steps require 599 calls
        of :meth:`step` if ``loop.period`` is 1.
    k : int
        The index of the step that was applied last, or -1 before the first :meth:`reset`.
    done : bool
        Whether the run has reached its end.
    """

    def __init__(self, case: Case, source: InstanceSource, seed: int, local: bool) -> None:
        self._case, self._seed, scenario = case, seed, case.scenario
        self._instance = instance = source.generate(seed)
        self.notes = source.notes()
        # The optimum is slow to compute, so it is computed here only if the run starts from it.
        optimum = self._optimum if scenario.start == "optimum" else {}
        x0 = run.starting_point(scenario.start, instance, optimum)
        super().__init__(
            instance, x0, scenario.loop.drawn(seed, scenario.noise), seed, local, local
        )

    def metrics(self) -> dict[str, Any]:
        """Return the metrics of the finished run, as the benchmark computes them.

        Returns
        -------
        dict
            The entries of ``Result.metrics``, without the algorithm's name. The entries that come
            from a controller's diagnostics are NaN, because the plant has no access to the
            controller.

        Raises
        ------
        ValueError
            If the plant is not yet ``done``.
        """
        outcome, has_floor = (
            run.classify_run(self.trace(), self._optimum),
            self._case.scenario.has_floor(),
        )
        record = metrics.record(outcome, self._instance, self._optimum, has_floor)
        return {
            k: v
            for k, v in _metrics_row(self._case, self._seed, record).items()
            if k != "algorithm"
        }

    def series(self) -> pd.DataFrame:
        """Return the time series of the finished run.

        Returns
        -------
        pandas.DataFrame
            A row for each step, with the columns of ``Result.series`` except for a controller's
            diagnostics.

        Raises
        ------
        ValueError
            If the plant is not yet ``done``.
        """
        return series.tabulate_steps(FinishedRun(self._instance, self._optimum, self.trace()), {})

    @property
    def lowest(self) -> Array:
        """The lowest value that each entry of the set-point can take, in kW or kvar."""
        lower, feeder = self._instance.lower, self._case.scenario.grid
        # On a feeder, a unit's minimum power drops to the available power when that is less.
        return np.asarray(lower.min(axis=0, initial=0.0) if feeder else lower[0])

    @cached_property
    def _optimum(self) -> dict[str, Array]:
        """The solution that the run is measured against, computed on first use."""
        with threadpool_limits(1):
            reference = preparation.reference(self._instance)
        if "failure" in reference:
            raise PowerFlowError(f"the loop has no point to rest at: {reference['failure']}")
        return reference


def _log_notes(notes: list[str]) -> None:
    for note in notes:
        _LOGGER.warning(note)


def _build_case(
    scenario: str, algorithm: str | type, file: File | None, keys: Mapping[str, Any]
) -> Case:
    """Return the case (one algorithm on one scenario) for the arguments of `simulate`."""
    path = shipped.path(str(file)) if file else None
    layers = [yaml_files.read(path)] if path else []
    defined = configuration.load(*layers)
    if "extends" not in keys:
        configuration.lookup(defined.scenario_definitions, scenario, "scenario", "scenario")
    overrides: dict[str, Any] = {
        "scenarios": [scenario],
        "sweeps": [],
        "ablation": {"variants": []},
    }
    overrides["scenario_definitions"] = {
        scenario: {**convert_arrays(keys, signal_keys()), "leave_out": []}
    }
    if "steps" in keys:
        overrides["steps"] = None  # otherwise the configuration's `steps` would override the key

    name = str(algorithm)
    # For a user's class, the case is first built for the algorithm `no_control`, which is then
    # replaced by the class. A name with the suffix _auto stands for the algorithm without that
    # suffix, run with the option `delay: auto`.
    is_users_class = isinstance(algorithm, type) or ":" in name
    finds_delay = name.endswith(AUTO_DELAY_SUFFIX) and name not in {
        *BUILT_IN,
        *defined.algorithm_definitions,
    }
    base = (
        UNCONTROLLED
        if is_users_class
        else name.removesuffix(AUTO_DELAY_SUFFIX if finds_delay else "")
    )
    overrides["algorithms"] = [base]
    # Unused scenarios are not validated, because other scenarios may extend this one, and `keys`
    # need not be valid for them.
    cases = Cases(
        configuration.load(*layers, overrides, unused_too=False), [path.parent] if path else []
    )
    case = next(case for case in cases.suite if case.algorithm == base)
    if is_users_class:
        name = algorithm.__name__ if isinstance(algorithm, type) else re.sub(".*:", "", name)
        return replace(case, algorithm=name, solver=algorithm, options={})  # type: ignore[arg-type]
    return replace(
        case, algorithm=name, options=case.options | ({"delay": "auto"} if finds_delay else {})
    )


def _metrics_row(case: Case, seed: int, record: Mapping[str, Any]) -> dict[str, Any]:
    """Merge a run's rows from all result tables into one row, omitting `tables.STUDY_KEYS`."""
    row = tables.tabulate_run(case.described(), seed, record, list_table_kinds())
    return {name: value for name, value in row.items() if name not in tables.STUDY_KEYS}
