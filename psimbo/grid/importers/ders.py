"""Derive the power limits of the distributed energy resources (DERs) from a network's tables.

The columns are interpreted as pandapower and SimBench define them. The tables are in MW and Mvar.
The results are injections in kW and kvar.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing
from psimbo.problems.scenario import MAX_DERS

UNLIMITED_MW = 1e6  # A value this large, in MW or Mvar, means that there is no limit.
# Files also use placeholders, such as 9999 on a small unit. A limit in MW or Mvar is a placeholder
# if |limit| ≥ max(PLACEHOLDER_MW, PLACEHOLDER_RATIO · the unit's size).
PLACEHOLDER_MW, PLACEHOLDER_RATIO = 99.0, 100.0
LIMIT_COLUMNS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


@dataclass(frozen=True)
class Ders:
    """The power limits of a site's units. Each array lists generators first, then storage units.

    Attributes:
        lower: The lowest active power, in kW.
        upper: The highest active power in any weather, in kW. It is infinite for a generator that
            is bounded only by its profile.
        nominal: The nominal power in kW. Before any clipping, a generator's available power is
            nominal · availability.
        apparent: The inverter's rating in kVA, or infinity if the network gives none.
        is_storage: Whether the unit is a storage unit.
        size_columns: The name of the column from which the unit's size was taken.
        reactive: The lower and upper limits of reactive power in kvar. The tuple is empty if the
            controller sets only active power.
    """

    lower: Array
    upper: Array
    nominal: Array
    apparent: Array
    is_storage: Array
    size_columns: list[str]
    reactive: tuple[Array, ...] = ()

    @property
    def ratings(self) -> Array:
        """The most kW that each unit can inject or absorb when it is fully available."""
        return np.asarray(
            np.maximum(np.abs(self.lower), np.minimum(np.abs(self.upper), np.abs(self.nominal)))
        )

    def limits(self, availability: Array) -> tuple[Array, Array]:
        """Return the lower and upper limits of active power in kW, with a row for each step.

        `availability` holds the available power as a fraction of nominal power, with a row for each
        step and a column for each generator. If the lower limits never change, they are returned as
        a single row.
        """
        upper, generators = np.tile(self.upper, (len(availability), 1)), ~self.is_storage
        upper[:, generators] = np.minimum(
            availability * self.nominal[generators], upper[:, generators]
        )
        lower = np.minimum(self.lower, upper)
        return lower[:1] if (lower == lower[0]).all() else lower, upper

    def preferred(self, uncurtailed: Array | bool) -> Array:
        """Return the active power in kW that the owner of each unit prefers.

        The generators marked in `uncurtailed` prefer full output, and the other generators prefer
        the middle of their range. Storage units prefer to be idle.
        """
        full = np.minimum(self.nominal, self.upper)[~self.is_storage]
        middle = (self.lower[~self.is_storage] + full) / 2.0
        return np.append(np.where(uncurtailed, full, middle), np.zeros(self.is_storage.sum()))


def read_units(net: Any, name: str, notes: list[str], required: bool = True) -> Ders:
    """Return the active power limits of the static generators and storage units in `net`.

    Limits that are placeholders, such as 9999, are set to NaN in `net` itself, and every assumption
    is appended to `notes`. A network without units is accepted only if `required` is false.
    """
    count = len(net.sgen) + len(net.storage)
    if not int(required) <= count <= MAX_DERS:
        raise InputError(unit_count_message(name, count))
    notes += _clear_placeholders(net)
    parts = zip(_generator_limits(net), _storage_limits(net.storage), strict=True)
    lower, upper, nominal = (np.concatenate(pair) for pair in parts)
    units = np.array(unit_labels(net))
    for unit in units[lower > upper]:
        raise InputError(f"{name}: {unit} has min_p_mw above max_p_mw. Correct it.")

    apparent = np.append(_apparent_power(net.sgen), _apparent_power(net.storage))
    stated = [np.append(_in_kw(net.sgen, k), _in_kw(net.storage, k)) for k in LIMIT_COLUMNS[:2]]
    if (capped := (np.abs(stated) > (1.0 + 1e-6) * apparent).any(axis=0)).any():
        notes.append(
            "these units' active power may exceed their inverter's kVA, and is clipped there: "
            f"{listing(units[capped])}"
        )
    lower, upper = np.clip([lower, upper], -apparent, apparent)

    fixed = lower >= np.minimum(upper, nominal)
    scaled_to_zero = fixed & (np.append(net.sgen["scaling"], net.storage["scaling"]) == 0.0)
    if count and fixed.all():
        hint = "Give a static generator or a storage unit max_p_mw, sn_mva or p_mw."
        if scaled_to_zero.any():
            hint = f"`scaling` is 0 for {listing(units[scaled_to_zero])}. Set it to 1."
        raise InputError(f"{name}: no DER has a rating, so there is nothing to control. {hint}")
    causes = {"`scaling` is 0": scaled_to_zero, "P has no range": fixed & ~scaled_to_zero}
    for cause, affected in causes.items():
        if affected.any():
            notes.append(
                f"{cause}, so there is no active power to control: {listing(units[affected])}"
            )

    size_columns = _size_columns(net.sgen, "max_p_mw") + _size_columns(net.storage, "min_p_mw")
    for index in np.flatnonzero(_has_profile(net)):
        size_columns[index] = "p_mw"
    return Ders(lower, upper, nominal, apparent, np.arange(count) >= len(net.sgen), size_columns)


def unit_count_message(name: str, count: int) -> str:
    """Return the error message for a network that has no units, or too many."""
    return (
        f"{name} has {count} static generators and storage units in service; it needs from 1 to "
        f"{MAX_DERS} to control" + (". `grid.added_solar` adds some." if not count else ".")
    )


def unit_labels(net: Any) -> list[str]:
    """Return each unit's label for messages, with static generators before storage units."""
    return labels("sgen", net.sgen["name"]) + labels("storage", net.storage["name"])


def with_reactive_limits(ders: Ders, net: Any, name: str, share: float) -> Ders:
    """Return a copy of `ders` with limits on the reactive power Q, in kvar.

    Where the network states no limit, |Q| ≤ share · the unit's rated kW. An inverter with a rating
    in kVA also has |Q| ≤ share · kVA. The limits on active power are not reduced to leave room for
    Q, since the simulated plant enforces P² + Q² ≤ kVA² for each inverter.
    """

    def injected(generator_column: str, storage_column: str) -> Array:
        """Return the lower or the upper limit on each unit's injected Q, from these columns.

        The storage column is negated, because pandapower counts a storage unit's Q as consumption.
        """
        return np.append(
            _in_kw(net.sgen, generator_column), -1.0 * _in_kw(net.storage, storage_column)
        )

    default, inverter_limit = share * ders.ratings, ders.apparent * max(share, 1e-9)
    low, high = injected("min_q_mvar", "max_q_mvar"), injected("max_q_mvar", "min_q_mvar")
    low, high = (
        np.where(np.isnan(low), np.fmin(-default, high), low),
        np.where(np.isnan(high), np.fmax(default, low), high),
    )
    for unit in np.array(unit_labels(net))[low > high]:
        raise InputError(f"{name}: {unit} has min_q_mvar above max_q_mvar. Correct it.")
    low, high = np.clip([low, high], -inverter_limit, inverter_limit) * bool(share)
    return replace(ders, reactive=(low, high))


def _in_kw(table: pd.DataFrame, name: str) -> Array:
    """Return a column in kW, kvar or kVA, with NaN where a value is missing or unlimited."""
    values = table.reindex(columns=[name])[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.abs(values) < UNLIMITED_MW, 1e3 * values, np.nan)


def _clear_placeholders(net: Any) -> Iterator[str]:
    """Set the limits that are placeholders to NaN, and yield a note for each affected column."""
    for kind in ("sgen", "storage"):
        table = net[kind]
        size = np.fmax(_in_kw(table, "sn_mva"), np.abs(_in_kw(table, "p_mw")))
        threshold = np.where(
            size > 0.0, np.maximum(PLACEHOLDER_RATIO * size, 1e3 * PLACEHOLDER_MW), np.inf
        )
        for name in LIMIT_COLUMNS:
            if (is_placeholder := np.abs(_in_kw(table, name)) >= threshold).any():
                table.loc[is_placeholder, name] = np.nan
                units = listing(labels(kind, table["name"][is_placeholder]))
                yield f"{name} is far beyond the unit's size, and is taken for no limit: {units}"


def _size_columns(table: pd.DataFrame, limit: str) -> list[str]:
    """Return the name of the column that states each unit's size.

    It is `limit` if the unit has a value there, else `sn_mva` if that is positive, else `p_mw`.
    """
    given = [~np.isnan(_in_kw(table, limit)), _in_kw(table, "sn_mva") > 0.0]
    return list(np.select(given, [limit, "sn_mva"], "p_mw").tolist())


def _has_profile(net: Any) -> Array:
    """Return a mask of the generators for which the network holds a SimBench profile."""
    named = net.sgen.reindex(columns=["profile"])["profile"].notna().to_numpy()
    return np.asarray(named & ("profiles" in net))


def _apparent_power(table: pd.DataFrame) -> Array:
    """Return each inverter's rating in kVA, or infinity where `sn_mva` is not given."""
    rating = _in_kw(table, "sn_mva") * np.abs(table["scaling"].to_numpy(float))
    return np.asarray(np.where(rating > 0.0, rating, np.inf))


def _size(table: pd.DataFrame) -> Array:
    """Return each unit's size in kW: its `sn_mva`, or else the magnitude of its `p_mw`.

    The column `scaling` multiplies this size. It does not multiply the limits that a table states.
    """
    apparent, power = _in_kw(table, "sn_mva"), np.abs(np.nan_to_num(_in_kw(table, "p_mw")))
    return np.asarray(
        np.where(apparent > 0.0, apparent, power) * np.abs(table["scaling"].to_numpy(float))
    )


def _generator_limits(net: Any) -> tuple[Array, Array, Array]:
    """Return the lower limit, the upper limit and the nominal power of each generator, in kW.

    Without stated limits, a generator ranges from 0 to its size. If its `p_mw` is negative, it
    ranges from minus its size to 0.
    """
    table = net.sgen
    low, high, size = _in_kw(table, "min_p_mw"), _in_kw(table, "max_p_mw"), _size(table)
    power = np.nan_to_num(_in_kw(table, "p_mw")) * table["scaling"].to_numpy(float)
    lower = np.where(np.isnan(low), np.fmin(np.where(power < 0.0, -size, 0.0), high), low)
    upper = np.where(np.isnan(high), np.maximum(np.where(power < 0.0, 0.0, size), lower), high)
    # A solar array may be larger than its inverter, which then clips the output. OpenDSS states the
    # array's size. In pandapower, a `p_mw` above `sn_mva` is interpreted as the array's size.
    stated_array = _in_kw(table, "array_p_mw")
    implied_array = np.where(np.isnan(high), np.fmax(upper, power), upper)
    array = np.where(np.isnan(stated_array), implied_array, stated_array)
    # A SimBench profile multiplies `p_mw` and may exceed 1, so only a stated limit bounds P.
    has_profile = _has_profile(net)
    nominal = np.maximum(np.where(has_profile, power, array), 0.0)
    return lower, np.where(has_profile & np.isnan(high) & (power >= 0.0), np.inf, upper), nominal


def _storage_limits(table: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Return the lower limit, the upper limit and the nominal power of each storage unit, in kW.

    pandapower counts charging as positive, so its two limits are negated and swapped.
    """
    low, high, size = -_in_kw(table, "max_p_mw"), -_in_kw(table, "min_p_mw"), _size(table)
    size = np.where(size > 0.0, size, np.nan_to_num(np.fmax(np.abs(low), np.abs(high))))
    lower = np.where(np.isnan(low), np.fmin(-size, high), low) + 0.0  # Adding 0 turns -0 into 0.
    upper = np.where(np.isnan(high), np.fmax(size, low), high) + 0.0
    return lower, upper, upper
