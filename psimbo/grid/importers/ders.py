"""What each DER may inject, by pandapower's and SimBench's definitions. Powers are in kW."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listed
from psimbo.problems.scenario import MAX_DERS

UNLIMITED = 1e6  # MW or Mvar: a limit this large stands for none
# So does one such as 9999 on a small unit: from this many MW, and this many times the unit's size.
PLACEHOLDER, OUT_OF_SCALE = 99.0, 100.0
LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


@dataclass(frozen=True)
class Ders:
    """The static generators, and then the storage units."""

    lower: Array
    upper: Array  # whatever the weather; infinite where only a profile bounds it
    nominal: Array  # what a generator's profile or availability multiplies, before any clipping
    apparent: Array  # each inverter's rating in kVA; infinite where the network gives none
    is_storage: Array
    basis: list[str]  # the column that gives each its size
    reactive: tuple[Array, ...] = ()  # the lower and the upper limits of Q, if they set it too

    @property
    def ratings(self) -> Array:
        return np.asarray(
            np.maximum(np.abs(self.lower), np.minimum(np.abs(self.upper), np.abs(self.nominal)))
        )

    def limits(self, availability: Array) -> tuple[Array, Array]:
        """At each step, from that of the generators. The lower ones are one row if constant."""
        upper, generators = np.tile(self.upper, (len(availability), 1)), ~self.is_storage
        upper[:, generators] = np.minimum(
            availability * self.nominal[generators], upper[:, generators]
        )
        lower = np.minimum(self.lower, upper)
        return lower[:1] if (lower == lower[0]).all() else lower, upper

    def preferred(self, at_full: Array | bool) -> Array:
        """Owners want storage at rest, the generators `at_full` uncurtailed, and the others in the
        middle of their range."""
        full = np.minimum(self.nominal, self.upper)[~self.is_storage]
        middle = (self.lower[~self.is_storage] + full) / 2.0
        return np.append(np.where(at_full, full, middle), np.zeros(self.is_storage.sum()))


def read_units(net: Any, name: str, notes: list[str], needed: bool = True) -> Ders:
    """It clears the limits in `net` that are placeholders."""
    count = len(net.sgen) + len(net.storage)
    if not needed <= count <= MAX_DERS:
        raise InputError(miscounted(name, count))
    notes += _cleared(net)
    parts = zip(_generators(net), _storage(net.storage), strict=True)
    lower, upper, nominal = (np.concatenate(pair) for pair in parts)
    units = np.array(names(net))
    for unit in units[lower > upper]:
        raise InputError(f"{name}: {unit} has min_p_mw above max_p_mw. Correct it.")
    apparent = np.append(_apparent_power(net.sgen), _apparent_power(net.storage))
    stated = [np.append(column(net.sgen, key), column(net.storage, key)) for key in LIMITS[:2]]
    if (capped := (np.abs(stated) > (1.0 + 1e-6) * apparent).any(axis=0)).any():
        notes.append(
            "these units' active power may exceed their inverter's kVA, and is clipped there: "
            f"{listed(units[capped])}"
        )
    lower, upper = np.clip([lower, upper], -apparent, apparent)
    fixed = lower >= np.minimum(upper, nominal)
    off = fixed & (np.append(net.sgen["scaling"], net.storage["scaling"]) == 0.0)
    if count and fixed.all():
        cure = "Give a static generator or a storage unit max_p_mw, sn_mva or p_mw."
        if off.any():
            cure = f"`scaling` is 0 for {listed(units[off])}. Set it to 1."
        raise InputError(f"{name}: no DER has a rating, so there is nothing to control. {cure}")
    for which, cause in ((off, "`scaling` is 0"), (fixed & ~off, "P has no range")):
        if which.any():
            notes.append(f"{cause}, so there is no active power to control: {listed(units[which])}")
    basis = _basis(net.sgen, "max_p_mw") + _basis(net.storage, "min_p_mw")
    for index in np.flatnonzero(_has_profile(net)):
        basis[index] = "p_mw"
    return Ders(lower, upper, nominal, apparent, np.arange(count) >= len(net.sgen), basis)


def miscounted(name: str, count: int) -> str:
    return (
        f"{name} has {count} static generators and storage units in service; it needs from 1 to "
        f"{MAX_DERS} to control" + (". `grid.added_solar` adds some." if not count else ".")
    )


def names(net: Any) -> list[str]:
    return labels("sgen", net.sgen["name"]) + labels("storage", net.storage["name"])


def with_reactive(ders: Ders, net: Any, name: str, share: float) -> Ders:
    """Return the units with limits on their reactive power Q.

    Those are the network's own limits, or else this share of each unit's rating. An inverter with
    an apparent power rating keeps Q within the same share of that rating. The limits on active
    power do not change, since the plant keeps each inverter inside its capability circle.
    """

    def both(of_generators: str, of_storage: str, sign: float) -> Array:
        return np.append(column(net.sgen, of_generators), sign * column(net.storage, of_storage))

    usual, most = share * ders.ratings, ders.apparent * max(share, 1e-9)
    low, high = both("min_q_mvar", "max_q_mvar", -1.0), both("max_q_mvar", "min_q_mvar", -1.0)
    low, high = (
        np.where(np.isnan(low), np.fmin(-usual, high), low),
        np.where(np.isnan(high), np.fmax(usual, low), high),
    )
    for unit in np.array(names(net))[low > high]:
        raise InputError(f"{name}: {unit} has min_q_mvar above max_q_mvar. Correct it.")
    low, high = np.clip([low, high], -most, most) * bool(share)
    return replace(ders, reactive=(low, high))


def column(table: pd.DataFrame, name: str) -> Array:
    """In kW, kvar or kVA, with NaN where it is not given."""
    values = table.reindex(columns=[name])[name].to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.abs(values) < UNLIMITED, 1e3 * values, np.nan)


def _cleared(net: Any) -> Iterator[str]:
    """Clear the limits that only stand for "none", with a note on each column."""
    for kind in ("sgen", "storage"):
        table = net[kind]
        size = np.fmax(column(table, "sn_mva"), np.abs(column(table, "p_mw")))
        least = np.where(size > 0.0, np.maximum(OUT_OF_SCALE * size, 1e3 * PLACEHOLDER), np.inf)
        for name in LIMITS:
            if (beyond := np.abs(column(table, name)) >= least).any():
                table.loc[beyond, name] = np.nan
                units = listed(labels(kind, table["name"][beyond]))
                yield f"{name} is far beyond the unit's size, and is taken for no limit: {units}"


def _basis(table: pd.DataFrame, limit: str) -> list[str]:
    given = [~np.isnan(column(table, limit)), column(table, "sn_mva") > 0.0]
    return list(np.select(given, [limit, "sn_mva"], "p_mw").tolist())


def _has_profile(net: Any) -> Array:
    """Which generators have a SimBench profile of their own."""
    named = net.sgen.reindex(columns=["profile"])["profile"].notna().to_numpy()
    return np.asarray(named & ("profiles" in net))


def _apparent_power(table: pd.DataFrame) -> Array:
    """Return each inverter's rating in kVA, or infinity where `sn_mva` is not given."""
    rating = column(table, "sn_mva") * np.abs(table["scaling"].to_numpy(float))
    return np.asarray(np.where(rating > 0.0, rating, np.inf))


def _size(table: pd.DataFrame) -> Array:
    """The apparent power, or else the set power. `scaling` multiplies it, and not the limits."""
    apparent, power = column(table, "sn_mva"), np.abs(np.nan_to_num(column(table, "p_mw")))
    return np.asarray(
        np.where(apparent > 0.0, apparent, power) * np.abs(table["scaling"].to_numpy(float))
    )


def _generators(net: Any) -> tuple[Array, Array, Array]:
    table = net.sgen
    low, high, size = column(table, "min_p_mw"), column(table, "max_p_mw"), _size(table)
    power = np.nan_to_num(column(table, "p_mw")) * table["scaling"].to_numpy(float)
    lower = np.where(np.isnan(low), np.fmin(np.where(power < 0.0, -size, 0.0), high), low)
    upper = np.where(np.isnan(high), np.maximum(np.where(power < 0.0, 0.0, size), lower), high)
    own = _has_profile(net)  # it multiplies p_mw, and may exceed 1
    # An array may be larger than its inverter: OpenDSS states its size, and so does a `p_mw` above
    # `sn_mva`. The inverter then clips it.
    array = column(table, "array_p_mw")
    array = np.where(np.isnan(array), np.where(np.isnan(high), np.fmax(upper, power), upper), array)
    nominal = np.maximum(np.where(own, power, array), 0.0)
    return lower, np.where(own & np.isnan(high) & (power >= 0.0), np.inf, upper), nominal


def _storage(table: pd.DataFrame) -> tuple[Array, Array, Array]:
    """A storage unit's positive power is charging, so its limits change sign and places."""
    low, high, size = -column(table, "max_p_mw"), -column(table, "min_p_mw"), _size(table)
    size = np.where(size > 0.0, size, np.nan_to_num(np.fmax(np.abs(low), np.abs(high))))
    lower = np.where(np.isnan(low), np.fmin(-size, high), low) + 0.0
    upper = np.where(np.isnan(high), np.fmax(size, low), high) + 0.0
    return lower, upper, upper
