"""Apply or report the tap positions that pandapower's power flow would silently ignore."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from psimbo.errors import InputError
from psimbo.grid.importers.elements import labels, listing

# Columns that the simbench package adds to a transformer. They survive `pandapower.to_json`.
SIMBENCH_COLUMNS = ["voltLvl", "autoTap"]
# The tap changers that pandapower supports, each as (table, prefix of the column names).
TAP_CHANGERS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
CHANGER_TYPES = ("Ratio", "Symmetrical", "Ideal")  # pandapower ignores a tap of any other type.
# Some elements can look up their parameters by tap position. This maps the table of those elements
# to (column that enables the lookup, column with the position, table that is searched).
LOOKUPS = {
    "trafo": ("tap_dependency_table", "tap_pos", "trafo_characteristic_table"),
    "trafo3w": ("tap_dependency_table", "tap_pos", "trafo_characteristic_table"),
    "shunt": ("step_dependency_table", "step", "shunt_characteristic_table"),
}


def apply_simbench_positions(net: Any) -> Iterator[str]:
    """Activate SimBench's tap changers, and yield a note on those off their neutral position.

    SimBench states a position for each transformer. The simbench package leaves `tap_changer_type`
    empty, which makes pandapower 3 ignore the stated position and use the neutral one. Filling in
    the type activates the tap changer.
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
        applied = (f"{name} at {tap:+g}" for name, tap in zip(names, position[moved], strict=True))
        yield (
            "SimBench's tap positions are applied, although pandapower alone ignores them while "
            f"tap_changer_type is empty: {listing(applied)}"
        )


def check_lookups(net: Any, name: str) -> None:
    """Raise InputError if a tap or shunt position is missing from its characteristic table.

    pandapower would silently substitute other values for the missing row.
    """
    for table, (flag, position, lookup) in LOOKUPS.items():
        rows = net[table].reindex(
            columns=["name", "in_service", "id_characteristic_table", flag, position]
        )
        rows = rows[_is_true(rows[flag]) & _is_true(rows["in_service"])]
        entries = net.get(lookup, pd.DataFrame()).reindex(columns=["id_characteristic", "step"])
        known = set(entries.dropna().itertuples(index=False, name=None))
        wanted = zip(rows["id_characteristic_table"], rows[position], strict=True)
        for element, key in zip(labels(table, rows["name"]), wanted, strict=True):
            if key not in known:
                raise InputError(
                    f"{name}: {element} has {flag} set, but {lookup} has no row with the "
                    f"id_characteristic {key[0]} and the step {key[1]}. Add that row, or set "
                    f"{flag} to False."
                )


def ignored_settings(net: Any) -> Iterator[str]:
    """Yield a note for each reason why pandapower ignores a tap. psimbo then ignores it too."""
    for table, prefix in TAP_CHANGERS:
        rows = net[table][_is_true(net[table]["in_service"])]
        for cause, affected in _ignored_taps_by_cause(rows, table, prefix).items():
            if affected.any():
                yield (
                    f"{prefix}_pos is ignored, as in pandapower, and the tap is neutral, because "
                    f"{cause}: {listing(labels(table, _column(rows, 'name')[affected]))}"
                )
        if prefix == "tap" and "tap_dependency_table" in rows:
            superseded = _is_true(_column(rows, "tap_dependent_impedance"))
            superseded &= ~_is_true(rows["tap_dependency_table"])
            if names := labels(table, _column(rows, "name")[superseded]):
                yield (
                    "tap_dependent_impedance is ignored, as in pandapower, because the table has "
                    f"the newer column tap_dependency_table: {listing(names)}"
                )


def _ignored_taps_by_cause(rows: pd.DataFrame, table: str, prefix: str) -> dict[str, pd.Series]:
    """Return a mask of the affected transformers for each cause that makes pandapower skip a tap.

    A transformer is marked only if its tap is off neutral, and only for the first matching cause.
    """
    position, neutral, percent, degrees = (
        pd.to_numeric(_column(rows, f"{prefix}_{name}"), errors="coerce").astype(float)
        for name in ("pos", "neutral", "step_percent", "step_degree")
    )
    kind = _column(rows, f"{prefix}_changer_type")
    sides = ("hv", "lv") if table == "trafo" else ("hv", "mv", "lv")
    # pandapower computes the ratio from the step size unless it looks the ratio up in a table.
    computed = ~(_is_true(_column(rows, "tap_dependency_table")) & (prefix == "tap"))
    # pandapower 2 had the flag `tap_phase_shifter` in place of the type. A table that has only the
    # old flag still works, and needs no type.
    needs_type = f"{prefix}_changer_type" in rows or f"{prefix}_phase_shifter" not in rows
    causes = {
        f"{prefix}_changer_type is not 'Ratio', 'Symmetrical' or 'Ideal'": (
            computed & needs_type & ~kind.isin(CHANGER_TYPES)
        ),
        f"{prefix}_side is not {' or '.join(map(repr, sides))}": (
            ~_column(rows, f"{prefix}_side").isin(sides)
        ),
        f"{prefix}_neutral is empty": computed & neutral.isna(),
        f"{prefix}_step_percent is empty": computed & percent.isna() & ~kind.isin(["Ideal"]),
        f"a tap at the star point needs a {prefix}_step_degree, such as 0": (
            computed & _is_true(_column(rows, "tap_at_star_point")) & degrees.isna()
        ),
    }
    unexplained = (position - neutral.fillna(0.0)).abs() > 0.0
    for cause, applies in causes.items():
        causes[cause], unexplained = unexplained & applies, unexplained & ~applies
    return causes


def _column(rows: pd.DataFrame, name: str) -> pd.Series:
    """Return the named column, or a column of NaN if the table lacks it."""
    return rows.reindex(columns=[name])[name]


def _is_true(flags: pd.Series) -> pd.Series:
    """Return a Boolean mask of `flags` in which a missing value counts as False."""
    return flags.isin([True]).astype(bool)
