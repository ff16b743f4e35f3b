"""A scenario: everything that defines a family of instances, one for each seed."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from psimbo.problems.loop import Between, Deviation, Loop
from psimbo.problems.outputs import LOADING_PER_VOLT
from psimbo.problems.signals import Clouds, Constant, File, Measured, Noise, Regulation, Signal
from psimbo.problems.task_keys import TaskKeys
from psimbo.schema import PerChannel, Section, listed

MAX_STEPS = 2_000_000
MAX_DERS = 1000
MAX_VALUES = 20_000_000  # steps × the largest dimension: 160 MB an array
SIMBENCH_SECONDS = 900.0  # from one of its samples to the next
_NONE = Constant(value=[0.0])
Kind = Literal["solar", "wind", "biomass", "hydro", "firm"]
Positive = Annotated[float, Field(gt=0.0)]
CIRCUIT = (".dss", ".txt")  # the endings of an OpenDSS master file's name
NETWORK_FILES = (".json", *CIRCUIT)


def is_circuit(network: str) -> bool:
    """Return whether `network` names an OpenDSS master file, by its ending in any letter case."""
    return network.lower().endswith(CIRCUIT)


def _index_or_name(value: Any) -> Any:
    """YAML reads the place 83.1 as a number."""
    if isinstance(value, float):
        return int(value) if value.is_integer() else str(value)
    return int(value) if isinstance(value, str) and re.fullmatch("0|[1-9][0-9]*", value) else value


Place = Annotated[int | str, BeforeValidator(_index_or_name)]
Places = Annotated[list[Place], BeforeValidator(listed)]


class Switching(Section):
    """Lines that go in or out of service, and switches that close or open, all at one step."""

    at: float = Field(0.5, gt=0.0, lt=1.0)  # of the horizon
    lines: Places = []  # by their indices in pandapower's tables, or their names in OpenDSS
    switches: Places = []

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.lines or self.switches):
            raise ValueError("it changes nothing: give `lines` or `switches`, or set it to null")
        for key, indices in (("lines", self.lines), ("switches", self.switches)):
            if len(set(indices)) < len(indices):
                raise ValueError(f"`{key}` repeats an index; give each once")
        return self


class Grid(Section):
    """A real feeder, which then sets the sizes, J, H and the limits. Powers are in kW."""

    network: str  # a built-in name, "simbench:CODE", a pandapower file or an OpenDSS one
    profiles: Literal["simbench", "signals"] = "simbench"
    ac: bool = False  # measure the PCC power by an AC power flow
    schedule: int = Field(
        16, ge=1
    )  # the reference is the idle PCC power, averaged over these steps
    upsample: int = Field(1, ge=1, le=3600)
    # Solar units to add, each as its place and its kW. That is a bus, perhaps with its phases.
    added_solar: list[tuple[Place, Positive]] = Field([], max_length=MAX_DERS)
    # Batteries to add, each as its place, its kW and its kWh.
    added_storage: list[tuple[Place, Positive, Positive]] = Field([], max_length=MAX_DERS)
    source_voltage: Positive | None = None  # p.u., in place of each external grid's own
    # What static generators are, by name or index, where their type and name mislead.
    kinds: dict[Annotated[str, BeforeValidator(str)], Kind] = {}
    switching: Switching | None = None
    regulators: Literal["fixed", "timed"] = "fixed"  # and switched capacitors, in OpenDSS

    def paths(self) -> list[str]:
        """The user's files that the network is made of."""
        if is_circuit(self.network):
            from psimbo.io.circuits import recall  # only a circuit's jobs depend on its reader

            return list(recall.script(self.network).paths)
        return [self.network] if self.network.lower().endswith(NETWORK_FILES) else []


class Voltage(Section):
    """Limits on a feeder's voltages and loadings, per unit. docs/voltage.md explains each key."""

    low: float = Field(0.95, gt=0.0)
    high: float = Field(1.05, gt=0.0)
    loading: float | None = Field(1.0, gt=0.0)  # of lines and transformers; null for no limit
    margin: float = 0.0  # by which controllers aim within the voltage limits
    reactive: float = Field(0.44, ge=0.0, lt=1.0)  # a unit's range of Q, over its rating
    reactive_cost: float = Field(0.2, gt=0.0)  # the weight of Q², beside 1 for the P given up
    storage: bool = True  # false keeps storage units idle

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.low + max(self.margin, 0.0) >= self.high - max(self.margin, 0.0):
            raise ValueError("`low` must be below `high`, with room for `margin` at both")
        if self.loading and LOADING_PER_VOLT * self.margin >= self.loading:
            raise ValueError(f"{LOADING_PER_VOLT:g} times `margin` must be below `loading`")
        return self


class Scenario(Section):
    """docs/configuration.md explains each key."""

    description: str = ""
    steps: int | None = Field(8640, ge=8, le=MAX_STEPS)  # null: as long as its files
    ders: int = Field(6, ge=1, le=MAX_DERS)
    pccs: int = Field(2, ge=1, le=MAX_DERS)
    beta: float = Field(1.0, gt=0.0)
    coupling: Literal["random", "identity"] = "random"  # H
    curvature: Literal["paper", "loose"] = "paper"  # U₁
    curvature_switches: bool = False
    preference_periods: int = Field(4, ge=1, le=1000)
    lower: PerChannel | None = None
    upper: PerChannel | None = None
    availability: Signal | None = None
    load: Signal = _NONE
    reference: Signal = _NONE
    noise: Deviation = 0.0
    start: Literal["zero", "optimum"] = "zero"
    grid: Grid | None = None
    voltage: Voltage | None = None
    loop: Loop = Loop()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, top in self.signals_by_key().items():
            for signal in top.measured():
                signal.serve(key)
        if self.steps is None and not self.measured():
            raise ValueError("`steps` can be null only when a signal comes from a file or an array")
        if (self.steps or 0) * self.ders > MAX_VALUES:
            raise ValueError(f"steps × ders is limited to {MAX_VALUES:,}; lower one of them")
        if self.voltage and not self.grid:
            raise ValueError("`voltage` needs a feeder: add `grid`")
        if len(sections := self.task_keys()) > 1:
            raise ValueError(f"a scenario has one task, so keep only one of {', '.join(sections)}")
        for keys in sections.values():
            keys.check_scenario(self)
        if self.grid and self.grid.added_storage and not self.device_keys("batteries"):
            raise ValueError("`grid.added_storage` needs `dispatch`, since only that has a charge")
        if self.grid and self.grid.switching and not self.voltage:
            raise ValueError("`grid.switching` needs limits on voltages: add `voltage: {}`")
        if self.grid:
            unused: dict[str, Any] = {"lower": self.lower, "upper": self.upper}
            if self.voltage:
                unused["reference"] = self.reference != _NONE
            if self.grid.profiles == "simbench":
                unused |= {"load": self.load != _NONE, "availability": self.availability}
            elif self.load == _NONE:
                raise ValueError(
                    "with `profiles: signals`, `load` must give the loads over nominal"
                )
            for key in (key for key, value in unused.items() if value):
                raise ValueError(
                    f"`{key}` has no effect here, since the feeder sets it; remove it, or make it "
                    + ("0" if key in ("load", "reference") else "null")
                )
            return self
        if self.pccs > self.ders:
            raise ValueError("`pccs` must not exceed `ders`")
        if self.lower and self.upper:
            if (np.resize(self.lower, self.ders) > np.resize(self.upper, self.ders)).any():
                raise ValueError("`lower` must not exceed `upper`")
        elif self.availability:
            raise ValueError("`availability` needs both `lower` and `upper`")
        return self

    def task_keys(self) -> dict[str, TaskKeys]:
        """Return the section of the scenario's task by the task's name, if the task has one."""
        return {name: value for name, value in self if isinstance(value, TaskKeys)}

    def device_keys(self, kind: str) -> Any:
        """Return the keys of this kind of device, or None if the scenario's task has no such."""
        return next((getattr(keys, kind, None) for keys in self.task_keys().values()), None)

    def signals_by_key(self) -> dict[str, Signal]:
        """Return the signal under each key that has one."""
        tops = {"load": self.load, "reference": self.reference, "availability": self.availability}
        for task, keys in self.task_keys().items():
            tops |= {f"{task}.{name}": signal for name, signal in keys.signals().items()}
        return {key: top for key, top in tops.items() if top}

    def signals(self) -> list[Any]:
        """Every signal in it, nested ones included."""
        return [signal for top in self.signals_by_key().values() for signal in top.walk()]

    def measured(self) -> list[Measured]:
        """Return the signals that come from files or arrays."""
        return [signal for signal in self.signals() if isinstance(signal, Measured)]

    def aligned(self, notes: list[str] | None = None) -> "Scenario":
        """Return the scenario with its measured series aligned by their times.

        `notes` gains all that was left out or assumed to that end.
        """
        if len(self.measured()) < 2:
            return self
        from psimbo.problems.alignment import align  # pandas is slow to import

        scenario = self.model_copy(deep=True)
        align(scenario.measured(), [] if notes is None else notes)
        return scenario

    def files(self) -> list[File]:
        """The signals that come from files."""
        return [signal for signal in self.signals() if isinstance(signal, File)]

    def paths(self) -> list[str]:
        """The user's files that it reads."""
        return [signal.path for signal in self.files()] + (self.grid.paths() if self.grid else [])

    def without_loop(self) -> "Scenario":
        """The same problem, less all that has no bearing on its optima."""
        loop = Loop(model_error=self.loop.model_error)  # it moves the point where the loop rests
        return self.model_copy(
            update={"description": "", "noise": 0.0, "start": "zero", "loop": loop}
        )

    def step_seconds(self) -> float:
        """By its files or its feeder's profiles. Other signals take a step a second."""
        if self.grid and self.grid.profiles == "simbench":
            return SIMBENCH_SECONDS / self.grid.upsample
        return min(self.file_seconds(), default=1.0)

    def file_seconds(self) -> set[float]:
        """The lengths of a step in its files."""
        return {signal.seconds() / signal.upsample for signal in self.measured()} - {0.0}

    def has_floor(self) -> bool:
        """Whether only the start and the switches are unforeseeable, so that they set a floor."""
        erratic = any(isinstance(s, Noise | Clouds | Regulation | Measured) for s in self.signals())
        return not (erratic or self.noise or self.loop.is_erratic() or self.grid)

    def draws_loop(self) -> bool:
        """Whether each seed draws some of its faults."""
        return any(isinstance(value, Between) for value in (self.noise, *dict(self.loop).values()))

    def sampling(self) -> str:
        """How its time series were sampled, for labels."""
        sources: list[Measured | Grid] = [*self.measured()]
        if self.grid and self.grid.profiles == "simbench":
            sources.append(self.grid)
        factor = max((1 if getattr(s, "hold", False) else s.upsample for s in sources), default=0)
        return {0: "synthetic", 1: "native rate"}.get(factor, f"interpolated x{factor}")
