"""The base class of a site: a network together with its loads and its controllable units.

Whatever the file format, the loads and units are held in tables with pandapower's names and
columns. Throughout this package, `x` holds the units' set-points as injections, and `w` holds all
loads' active powers, followed by their reactive powers. Both vectors are in kW and kvar. The power
at a point of common coupling (PCC) is positive when the site imports.
"""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid.importers import ders, service
from psimbo.grid.importers.elements import listing
from psimbo.problems.network import Network
from psimbo.problems.scenario import Switching, Voltage

# Maps each key of `grid.switching` to a pandapower table, the Boolean column to invert, and two
# phrases. The first phrase describes a change from False to True, and the second the reverse.
TOGGLES = {
    "lines": ("line", "in_service", ("goes into service", "goes out of service")),
    "switches": ("switch", "closed", ("closes", "opens")),
}


class Site:
    """A network with its loads and its distributed energy resources (DERs).

    The DERs, also called units, are the static generators and the storage units. Each subclass
    supplies the power flow for one kind of network.

    Attributes:
        net: The pandapower tables, reduced to the loads and units that are simulated.
        name: The network's name in messages.
        notes: Sentences that tell the user what was assumed or ignored.
        tables: A summary of all loads and units, including those that are left out.
        ders: The units' power limits.
        loads, generators: Copies of the tables `load` and `sgen`, made before any power flow.
        nominal_loads: The loads' nominal powers, laid out like `w`.
    """

    needs_units = True  # If True, a network without units is rejected as soon as it is read.
    # These sentences are used in the error message for a power flow that does not converge. The
    # first says how the loads are sized, and the second says how to correct a unit that is too
    # large.
    nonconvergence_hints = (
        "Each load draws its p_mw, which is in MW, times the scenario's signal `load`.",
        "Correct that column, which is in MW.",
    )

    def __init__(self, net: Any, name: str, voltage: Voltage | None, notes: list[str]) -> None:
        """Read the loads and units from `net`, which is modified in place.

        If `voltage` is given, `x` holds all active set-points, followed by all reactive set-points.
        Otherwise `x` holds only the active set-points.
        """
        self.net, self.name, self.notes = net, name, notes
        use_storage = not voltage or voltage.storage
        self.tables = service.select_elements(net, name, self.dead_buses(), use_storage, notes)
        for table, rows in self.tables.items():
            net[table] = net[table][rows["used"]].copy()
        notes += self._omission_notes(voltage)
        self.ders = ders.read_units(net, name, notes, self.needs_units)
        if voltage:
            self.ders = ders.with_reactive_limits(self.ders, net, name, voltage.reactive)
        for table in self.tables:
            net[table][["p_mw", "q_mvar"]] *= net[table][["scaling"]].to_numpy()
            net[table]["scaling"] = 1.0
        self.loads, self.generators = net.load.copy(), net.sgen.copy()
        self.nominal_loads = 1e3 * self.loads[["p_mw", "q_mvar"]].to_numpy(float).T.ravel()

    def _omission_notes(self, voltage: Voltage | None) -> list[str]:
        """Return notes on the network data that the simulation ignores."""
        return []

    def translate_message(self, text: str) -> str:
        """Return `text` with pandapower's column names replaced by the network file's terms."""
        return text

    def power_flow(self, x: Array, w: Array) -> Array:
        """Return the active power at each PCC in kW, or raise PowerFlowError on divergence."""
        raise NotImplementedError

    def network(self, loadings: bool) -> Network:
        """Return the network from which the simulation builds its power flow.

        The branches' ratings are included only if `loadings` is true.
        """
        raise NotImplementedError

    def output_labels(self, network: Network) -> tuple[list[str], list[str]]:
        """Return a bus label for each voltage of `network`, and a label for each rated branch."""
        raise NotImplementedError

    def check(self, network: Network, x: Array, w: Array) -> None:
        """Raise InputError if the power flow of `network` disagrees with an independent one.

        The two are compared at the operating point (x, w). A site that has no independent power
        flow checks nothing.
        """

    def with_initial_state(self, network: Network, w: Array) -> Network:
        """Return `network` in its initial state for a run whose first step has the loads `w`."""
        return network

    def dead_buses(self) -> set[Any]:
        """Return the buses that are out of service or have no path to a source."""
        return service.dead_buses(self.net, self.name)

    def toggle(self, settings: Switching) -> list[str]:
        """Toggle the listed lines and switches, and return a description of each change."""
        changes, dead = [], self.dead_buses()
        for key, (table, column, verbs) in TOGGLES.items():
            rows = self.net[table]
            for index in getattr(settings, key):
                if index not in rows.index:
                    raise InputError(
                        f"grid.switching.{key}: {self.name} has no {table} with the index {index}. "
                        f"Give indices from its table `{table}`, which has {len(rows)} rows."
                    )
                was_on = bool(rows.at[index, column])
                rows.at[index, column] = not was_on
                changes.append(f"{table} {index} {verbs[was_on]}")
        self._check_supply(lost=self.dead_buses() - dead, gained=dead - self.dead_buses())
        return changes

    def _check_supply(self, lost: set[Any], gained: set[Any]) -> None:
        """Raise InputError if a switching event has de-energized or energized any bus."""
        if lost:
            raise InputError(
                f"grid.switching: it cuts off bus {listing(map(str, sorted(lost)))} of "
                f"{self.name}, and every bus must stay supplied. Close another line or switch with "
                "it, or leave this one as it is."
            )
        if gained:
            raise InputError(
                f"grid.switching: it supplies bus {listing(map(str, sorted(gained)))} of "
                f"{self.name}, which had no supply before. Connect that from the start, or take it "
                "out of service."
            )

    def diagnose_nonconvergence(self, set_points_kw: Array, loads_kw: Array) -> InputError:
        """Return an error that explains why the power flow diverges at this operating point.

        The cause is isolated by two power flows: the first without load or generation, and the
        second with only the loads. If both converge, the generation is to blame.
        """
        load_hint, generation_hint = self.nonconvergence_hints
        if not self._converges(0.0 * set_points_kw, 0.0 * loads_kw):
            return InputError(
                f"the power flow of {self.name} does not converge even without load or generation. "
                "Correct its lines, transformers and shunts."
            )
        if not self._converges(0.0 * set_points_kw, loads_kw):
            total_kw = loads_kw[: len(self.loads)].sum()
            return InputError(
                f"{self.name} cannot carry its loads of {total_kw:,.0f} kW: the power flow does "
                f"not converge. {load_hint} If that signal is a file of powers in kW, turn it into "
                "a factor with `peak: 1` or a `scale`."
            )
        largest = int(np.abs(set_points_kw[: self.ders.lower.size]).argmax())
        return InputError(
            f"{self.name} cannot carry its generation: the power flow does not converge. The "
            f"largest unit is {ders.unit_labels(self.net)[largest]}, with "
            f"{self.ders.ratings[largest]:,.0f} kW by its {self.ders.size_columns[largest]}. "
            f"{generation_hint}"
        )

    def _converges(self, x: Array, w: Array) -> bool:
        try:
            self.power_flow(x, w)
        except PowerFlowError:
            return False
        return True
