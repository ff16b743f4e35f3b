"""The loads and units of a network, whichever kind of power flow it has.

They stand in tables with pandapower's names and columns. Powers are in kW and kvar. A set-point is
an injection, and a PCC's power is an import.
"""

from typing import Any

import numpy as np

from psimbo.arrays import Array
from psimbo.errors import InputError, PowerFlowError
from psimbo.grid.importers import ders, service
from psimbo.grid.importers.elements import listed
from psimbo.problems.scenario import Switching, Voltage

# For each key of `grid.switching`: the table, its column, and what it does from false and true.
TOGGLES = {
    "lines": ("line", "in_service", ("goes into service", "goes out of service")),
    "switches": ("switch", "closed", ("closes", "opens")),
}


class Site:
    """Static generators and storage units are DERs."""

    needs_units = True  # even to be described
    # What to check where the network cannot carry its loads, or its generation.
    cures = ("Their p_mw is in MW, and `load` multiplies it", "Correct that column, which is in MW")

    def __init__(self, net: Any, name: str, voltage: Voltage | None, notes: list[str]) -> None:
        """With `voltage`, x holds P and then Q. `notes` say what was assumed or ignored."""
        self.net, self.name, self.notes = net, name, notes
        storage = not voltage or voltage.storage
        self.tables = service.taking_part(net, name, self.dead_buses(), storage, notes)
        for table, rows in self.tables.items():
            net[table] = net[table][rows["used"]].copy()
        notes += self._omissions(voltage)
        self.ders = ders.read_units(net, name, notes, self.needs_units)
        if voltage:
            self.ders = ders.with_reactive(self.ders, net, name, voltage.reactive)
        for table in self.tables:
            net[table][["p_mw", "q_mvar"]] *= net[table][["scaling"]].to_numpy()
            net[table]["scaling"] = 1.0
        self.loads, self.generators = net.load.copy(), net.sgen.copy()
        self.nominal_loads = 1e3 * self.loads[["p_mw", "q_mvar"]].to_numpy(float).T.ravel()

    def _omissions(self, voltage: Voltage | None) -> list[str]:
        return []

    def in_own_terms(self, text: str) -> str:
        """Return a message that names pandapower's columns, in the terms of the network's file."""
        return text

    def power_flow(self, x: Array, w: Array) -> Array:
        """The PCC powers. Raises PowerFlowError."""
        raise NotImplementedError

    def network(self, loadings: bool) -> dict[str, Array]:
        """What the power flow in the loop is built from, with or without the branches' ratings."""
        raise NotImplementedError

    def output_labels(self, network: dict[str, Array]) -> tuple[list[str], list[str]]:
        """Return the bus of each of that network's voltages, and each rated branch, in words."""
        raise NotImplementedError

    def check(self, network: dict[str, Array], x: Array, w: Array) -> None:
        """Refuse it if that power flow differs from an independent one, where there is such."""

    def starting(self, network: dict[str, Array], w: Array) -> dict[str, Array]:
        """That network for a run whose first step has these loads."""
        return network

    def dead_buses(self) -> set[Any]:
        return service.dead_buses(self.net, self.name)

    def toggle(self, settings: Switching) -> list[str]:
        """Change these lines and switches, and say how."""
        changes, dead = [], self.dead_buses()
        for key, (table, column, verbs) in TOGGLES.items():
            rows = self.net[table]
            for index in getattr(settings, key):
                if index not in rows.index:
                    raise InputError(
                        f"grid.switching.{key}: {self.name} has no {table} with the index {index}. "
                        f"Give indices from its table `{table}`, which has {len(rows)} rows."
                    )
                was = bool(rows.at[index, column])
                rows.at[index, column] = not was
                changes.append(f"{table} {index} {verbs[was]}")
        self._check_supply(lost=self.dead_buses() - dead, gained=dead - self.dead_buses())
        return changes

    def _check_supply(self, lost: set[Any], gained: set[Any]) -> None:
        if lost:
            raise InputError(
                f"grid.switching: it cuts off bus {listed(map(str, sorted(lost)))} of {self.name}, "
                "and every bus must stay supplied. Close another line or switch with it, or leave "
                "this one as it is."
            )
        if gained:
            raise InputError(
                f"grid.switching: it supplies bus {listed(map(str, sorted(gained)))} of "
                f"{self.name}, which had no supply before. Connect that from the start, or take it "
                "out of service."
            )

    def overtaxed(self, x: Array, w: Array) -> InputError:
        """For a point at which the power flow fails: whether generation or load is the cause."""
        if not self._converges(0.0 * x, 0.0 * w):
            return InputError(
                f"the power flow of {self.name} does not converge even without load or generation. "
                "Correct its lines, transformers and shunts."
            )
        if not self._converges(0.0 * x, w):
            return InputError(
                f"{self.name} cannot carry its loads of {w[: len(self.loads)].sum():,.0f} kW: the "
                f"power flow does not converge. {self.cures[0]}, so a file in kW needs `peak: 1` "
                "or a `scale`."
            )
        index = int(np.abs(x[: self.ders.lower.size]).argmax())
        return InputError(
            f"{self.name} cannot carry its generation: the power flow does not converge. The "
            f"largest unit is {ders.names(self.net)[index]}, with {self.ders.ratings[index]:,.0f} "
            f"kW by its {self.ders.basis[index]}. {self.cures[1]}."
        )

    def _converges(self, x: Array, w: Array) -> bool:
        try:
            self.power_flow(x, w)
        except PowerFlowError:
            return False
        return True
