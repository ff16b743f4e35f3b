"""The configuration keys of a scenario. A scenario defines one problem for each random seed."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from psimbo.problems.loop import Between, Deviation, Loop
from psimbo.problems.outputs import LOADING_PER_VOLT
from psimbo.problems.signals import Clouds, Constant, File, Measured, Noise, Regulation, Signal
from psimbo.problems.task_keys import TaskKeys
from psimbo.schema import PerChannel, Section, listed

# A scenario beyond these limits would not fit into memory, so it is refused before any job starts.
MAX_STEPS = 2_000_000
MAX_DERS = 1000
MAX_VALUES = 20_000_000  # the most entries (160 MB) of an array with a row for each step
SIMBENCH_SECONDS = 900.0  # the sampling interval of SimBench's profiles
_ZERO_SIGNAL = Constant(value=[0.0])
Kind = Literal["solar", "wind", "biomass", "hydro", "firm"]  # the kind of a generator
Positive = Annotated[float, Field(gt=0.0)]
CIRCUIT_SUFFIXES = (".dss", ".txt")  # the suffixes of an OpenDSS master file
NETWORK_FILES = (".json", *CIRCUIT_SUFFIXES)  # the suffixes of all files that hold a network


def is_circuit(network: str) -> bool:
    """Return whether `network` names an OpenDSS master file, by its ending in any letter case."""
    return network.lower().endswith(CIRCUIT_SUFFIXES)


def _index_or_name(value: Any) -> Any:
    """Return `value` as an int if it is an element's index, or as text if it is a name.

    YAML reads a name such as 83.1, which means phase 1 of bus 83, as a float, so such a float is
    turned back into text.
    """
    if isinstance(value, float):
        return int(value) if value.is_integer() else str(value)
    return int(value) if isinstance(value, str) and re.fullmatch("0|[1-9][0-9]*", value) else value


# A bus, a line or a switch, given by its index or by its name.
Place = Annotated[int | str, BeforeValidator(_index_or_name)]
Places = Annotated[list[Place], BeforeValidator(listed)]


class Switching(Section):
    """A change of the feeder's topology during the run. All elements change at the same step.

    From that step on, the changed network is used both for the power flow and for the optima
    against which a run is measured. The controller is not told, and keeps the original network's
    sensitivities. The same buses must be supplied before and after the change.
    """

    at: float = Field(
        default=0.5,
        gt=0.0,
        lt=1.0,
        description="The time of the change, as a fraction of the horizon.",
    )
    lines: Places = Field(
        default=[],
        description="The lines that change state, as indices in pandapower's `line` table or as "
        "names of an OpenDSS circuit's Line elements. Each goes into service if it was out of "
        "service, and the other way round.",
    )
    switches: Places = Field(
        default=[],
        description="The switches that change state, as indices in pandapower's `switch` table. "
        "Each closes if it was open, and opens if it was closed. A switch between two buses needs "
        "a `z_ohm` above 0, since pandapower would otherwise merge the buses.",
    )

    @model_validator(mode="after")
    def _check_elements(self) -> Self:
        if not (self.lines or self.switches):
            raise ValueError("it changes nothing: give `lines` or `switches`, or set it to null")
        for key, indices in (("lines", self.lines), ("switches", self.switches)):
            if len(set(indices)) < len(indices):
                raise ValueError(f"`{key}` repeats an index; give each once")
        return self


class Grid(Section):
    """A distribution feeder, which takes the place of the randomly drawn microgrid.

    The feeder sets the numbers of DERs and PCCs, the sensitivities J and H, and the DERs' limits.
    Powers are in kW. A positive set-point injects power, and a positive power at a PCC is an
    import.
    """

    network: str = Field(
        description="The network: `case33bw`, `cigre_mv`, `mv_oberrhein`, `simbench:CODE` for a "
        "low- or medium-voltage SimBench grid, or the path of a file from `pandapower.to_json`. A "
        "scenario with `voltage` can also use an unbalanced network: `european_lv`, `rural_mv`, or "
        "the path of an OpenDSS master file (`.dss`)."
    )
    profiles: Literal["simbench", "signals"] = Field(
        default="simbench",
        description="The source of the loads' and the generators' time series. With `simbench`, "
        "they are SimBench's profiles, which cover one year at 15 minutes a sample; the seed picks "
        "the first day, and an element without a profile of its own is assigned one of SimBench's. "
        "With `signals`, they are the scenario's `load` and `availability`.",
    )
    ac: bool = Field(
        default=False,
        description="Whether the PCC power is measured by an AC power flow at every step, and not "
        "by the linear model. The gradient still uses the linear sensitivity J. A scenario with "
        "`voltage` always has an AC power flow.",
    )
    schedule: int = Field(
        default=16,
        ge=1,
        description="The PCCs' reference is a centred moving average, and this key is its length "
        "in steps. The average is taken of the PCC power that would flow with every DER at its "
        "preferred set-point, so the DERs are asked to smooth the power exchanged with the "
        "upstream grid. It has no effect in a scenario with `voltage`.",
    )
    upsample: int = Field(
        default=1,
        ge=1,
        le=3600,
        description="The number of steps for each 15-minute sample of SimBench's profiles. Above "
        "1, the profiles are interpolated linearly, and the results are labelled as interpolated.",
    )
    added_solar: list[tuple[Place, Positive]] = Field(
        default=[],
        max_length=MAX_DERS,
        description="The solar units to add to the network, each as `[bus, kW]`. The bus must be "
        "supplied. In an unbalanced network a phase can be written after the bus, as in `83.1` or "
        "`83.a`. Without a phase, the unit is on all the bus's phases. In OpenDSS, `83.1.2` "
        "connects the unit between two phases.",
    )
    added_storage: list[tuple[Place, Positive, Positive]] = Field(
        default=[],
        max_length=MAX_DERS,
        description="The batteries to add to the network, each as `[bus, kW, kWh]`, with the bus "
        "written as in `added_solar`. The scenario needs `dispatch`, since only that task models a "
        "state of charge.",
    )
    source_voltage: Positive | None = Field(
        default=None,
        description="The voltage of the feeder's source in p.u., which replaces each external "
        "grid's `vm_pu`. With null, the network's value is kept.",
    )
    kinds: dict[Annotated[str, BeforeValidator(str)], Kind] = Field(
        default={},
        description="A mapping from a generator's name or index to its kind, as in "
        "`{Mill: hydro, 4: firm}`. The kind decides which profile a generator follows, and a "
        "`firm` one is always available. The kind of any other generator is inferred from its type "
        "or its name.",
    )
    switching: Switching | None = Field(
        default=None,
        description="A change of the network's topology during the run. The scenario needs "
        "`voltage`. With null, the topology stays the same.",
    )
    regulators: Literal["fixed", "timed"] = Field(
        default="fixed",
        description="How the voltage regulators and switched capacitors of an OpenDSS circuit "
        "behave. They start in the positions at which they would settle with the first step's "
        "loads and no generation. With `fixed` they keep those positions, and with `timed` each "
        "RegControl and CapControl acts after its time delays. The controller's model always "
        "assumes fixed taps.",
    )

    def paths(self) -> list[str]:
        """Return the paths of the user's files that define the network, the master file first."""
        if is_circuit(self.network):
            from psimbo.io.circuits import recall  # only a circuit's jobs depend on its reader

            return list(recall.script(self.network).paths)
        return [self.network] if self.network.lower().endswith(NETWORK_FILES) else []


class Voltage(Section):
    """The limits on a feeder's voltages and loadings, and the DERs' means of keeping within them.

    Each DER sets its active power P and its reactive power Q, and an AC power flow gives the
    voltages and the loadings. The scenario's limits replace any that the network's file states.
    """

    low: float = Field(
        default=0.95, gt=0.0, description="The lower limit on the bus voltages, in p.u."
    )
    high: float = Field(
        default=1.05, gt=0.0, description="The upper limit on the bus voltages, in p.u."
    )
    loading: float | None = Field(
        default=1.0,
        gt=0.0,
        description="The limit on the current of each rated line and transformer, as a multiple of "
        "its rating. With null, loadings are not limited.",
    )
    margin: float = Field(
        default=0.0,
        description="The safety margin in p.u. by which controllers aim inside the voltage limits. "
        "For loadings, they aim at `loading` − 10 · `margin`. Violations are still measured "
        "against the true limits.",
    )
    reactive: float = Field(
        default=0.44,
        ge=0.0,
        lt=1.0,
        description="The reactive power that a unit can inject or absorb, as a fraction of its "
        "rating. If the network gives the unit's limits on Q, those limits apply instead. With 0, "
        "units have no reactive power.",
    )
    reactive_cost: float = Field(
        default=0.2,
        gt=0.0,
        description="The weight of ½Q² in the cost, with Q in kvar. For comparison, the weight of "
        "½ΔP² is 1, where ΔP is the curtailed active power in kW.",
    )
    storage: bool = Field(
        default=True,
        description="Whether the network's storage units are controlled. With false they stay "
        "idle. Their state of charge is modelled only in a scenario with `dispatch`. In other "
        "scenarios only their power is limited.",
    )

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.low + max(self.margin, 0.0) >= self.high - max(self.margin, 0.0):
            raise ValueError("`low` must be below `high`, with room for `margin` at both")
        if self.loading and LOADING_PER_VOLT * self.margin >= self.loading:
            raise ValueError(f"{LOADING_PER_VOLT:g} times `margin` must be below `loading`")
        return self


class Scenario(Section):
    """A family of problems. Each seed draws one of them, which is called an instance.

    Without ``grid``, the problem is the paper's. At each step k, the DERs' set-points x are to
    minimise this cost within their limits::

        (β/2) ‖J x + H w(k) - y_ref(k)‖² + xᵀ U₁ x + xᵀ u₂(k) + u₃(k)

    J x + H w is the power at the points of common coupling (PCCs), w is the uncontrollable load,
    and the last three terms are the preferences of the DERs' owners. The seed draws J, H, U₁, u₂
    and u₃.

    Some keys hold a list with a number for each DER, or for each channel (component) of a signal. A
    list that is too short is repeated, so a single number applies to every DER or channel.
    """

    description: str = Field(
        default="",
        description="The text that introduces the scenario in the report. It is not inherited "
        "through `extends`.",
    )
    steps: int | None = Field(
        default=8640,
        ge=8,
        le=MAX_STEPS,
        description="The horizon, as a number of steps. With null, the run lasts until the first "
        "of the scenario's files and arrays ends. Steps times DERs is limited to 20,000,000.",
    )
    ders: int = Field(
        default=6,
        ge=1,
        le=MAX_DERS,
        description="The number of distributed energy resources (DERs), which are the controlled "
        "units. With `grid`, the feeder sets this number.",
    )
    pccs: int = Field(
        default=2,
        ge=1,
        le=MAX_DERS,
        description="The number of points of common coupling (PCCs), which must not exceed `ders`. "
        "With `grid`, the feeder sets this number.",
    )
    beta: float = Field(
        default=1.0,
        gt=0.0,
        description="The weight β of the term (β/2)‖y − y_ref‖² in the cost, where y is the power "
        "at the PCCs. A larger β favours tracking the reference over the owners' preferences.",
    )
    coupling: Literal["random", "identity"] = Field(
        default="random",
        description="The matrix H, which maps the loads to the power at the PCCs. With `random` it "
        "is symmetric with eigenvalues drawn from [1, 5], as in the paper. With `identity`, each "
        "channel of `load` adds directly to one PCC. With `grid`, the feeder sets H.",
    )
    curvature: Literal["paper", "loose"] = Field(
        default="paper",
        description="How the matrix U₁ of the owners' preferences is drawn. With `paper`, it is "
        "built so that the cost's Hessian has eigenvalues from 1 to 6 at the paper's sizes and β, "
        "as the paper states. With `loose`, its eigenvalues lie anywhere in (0, 1], which can make "
        "the problem ill-conditioned. It has no effect with `grid`.",
    )
    curvature_switches: bool = Field(
        default=False,
        description="Whether U₁, and so the cost's Hessian, also changes when the owners' "
        "preferences change from one set to the other. Otherwise only u₂ and u₃ change.",
    )
    preference_periods: int = Field(
        default=4,
        ge=1,
        le=1000,
        description="The number of equal periods into which the horizon is divided. The owners' "
        "preferences alternate between two sets from one period to the next, so with 1 they never "
        "change.",
    )
    lower: PerChannel | None = Field(
        default=None,
        description="The lower limit of each DER's power. With null, there is none. With `grid` "
        "it must be null, since the feeder sets the limits.",
    )
    upper: PerChannel | None = Field(
        default=None,
        description="The upper limit of each DER's power, which is its rating. With null, there is "
        "none. With `grid` it must be null, since the feeder sets the limits.",
    )
    availability: Signal | None = Field(
        default=None,
        description="A signal from 0 to 1 with a channel for each DER, so that the DER's upper "
        "limit is `lower` + `availability` · (`upper` − `lower`). On a feeder with `profiles: "
        "signals`, it is each solar or wind unit's available power as a fraction of its rating. "
        "Values outside the range are clipped with a note, but measured data that exceed 2 or are "
        "mostly negative are refused. With null, the DERs are fully available, or follow the "
        "feeder's SimBench profiles.",
    )
    load: Signal = Field(
        default=_ZERO_SIGNAL,
        description="The uncontrollable load w, as a signal with a channel for each PCC. On a "
        "feeder with `profiles: signals` it is required, and gives each load as a multiple of its "
        "nominal power. With `profiles: simbench` it must be 0.",
    )
    reference: Signal = Field(
        default=_ZERO_SIGNAL,
        description="The power y_ref that the PCCs are to track, as a signal with a channel for "
        "each PCC. On a feeder it is in kW, and is added to the moving average that "
        "`grid.schedule` defines. With `voltage` it must be 0.",
    )
    noise: Deviation = Field(
        default=0.0,
        description="The standard deviation of the white noise on the measured PCC power, in the "
        "unit of that power. With `voltage`, it is the noise on each measured voltage and loading "
        "in p.u. With `dispatch`, the noise of the PCC meter is `noise` times the units' total "
        "rating. With `{between: [low, high]}`, each seed draws a value.",
    )
    start: Literal["zero", "optimum"] = Field(
        default="zero",
        description="The first set-point. With `zero` it is the feasible point nearest to zero. "
        "With `optimum` it is the first step's optimum, so that there is no initial transient.",
    )
    grid: Grid | None = Field(
        default=None,
        description="A balanced or unbalanced feeder, which sets the DERs, their limits, the PCCs, "
        "J and H. With null, the microgrid is drawn at random as in the paper.",
    )
    voltage: Voltage | None = Field(
        default=None,
        description="The limits on the feeder's voltages and loadings, which the controller must "
        "hold. It needs `grid`, and `{}` selects the default limits. With null, the task is to "
        "track the reference at the PCCs.",
    )
    loop: Loop = Field(
        default=Loop(),
        description="The faults of the control loop, such as delay, packet loss, the units' lag "
        "and errors in the controller's model. By default the loop is ideal.",
    )

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        """Tell each measured signal which key holds it, and refuse keys that conflict."""
        for key, root in self.signals_by_key().items():
            for signal in root.measured():
                signal.set_scenario_key(key)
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
            raise ValueError("`grid.added_storage` needs `dispatch`, which models the charge")
        if self.grid and self.grid.switching and not self.voltage:
            raise ValueError("`grid.switching` needs limits on voltages: add `voltage: {}`")
        if self.grid:
            set_by_feeder: dict[str, Any] = {"lower": self.lower, "upper": self.upper}
            if self.voltage:
                set_by_feeder["reference"] = self.reference != _ZERO_SIGNAL
            if self.grid.profiles == "simbench":
                set_by_feeder["load"] = self.load != _ZERO_SIGNAL
                set_by_feeder["availability"] = self.availability
            elif self.load == _ZERO_SIGNAL:
                raise ValueError(
                    "with `profiles: signals`, `load` must give the loads over nominal"
                )
            for key in (key for key, is_given in set_by_feeder.items() if is_given):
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
        """Return {task's name: task's keys}, or {} if the task has no keys of its own."""
        return {name: value for name, value in self if isinstance(value, TaskKeys)}

    def device_keys(self, kind: str) -> Any:
        """Return the keys for this kind of device, or None if the task has no such devices."""
        return next((getattr(keys, kind, None) for keys in self.task_keys().values()), None)

    def signals_by_key(self) -> dict[str, Signal]:
        """Map each key that holds a signal, such as "dispatch.signal", to that whole signal."""
        roots = {"load": self.load, "reference": self.reference, "availability": self.availability}
        for task, keys in self.task_keys().items():
            roots |= {f"{task}.{name}": signal for name, signal in keys.signals().items()}
        return {key: root for key, root in roots.items() if root}

    def signals(self) -> list[Any]:
        """Return all the scenario's signals, including the nested ones."""
        return [signal for root in self.signals_by_key().values() for signal in root.walk()]

    def measured(self) -> list[Measured]:
        """Return the signals that come from files or arrays."""
        return [signal for signal in self.signals() if isinstance(signal, Measured)]

    def aligned(self, notes: list[str] | None = None) -> "Scenario":
        """Return the scenario with its measured series aligned by their times.

        A sentence is appended to `notes` for everything that the alignment leaves out or assumes.
        """
        if len(self.measured()) < 2:
            return self
        from psimbo.problems.alignment import align  # pandas is slow to import

        scenario = self.model_copy(deep=True)
        align(scenario.measured(), [] if notes is None else notes)
        return scenario

    def files(self) -> list[File]:
        """Return the signals that come from files."""
        return [signal for signal in self.signals() if isinstance(signal, File)]

    def paths(self) -> list[str]:
        """Return the paths of all the user's files that the scenario reads."""
        return [signal.path for signal in self.files()] + (self.grid.paths() if self.grid else [])

    def without_loop(self) -> "Scenario":
        """Return a copy in which each key that does not affect the optima has its default value."""
        # The model error is kept, because it moves the equilibrium of the closed loop.
        loop = Loop(model_error=self.loop.model_error)
        return self.model_copy(
            update={"description": "", "noise": 0.0, "start": "zero", "loop": loop}
        )

    def step_seconds(self) -> float:
        """Return the length of a step in seconds.

        SimBench's profiles or the measured series set it. Without either, a step is one second.
        """
        if self.grid and self.grid.profiles == "simbench":
            return SIMBENCH_SECONDS / self.grid.upsample
        return min(self.file_seconds(), default=1.0)

    def file_seconds(self) -> set[float]:
        """Return the step lengths in seconds that follow from the series' sampling intervals."""
        return {signal.seconds() / signal.upsample for signal in self.measured()} - {0.0}

    def has_floor(self) -> bool:
        """Return whether a solver can predict everything except the run's start and the switches.

        A switch is a jump in the owners' preferences or in a signal. If the result is true, the
        errors at those events give a lower bound on any solver's cumulative error.
        """
        erratic = any(isinstance(s, Noise | Clouds | Regulation | Measured) for s in self.signals())
        return not (erratic or self.noise or self.loop.is_erratic() or self.grid)

    def draws_loop(self) -> bool:
        """Return whether the noise or any fault of the loop is drawn anew for each seed."""
        return any(isinstance(value, Between) for value in (self.noise, *dict(self.loop).values()))

    def sampling(self) -> str:
        """Return a label that says whether the series are synthetic, native or interpolated."""
        sources: list[Measured | Grid] = [*self.measured()]
        if self.grid and self.grid.profiles == "simbench":
            sources.append(self.grid)
        factor = max((1 if getattr(s, "hold", False) else s.upsample for s in sources), default=0)
        return {0: "synthetic", 1: "native rate"}.get(factor, f"interpolated x{factor}")
