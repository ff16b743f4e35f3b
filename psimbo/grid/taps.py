"""Tap positions that pandapower's power flow would ignore without a word."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from psimbo.grid.elements import labels, listed

# Columns that the simbench package adds to a transformer. They survive `pandapower.to_json`.
SIMBENCH_COLUMNS = ["voltLvl", "autoTap"]


def apply_simbench_positions(net: Any) -> Iterator[str]:
    """Make the tap positions of SimBench's transformers count, and yield a note on them.

    SimBench states a position for each transformer. The simbench package leaves
    `tap_changer_type` empty, and pandapower 3 then computes with the neutral position.
    """
    trafos = net.trafo.reindex(
        columns=["name", "tap_changer_type", "tap_pos", "tap_neutral", *SIMBENCH_COLUMNS]
    )
    untyped = trafos[SIMBENCH_COLUMNS].notna().any(axis=1) & trafos["tap_changer_type"].isna()
    if not untyped.any():
        return
    net.trafo["tap_changer_type"] = trafos["tap_changer_type"].astype(object).mask(untyped, "Ratio")
    position, neutral = (
        pd.to_numeric(trafos[column], errors="coerce") for column in ("tap_pos", "tap_neutral")
    )
    moved = untyped & ((position - neutral).abs() > 0.0)
    if names := labels("trafo", trafos["name"][moved]):
        found = (f"{name} at {tap:+g}" for name, tap in zip(names, position[moved], strict=True))
        yield (
            "SimBench's tap positions are applied, although pandapower alone ignores them while "
            f"tap_changer_type is empty: {listed(found)}"
        )
