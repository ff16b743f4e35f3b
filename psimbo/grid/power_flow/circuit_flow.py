"""An OpenDSS engine as the power flow in the loop."""

from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.grid.power_flow.three_phase import ATTEMPTS, PhaseFlow
from psimbo.io.circuits import engine

OFF, TIMED = -1, 2  # the engine's control modes
CONTROL_ROUNDS = 200  # a regulator may need one for each of its taps, after those upstream


class CircuitFlow(PhaseFlow):
    """Regulators and capacitors stay where they settle under `first_loads` with no generation."""

    def __init__(self, data: dict[str, Array], imports: bool) -> None:
        super().__init__(data, imports)
        self._engine = engine.start(data["commands"].tolist())
        self._circuit = circuit = self._engine.ActiveCircuit
        self._solution, self._loads = circuit.Solution, circuit.Loads
        self._generators, self._w = circuit.Generators, np.zeros(0)
        self._set(np.zeros(2 * data["unit_indices"].size), data["first_loads"])
        settle(self._engine)
        self.switch(data)

    def switch(self, data: dict[str, Array]) -> None:
        """Become this network, which differs at most by its `switching`."""
        self._data, circuit = data, self._circuit
        for command in data["switching"].tolist():
            self._engine.Text.Command = command
        solve(self._engine)  # which numbers the nodes anew
        nodes = pd.Index(circuit.AllNodeNames)
        # Each voltage is between a node and its neutral, which is -1 for the ground. In a delta
        # system that is another phase. Earlier releases named every voltage after its node.
        self._nodes = nodes.get_indexer(data.get("measured_nodes", data["node_names"]))
        self._neutrals = nodes.get_indexer(data["neutrals"])
        self._ends = nodes.get_indexer(data["terminal_nodes"])
        elements = circuit.PDElements
        sizes = elements.AllNumConductors * elements.AllNumTerminals
        starts = pd.Series(np.cumsum(sizes) - sizes, elements.AllNames)
        self._conductors = starts[data["terminal_elements"]].to_numpy() + data["terminal_places"]

    def _set(self, x: Array, w: Array) -> None:
        if not np.array_equal(w, self._w):
            _give(self._loads, self._data["load_indices"], w)
            self._w = w.copy()
        _give(self._generators, self._data["unit_indices"], x)

    def _solved(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        if not solve(self._engine, tolerance, iterations):
            return None
        circuit, data, currents = self._circuit, self._data, np.zeros(0, complex)
        volts = np.append(circuit.AllBusVolts.view(complex), 0.0)
        if self._ends.size:
            amperes, own = circuit.PDElements.AllCurrents.view(complex), volts[self._ends]
            currents = amperes[self._conductors] * own.conj() / (np.abs(own) * data["ampacity"])
        power = -circuit.TotalPower[0] if self._imports else 0.0
        return power, np.abs(volts[self._nodes] - volts[self._neutrals]) / data["volts"], currents


class TimedFlow(CircuitFlow):
    """From there on they follow their own timers."""

    def __init__(self, data: dict[str, Array], imports: bool) -> None:
        super().__init__(data, imports)
        self._solution.ControlMode, self._now = TIMED, 0.0
        self._clock = 3600.0 * self._solution.Hour + self._solution.Seconds  # as the file sets it
        circuit = self._circuit
        self._regulators = [own.idx for own in circuit.RegControls]
        self._capacitors = [own.idx for own in circuit.Capacitors]
        self._last, self.steps = self._positions(), np.zeros(2, int)  # of taps, and of capacitors

    def until(self, seconds: float, x: Array, w: Array) -> Array:
        """The outputs at that time, if `x` and `w` have held since the last call. While a timer
        runs, the engine is solved for each second."""
        while True:
            self._now = min(self._now + 1.0, seconds)
            hours, self._solution.Seconds = divmod(self._clock + self._now, 3600.0)
            self._solution.Hour = int(hours)
            outputs, positions = self.outputs(x, w), self._positions()
            self.steps += [np.abs(a - b).sum() for a, b in zip(positions, self._last, strict=True)]
            self._last = positions
            if self._now == seconds or not self._circuit.CtrlQueue.QueueSize:
                self._now = seconds
                return outputs

    def _positions(self) -> tuple[Array, Array]:
        regulators, capacitors = self._circuit.RegControls, self._circuit.Capacitors
        taps, states = [], []
        for regulators.idx in self._regulators:
            taps.append(regulators.TapNumber)
        for capacitors.idx in self._capacitors:
            states.extend(capacitors.States)
        return np.array(taps, int), np.array(states, int)


def settle(context: Any) -> bool:
    """Let the controls act, unless the circuit has turned them off, and then turn them off. Return
    whether they came to rest."""
    circuit = context.ActiveCircuit
    circuit.Solution.MaxControlIterations = CONTROL_ROUNDS
    solve(context)
    rested = circuit.Solution.ControlIterations < CONTROL_ROUNDS
    circuit.CtrlQueue.ClearQueue()
    circuit.Solution.ControlMode = OFF
    return bool(rested)


def solve(context: Any, tolerance: float = ATTEMPTS[-1][0], most: int = ATTEMPTS[-1][1]) -> bool:
    """One snapshot. Return whether it converged; if not, the next one starts afresh."""
    from dss import DSSException

    solution, sound = context.ActiveCircuit.Solution, True
    solution.Tolerance, solution.MaxIterations = tolerance, most
    try:
        solution.SolveSnap()
    except DSSException as error:
        sound = error.args[0] == engine.CONTROLS_UNSETTLED_ERROR
        context.Text.Command = engine.RESUME_COMMAND
    if sound and solution.Converged and np.isfinite(context.ActiveCircuit.AllBusVmagPu).all():
        return True
    context.YMatrix.SolutionInitialized = False
    return False


def _give(elements: Any, indices: Array, powers: Array) -> None:
    """kW comes first, since setting it rescales kvar."""
    for index, active, reactive in zip(
        indices.tolist(), *powers.reshape(2, -1).tolist(), strict=True
    ):
        elements.idx = index
        elements.kW = active
        elements.kvar = reactive
