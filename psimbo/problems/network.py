"""The data from which a run builds its AC power flow, with one class for each kind of network.

    Network
        BalancedNetwork         a single-phase equivalent, from pandapower
        UnbalancedNetwork
            AsymmetricNetwork   a three-phase network, from pandapower
            CircuitNetwork      an OpenDSS circuit

The classes hold only arrays, so a stored problem can be read without any power flow library. A
field's name is also its key in stored files, and must not change. Each field's comment starts with
its shape. A scalar is an array without dimensions, and indices count from 0 unless the comment says
otherwise.
"""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from psimbo.arrays import Array

# A stored column of a power-grid-model component has a key such as "line__r1".
COLUMN_SEPARATOR = "__"
# A network without limits on its outputs leaves these fields empty, and does not store them.
LIMIT_FIELDS = ("watched", "rated", "ampacity", "facet_angles")


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """The topology and the outputs, which every kind of network has.

    The outputs are the voltage magnitudes, followed by the loadings of the rated branches.
    A limit on a loading is a circle in the P-Q plane, and is approximated by a polygon. Each branch
    therefore has several outputs, called facets, each of which is the flow along the normal of one
    side. See `psimbo.grid.power_flow.loadings`.
    """

    f_bus: Array  # (branches,): the bus at which each closed branch starts
    t_bus: Array  # (branches,): the bus at which each closed branch ends
    sources: Array  # (sources,): the slack buses, where the external grids are connected
    # (voltages,): True for each voltage that may get limits, which excludes those of the sources
    watched: Array = field(default_factory=lambda: np.zeros(0, bool))
    # (rated,): the indices of the branches, or of the terminals, whose loadings are outputs
    rated: Array = field(default_factory=lambda: np.zeros(0, int))
    # The ratings by which the flows are divided to give the loadings. The shape and the unit are:
    #   BalancedNetwork     (2, rated): the current in p.u. at the from-end and at the to-end
    #   AsymmetricNetwork   (rated,): the apparent power of one phase in VA, at a voltage of 1 p.u.
    #   CircuitNetwork      (rated,): the current in A
    ampacity: Array = field(default_factory=lambda: np.zeros(0, float))
    # (facets,): the direction of each facet's normal in the P-Q plane, in radians
    facet_angles: Array = field(default_factory=lambda: np.zeros(0, float))
    # (the run's outputs,): for each output of the run, its index among this network's outputs, or
    # -1 if this network lacks it. Only a run with a switching event has this map, since its two
    # networks have different outputs.
    shown: Array | None = None

    def to_arrays(self) -> dict[str, Array]:
        """Return the arrays to store, by their keys."""
        omitted = () if self.watched.size else LIMIT_FIELDS
        return {
            key: array
            for key, array in vars(self).items()
            if array is not None and key not in omitted
        }

    @staticmethod
    def from_arrays(arrays: dict[str, Array]) -> "Network":
        """Return the network stored as `arrays`, by this release or by any earlier one."""
        values: dict[str, Any] = dict(arrays)
        if "rated" in values and "facet_angles" not in values:
            # Earlier releases listed each rated branch twice, once for each direction of flow. Both
            # outputs were the signed loading, which is what two facets with the angle 0 give.
            values["rated"], values["facet_angles"] = np.split(values["rated"], 2)[0], np.zeros(2)
            values["ampacity"] = values["ampacity"][..., : values["rated"].size]

        # Stored files do not name the class, so it is recognised by a key unique to that class.
        kind: type[Network] = BalancedNetwork
        if "commands" in values:
            kind = CircuitNetwork
            # Earlier releases named every voltage after the node at which it is measured.
            values.setdefault("measured_nodes", values["node_names"])
        elif "node_names" in values:
            kind, values["components"] = AsymmetricNetwork, {}
            for key, array in arrays.items():
                component, _, column = key.partition(COLUMN_SEPARATOR)
                if column:
                    values["components"].setdefault(component, {})[column] = array
        return kind(**{f.name: values[f.name] for f in fields(kind) if f.name in values})


@dataclass(frozen=True, kw_only=True, eq=False)
class BalancedNetwork(Network):
    """A single-phase equivalent, as pandapower builds it internally. Each bus has one voltage.

    Each branch is a π model behind an ideal transformer. The branch fields are the columns of
    MATPOWER's branch matrix, so `f_bus` and `t_bus` hold whole numbers as floats. Several fields
    refer to the demand vector, which lists each bus's active demand, followed by each bus's
    reactive demand.
    """

    base_mva: Array  # scalar: the base power of the per-unit system, in MVA
    br_r: Array  # (branches,): the series resistance, in p.u.
    br_x: Array  # (branches,): the series reactance, in p.u.
    br_g: Array  # (branches,): the shunt conductance of both ends together, in p.u.
    br_b: Array  # (branches,): the shunt susceptance of both ends together, in p.u.
    tap: Array  # (branches,): the off-nominal turns ratio at the from-end, where 0 stands for 1
    shift: Array  # (branches,): the phase shift, in degrees
    shunts: Array  # (buses, 2): the MW drawn and the Mvar injected by each bus's shunt, at 1 p.u.
    source_voltages: Array  # (sources,): the complex voltage of each slack bus, in p.u.
    fixed: Array  # (2 · buses,): the demand vector without the loads and units, in kW and kvar
    load_rows: Array  # (2 · loads,): the index in the demand vector of each load's P and Q
    der_rows: Array  # (set-points,): the entry of the demand vector that each set-point reduces
    # (PCCs,): the branch end at which each point of common coupling is metered. It is an index into
    # the list of all from-ends, followed by all to-ends.
    pccs: Array
    # (sources,): for each source, the PCC to whose power the demand at the source's own bus is
    # added. That demand appears in no branch flow. Networks from early releases have None, and
    # count that demand nowhere.
    local_pccs: Array | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class UnbalancedNetwork(Network):
    """The fields that the two kinds of three-phase network share.

    A voltage belongs to a node, which is one phase of a bus. A loading belongs to a terminal, which
    is one phase of a branch's end. Only supplied nodes and rated terminals are listed, so `rated`
    is simply 0, 1, 2, ... with an entry for each terminal.
    """

    node_names: Array  # (nodes,): such as "83.1", or "83.1-2" for a voltage between two phases
    node_buses: Array  # (nodes,): the bus of each node
    terminal_names: Array  # (terminals,): such as "line 4 from.1"
    kilometres: Array  # (branches,): the length of each branch, in km
    unit_nodes: Array  # (units, 3): each unit's nodes, repeated if it has fewer than three
    unit_ratings: Array  # (units,): each unit's rated active power, in kW


@dataclass(frozen=True, kw_only=True, eq=False)
class AsymmetricNetwork(UnbalancedNetwork):
    """A three-phase pandapower network, converted to the input of power-grid-model.

    A flat phase index is 3 · row + phase, for a row of a table and a phase from 0 to 2. The
    elements are all the loads, followed by all the units.
    """

    # power-grid-model's input by component and column, in that library's shapes and SI units
    components: dict[str, dict[str, Array]]
    frequency: Array  # scalar: the system frequency, in Hz
    element_places: Array  # (elements,): each element's row in the component `asym_load`
    shares: Array  # (2, elements, 3): the fraction of each element's P, and then Q, on each phase
    node_places: Array  # (nodes,): each node's flat phase index in the table `node`, ascending
    terminal_nodes: Array  # (terminals,): each terminal's flat phase index in the table `node`
    # (terminals,): each terminal's flat phase index among the branch ends in `asymmetric_flow.ENDS`
    terminal_places: Array
    # The last rows of the component `shunt` model the transformers' zero-sequence paths to earth:
    # first the paths at the high-voltage ends, and then the paths at the low-voltage ends. The next
    # two fields say which transformer each path belongs to. Networks from early releases lack them.
    earthed_high: Array = field(default_factory=lambda: np.zeros(0, int))  # (high-side paths,)
    earthed: Array = field(default_factory=lambda: np.zeros(0, int))  # (low-side paths,)

    def to_arrays(self) -> dict[str, Array]:
        """Return the arrays to store, with a separate key for each column of each component."""
        arrays = super().to_arrays()
        del arrays["components"]
        return arrays | {
            f"{component}{COLUMN_SEPARATOR}{column}": values
            for component, columns in self.components.items()
            for column, values in columns.items()
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class CircuitNetwork(UnbalancedNetwork):
    """An OpenDSS circuit, held as the commands that build it, so that a run needs no files."""

    commands: Array  # (commands,): the OpenDSS commands that build the circuit
    switching: Array  # (commands,): the commands that then open or close lines, if there are any
    timed: Array  # scalar: whether regulators and capacitors follow their timers during a run
    # (2 · loads,): the loads under which regulators and capacitors first settle, in kW and kvar
    first_loads: Array
    load_indices: Array  # (loads,): the index of each load's Load element, counted from 1
    unit_indices: Array  # (units,): the index of each unit's Generator element, counted from 1
    measured_nodes: Array  # (nodes,): OpenDSS's name of the node at which each voltage is measured
    # (nodes,): the node against which each voltage is measured. That is a neutral, another phase in
    # a delta system, or "" for the ground.
    neutrals: Array
    volts: Array  # (nodes,): the base of each voltage, in V
    terminal_elements: Array  # (terminals,): the full name of each terminal's element
    terminal_places: Array  # (terminals,): each terminal's index among its element's conductors
    terminal_nodes: Array  # (terminals,): OpenDSS's name of each terminal's node
