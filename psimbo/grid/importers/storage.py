"""The energy of a network's storage units, by its columns and the scenario's keys."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psimbo.arrays import Array
from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing
from psimbo.grid.importers.site import Site
from psimbo.problems.batteries import BatteryData, BatteryKeys

EFFICIENCY = 0.95  # each way, where neither the network nor the scenario gives one
KEYS = "dispatch.batteries"


def read_batteries(feeder: Site, keys: BatteryKeys) -> BatteryData | None:
    """None if it has no storage unit. It adds to the feeder's notes, and may widen its limits."""
    table, units = feeder.net.storage, np.flatnonzero(feeder.ders.is_storage)
    if not units.size:
        return None
    names = np.array(labels("storage", table["name"]))

    def refuse(wrong: Any, what: str, cure: str) -> None:
        if np.any(wrong):
            what, cure = feeder.translate_message(what), feeder.translate_message(cure)
            raise InputError(f"{feeder.name}: {what}: {listing(names[wrong])}. {cure}")

    def note(text: str, which: Array) -> None:
        feeder.notes.append(f"{feeder.translate_message(text)}: {listing(names[which])}")

    def settled(key: str, column: str, own: Array, default: Any, assumed: str = "") -> Array:
        if (given := getattr(keys, key)) is not None:
            return np.full(units.size, given)
        if assumed and np.isnan(own).any():
            note(f"no {column}, so {assumed}", np.isnan(own))
        return np.where(np.isnan(own), default, own)

    def numbers(column: str) -> Array:
        given = table.reindex(columns=[column])[column]
        found = pd.to_numeric(given, errors="coerce")
        refuse((found.isna() & given.notna()).to_numpy(), f"{column} is no number", "Correct it.")
        return np.asarray(found.to_numpy(dtype=float, na_value=np.nan))

    own_ders, ratings = feeder.ders, feeder.ders.ratings
    refuse(ratings[units] <= 0.0, "no power", "Give each one, or take it out of service.")
    if keys.both_ways:
        lower = np.where(own_ders.is_storage, -ratings, own_ders.lower)
        upper = np.where(own_ders.is_storage, ratings, own_ders.upper)
        feeder.ders = own_ders = replace(own_ders, lower=lower, upper=upper)
    lower, upper = own_ders.lower[units], own_ders.upper[units]
    cure = "Give each a min_p_mw up to 0, and a max_p_mw from 0 up."
    refuse((lower > 0.0) | (upper < 0.0), "a battery must be able to rest", cure)
    if (one_way := lower * upper == 0.0).any():
        note(
            f"min_p_mw or max_p_mw is 0, so these work one way only, unless `{KEYS}.both_ways` is "
            "true",
            one_way,
        )

    stated = 1e3 * numbers("max_e_mwh")
    energy = stated if keys.hours is None else keys.hours * ratings[units]
    refuse(
        ~((energy > 0.0) & np.isfinite(energy)),
        "no energy",
        f"Give each a max_e_mwh, or set `{KEYS}.hours`.",
    )

    percent = numbers("efficiency_percent")
    efficiency = np.where(percent <= 1.0, percent, percent / 100.0)  # SimBench writes a share
    each_way = {key: numbers(key) for key in ("charge_efficiency", "discharge_efficiency")}
    assumed = f"{EFFICIENCY:.0%} is kept each way"
    charging, discharging = (
        settled(
            key, "efficiency_percent", np.where(np.isnan(own), efficiency, own), EFFICIENCY, assumed
        )
        for key, own in each_way.items()
    )
    outside = (np.minimum(charging, discharging) <= 0.0) | (np.maximum(charging, discharging) > 1.0)
    refuse(outside, "efficiency_percent is not above 0 and up to 100", "Correct it.")

    least = 1e3 * numbers("min_e_mwh") / np.where(stated > 0.0, stated, np.nan)
    low = settled("low", "min_e_mwh", least, 0.0)
    high = np.full(units.size, 1.0 if keys.high is None else keys.high)
    cure = f"Correct min_e_mwh, or `{KEYS}.low` and `high`."
    refuse((low < 0.0) | (low >= high), "no range of charge", cure)
    own = numbers("soc_percent") / 100.0
    start = settled("start", "soc_percent", own, (low + high) / 2.0, "it starts half full")
    cure = f"Correct soc_percent, or set `{KEYS}.start`."
    outside = ~np.isclose(start, np.clip(start, low, high))
    refuse(outside, "the starting charge is outside the range of charge", cure)
    if (leaks := numbers("self-discharge_percent_per_day") > 0.0).any():
        note("self-discharge is ignored", leaks)
    return BatteryData(units, energy, charging, discharging, low, high, np.clip(start, low, high))


def described(own: BatteryData) -> list[str]:
    """Each in words."""
    return [
        f"its charge: {own.energy[i]:.6g} kWh, used from {own.low[i]:.0%} to {own.high[i]:.0%}, "
        f"starting at {own.start[i]:.0%}; it keeps {own.charging[i]:.0%} in and "
        f"{own.discharging[i]:.0%} out"
        for i in range(own.units.size)
    ]
