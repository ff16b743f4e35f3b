"""The power flow of an OpenDSS circuit, whose regulators and capacitors are fixed or timed.

"The engine" is the OpenDSS solver.
"""

from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.grid.power_flow.three_phase import ATTEMPTS, PhaseFlow
from psimbo.io.circuits import engine
from psimbo.problems.network import CircuitNetwork

CONTROLS_OFF, CONTROLS_TIMED = -1, 2  # the engine's codes for these two control modes
# The limit on the engine's control iterations. It is high because a regulator may need one
# iteration for each tap, and may have to wait for the regulators upstream.
MAX_CONTROL_ITERATIONS = 200


class CircuitFlow(PhaseFlow[CircuitNetwork]):
    """The `Flow` of an OpenDSS circuit whose regulators and capacitors do not move.

    The regulators and capacitors first settle under the network's `first_loads`, with no
    generation. They are then frozen in those positions.
    """

    def __init__(self, network: CircuitNetwork, imports: bool) -> None:
        super().__init__(network, imports)
        self._engine = engine.start(network.commands.tolist())
        self._circuit = circuit = self._engine.ActiveCircuit
        self._solution, self._loads = circuit.Solution, circuit.Loads
        self._generators, self._last_w = circuit.Generators, np.zeros(0)
        self._set_operating_point(np.zeros(2 * network.unit_indices.size), network.first_loads)
        settle_controls(self._engine)
        self.switch(network)

    def switch(self, network: CircuitNetwork) -> None:
        """Apply the switching of `network`, whose `commands` must equal the present network's."""
        self._network, circuit = network, self._circuit
        for command in network.switching.tolist():
            self._engine.Text.Command = command
        solve_snapshot(self._engine)  # Solving renumbers the nodes.
        nodes = pd.Index(circuit.AllNodeNames)
        self._nodes = nodes.get_indexer(network.measured_nodes)
        self._neutrals = nodes.get_indexer(network.neutrals)  # The ground gets the index -1.
        self._terminal_nodes = nodes.get_indexer(network.terminal_nodes)
        # The engine lists the currents of all conductors in one array, element after element.
        elements = circuit.PDElements
        sizes = elements.AllNumConductors * elements.AllNumTerminals
        starts = pd.Series(np.cumsum(sizes) - sizes, elements.AllNames)
        self._conductors = starts[network.terminal_elements].to_numpy() + network.terminal_places

    def _set_operating_point(self, x: Array, w: Array) -> None:
        if not np.array_equal(w, self._last_w):
            _set_powers(self._loads, self._network.load_indices, w)
            self._last_w = w.copy()
        _set_powers(self._generators, self._network.unit_indices, x)

    def _try_solve(self, tolerance: float, iterations: int) -> tuple[float, Array, Array] | None:
        if not solve_snapshot(self._engine, tolerance, iterations):
            return None
        circuit, network, currents = self._circuit, self._network, np.zeros(0, complex)
        volts = np.append(circuit.AllBusVolts.view(complex), 0.0)  # The last entry is the ground.
        if self._terminal_nodes.size:
            amperes = circuit.PDElements.AllCurrents.view(complex)[self._conductors]
            at_terminals = volts[self._terminal_nodes]
            currents = amperes * at_terminals.conj() / (np.abs(at_terminals) * network.ampacity)
        power = -circuit.TotalPower[0] if self._imports else 0.0
        return power, np.abs(volts[self._nodes] - volts[self._neutrals]) / network.volts, currents


class TimedFlow(CircuitFlow):
    """A circuit whose regulators and capacitors settle first, and then act after time delays.

    Attributes:
        operations: The number of tap steps so far, and the number of capacitor steps so far.
    """

    def __init__(self, network: CircuitNetwork, imports: bool) -> None:
        super().__init__(network, imports)
        self._solution.ControlMode, self._elapsed = CONTROLS_TIMED, 0.0
        # The circuit's files set the time of day at which the run starts, here in seconds.
        self._start_time = 3600.0 * self._solution.Hour + self._solution.Seconds
        self._regulators = [regulator.idx for regulator in self._circuit.RegControls]
        self._capacitors = [capacitor.idx for capacitor in self._circuit.Capacitors]
        self._last_positions, self.operations = self._positions(), np.zeros(2, int)

    def advance_to(self, seconds: float, x: Array, w: Array) -> Array:
        """Return the outputs at the time `seconds` after the start of the run.

        `x` and `w` are assumed to have been constant since the last call. While any control is
        waiting for its delay to expire, the circuit is solved once per simulated second.
        """
        while True:
            self._elapsed = min(self._elapsed + 1.0, seconds)
            hours, self._solution.Seconds = divmod(self._start_time + self._elapsed, 3600.0)
            self._solution.Hour = int(hours)
            outputs, positions = self.outputs(x, w), self._positions()
            changes = zip(positions, self._last_positions, strict=True)
            self.operations += [np.abs(new - old).sum() for new, old in changes]
            self._last_positions = positions
            if self._elapsed == seconds or not self._circuit.CtrlQueue.QueueSize:
                self._elapsed = seconds
                return outputs

    def _positions(self) -> tuple[Array, Array]:
        """Return the tap of each regulator, and the state of each step of each capacitor bank."""
        regulators, capacitors = self._circuit.RegControls, self._circuit.Capacitors
        taps, states = [], []
        for regulators.idx in self._regulators:  # Assigning to `idx` selects the element.
            taps.append(regulators.TapNumber)
        for capacitors.idx in self._capacitors:
            states.extend(capacitors.States)
        return np.array(taps, int), np.array(states, int)


def settle_controls(context: Any) -> bool:
    """Let the regulators and capacitors act, freeze them, and return whether they came to rest.

    They do not act if the circuit has turned its controls off.
    """
    circuit = context.ActiveCircuit
    circuit.Solution.MaxControlIterations = MAX_CONTROL_ITERATIONS
    solve_snapshot(context)
    at_rest = circuit.Solution.ControlIterations < MAX_CONTROL_ITERATIONS
    circuit.CtrlQueue.ClearQueue()
    circuit.Solution.ControlMode = CONTROLS_OFF
    return bool(at_rest)


def solve_snapshot(
    context: Any, tolerance: float = ATTEMPTS[-1][0], iterations: int = ATTEMPTS[-1][1]
) -> bool:
    """Solve one power flow, and return whether it converged to `tolerance` in p.u.

    After a failure, the next power flow does not start from this one's voltages.
    """
    from dss import DSSException

    solution, usable = context.ActiveCircuit.Solution, True
    solution.Tolerance, solution.MaxIterations = tolerance, iterations
    try:
        solution.SolveSnap()
    except DSSException as error:
        # Controls that keep hunting still leave a valid solution.
        usable = error.args[0] == engine.CONTROLS_UNSETTLED_ERROR
        context.Text.Command = engine.RESUME_COMMAND
    if usable and solution.Converged and np.isfinite(context.ActiveCircuit.AllBusVmagPu).all():
        return True
    context.YMatrix.SolutionInitialized = False
    return False


def _set_powers(elements: Any, indices: Array, powers: Array) -> None:
    """Set the powers of the loads or generators at `indices`.

    `powers` lists all active powers in kW, followed by all reactive powers in kvar.
    """
    for index, active, reactive in zip(
        indices.tolist(), *powers.reshape(2, -1).tolist(), strict=True
    ):
        elements.idx = index
        elements.kW = active  # This must come first, since setting kW rescales kvar.
        elements.kvar = reactive
