"""Read the energy data of a network's storage units, from its columns and the scenario's keys."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.importers.site import Site
from psimbo.problems.batteries import BatteryData, BatteryKeys

# The efficiency of charging, and of discharging, if neither the network nor the scenario gives one.
DEFAULT_EFFICIENCY = 0.95
SECTION = "dispatch.batteries"  # the section of the configuration that the messages refer to


def read_batteries(feeder: Site, keys: BatteryKeys) -> BatteryData | None:
    """Return each storage unit's capacity, efficiencies and state of charge.

    The result is None if the feeder has no storage units. A key that the scenario sets overrides
    the network's column. Every assumption is added to the feeder's notes. If `keys.both_ways` is
    true, each battery's power limits in `feeder` are widened to ± its rating.
    """
    table, units = feeder.net.storage, np.flatnonzero(feeder.ders.is_storage)
    if not units.size:
        return None
    names = np.array(labels("storage", table["name"]))

    def refuse(invalid: Any, problem: str, advice: str) -> None:
        """Raise InputError if the mask `invalid` marks any battery."""
        if np.any(invalid):
            problem, advice = feeder.translate_message(problem), feeder.translate_message(advice)
            raise InputError(f"{feeder.name}: {problem}: {listing(names[invalid])}. {advice}")

    def note(text: str, affected: Array) -> None:
        feeder.notes.append(f"{feeder.translate_message(text)}: {listing(names[affected])}")

    def resolve(key: str, column: str, stated: Array, default: Any, assumption: str = "") -> Array:
        """Return the scenario's `key` if set, else the network's `stated` value, else `default`."""
        if (override := getattr(keys, key)) is not None:
            return np.full(units.size, override)
        if assumption and np.isnan(stated).any():
            note(f"no {column}, so {assumption}", np.isnan(stated))
        return np.where(np.isnan(stated), default, stated)

    def read_column(column: str) -> Array:
        """Return a column of the storage table as numbers, with NaN where a value is missing."""
        cells = table.reindex(columns=[column])[column]
        values = pd.to_numeric(cells, errors="coerce")
        refuse((values.isna() & cells.notna()).to_numpy(), f"{column} is no number", "Correct it.")
        return np.asarray(values.to_numpy(dtype=float, na_value=np.nan))

    # The power limits, in kW.
    ders, ratings = feeder.ders, feeder.ders.ratings
    refuse(ratings[units] <= 0.0, "no power", "Give each one, or take it out of service.")
    if keys.both_ways:
        lower = np.where(ders.is_storage, -ratings, ders.lower)
        upper = np.where(ders.is_storage, ratings, ders.upper)
        feeder.ders = ders = replace(ders, lower=lower, upper=upper)
    lower, upper = ders.lower[units], ders.upper[units]
    advice = "Give each a min_p_mw up to 0, and a max_p_mw from 0 up."
    refuse((lower > 0.0) | (upper < 0.0), "a battery must be able to rest", advice)
    if (one_way := lower * upper == 0.0).any():
        note(
            f"min_p_mw or max_p_mw is 0, so these work one way only, unless `{SECTION}.both_ways` "
            "is true",
            one_way,
        )

    # The capacity, in kWh.
    stated_energy = 1e3 * read_column("max_e_mwh")
    energy = stated_energy if keys.hours is None else keys.hours * ratings[units]
    refuse(
        ~((energy > 0.0) & np.isfinite(energy)),
        "no energy",
        f"Give each a max_e_mwh, or set `{SECTION}.hours`.",
    )

    # The efficiencies. SimBench writes a fraction into the column that is meant for a percentage.
    percent = read_column("efficiency_percent")
    efficiency = np.where(percent <= 1.0, percent, percent / 100.0)
    by_direction = {key: read_column(key) for key in ("charge_efficiency", "discharge_efficiency")}
    charging, discharging = (
        resolve(
            key,
            "efficiency_percent",
            np.where(np.isnan(stated), efficiency, stated),
            DEFAULT_EFFICIENCY,
            f"{DEFAULT_EFFICIENCY:.0%} is kept each way",
        )
        for key, stated in by_direction.items()
    )
    outside = (np.minimum(charging, discharging) <= 0.0) | (np.maximum(charging, discharging) > 1.0)
    refuse(outside, "efficiency_percent is not above 0 and up to 100", "Correct it.")

    # The range of the state of charge and its initial value, as fractions of the capacity.
    reserve = 1e3 * read_column("min_e_mwh") / np.where(stated_energy > 0.0, stated_energy, np.nan)
    low = resolve("low", "min_e_mwh", reserve, 0.0)
    high = np.full(units.size, 1.0 if keys.high is None else keys.high)
    advice = f"Correct min_e_mwh, or `{SECTION}.low` and `high`."
    refuse((low < 0.0) | (low >= high), "no range of charge", advice)
    stated_start = read_column("soc_percent") / 100.0
    start = resolve("start", "soc_percent", stated_start, (low + high) / 2.0, "it starts half full")
    advice = f"Correct soc_percent, or set `{SECTION}.start`."
    outside = ~np.isclose(start, np.clip(start, low, high))
    refuse(outside, "the starting charge is outside the range of charge", advice)
    if (self_discharging := read_column("self-discharge_percent_per_day") > 0.0).any():
        note("self-discharge is ignored", self_discharging)
    return BatteryData(units, energy, charging, discharging, low, high, np.clip(start, low, high))


def describe_batteries(data: BatteryData) -> list[str]:
    """Return a phrase for each battery that states its capacity, charge and efficiencies."""
    return [
        f"its charge: {data.energy[i]:.6g} kWh, used from {data.low[i]:.0%} to {data.high[i]:.0%}, "
        f"starting at {data.start[i]:.0%}; it keeps {data.charging[i]:.0%} in and "
        f"{data.discharging[i]:.0%} out"
        for i in range(data.units.size)
    ]
