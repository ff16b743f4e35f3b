"""Classify static generators by kind: solar, wind, hydro, biomass or firm (always available)."""

import re
from collections.abc import Mapping

import pandas as pd

from psimbo.errors import InputError, suggest_name

# The regular expression that identifies each kind in lower-case text. If several match, the kind
# that is listed first is chosen. The patterns are strict so that place names do not match:
# "Swindon" must not count as wind.
KIND_PATTERNS = {
    "biomass": r"biomas|biogas",
    "hydro": r"hydro(?!gen)",
    "firm": r"chp|bhkw|cogen|diesel|genset|fuel.?cell|hydrogen|geotherm|nuclear|landfill|steam"
    r"|(?:gas|micro|combustion).?turb|\b(?:gas|coal|lng|firm)(?![a-z])",
    "solar": r"pv|solar|[pf]h?otovolt|lv_res",  # lv_res is a village's rooftop solar in SimBench.
    "wind": r"\bwp|\bwtg|wind(?:park|farm|turbine|kraft|energ|power|mill|(?![a-z]))",
}
WEATHER_DEPENDENT = ("solar", "wind")  # A scenario's `availability` drives these kinds.
UNKNOWN = ""  # The kind of a generator that no pattern matches.


def kind_in_text(text: object) -> str:
    """Return the kind of generator that a type, a name or a column heading mentions, or UNKNOWN."""
    lower = "" if pd.isna(text) else str(text).lower()
    matching = (kind for kind, pattern in KIND_PATTERNS.items() if re.search(pattern, lower))
    return next(matching, UNKNOWN)


def infer_kinds(generators: pd.DataFrame) -> pd.Series:
    """Return each generator's kind, judged by its column `type` or else by its name.

    pandapower's default type, "wye", identifies no kind.
    """
    texts = generators.reindex(columns=["type", "name"]).to_numpy(object)
    kinds = [kind_in_text(type_text) or kind_in_text(name) for type_text, name in texts]
    return pd.Series(kinds, generators.index, dtype=object)


def resolve_overrides(
    generators: pd.DataFrame, kinds: Mapping[str, str], network: str
) -> dict[int, str]:
    """Return the kinds that the setting `grid.kinds` assigns, keyed by the generators' indices.

    Each key of `kinds` is read as a generator's name, or as an index if no generator has that name.
    """
    names, indices = generators["name"].dropna().astype(str), generators.index
    overrides: dict[int, str] = {}
    for key, kind in kinds.items():
        matches = names.index[names == key]
        if not len(matches):
            matches = indices[indices.astype(str) == key.removeprefix("sgen ")]
        if not len(matches):
            # An OpenDSS circuit's elements have their full names as their index.
            noun = "PVSystem or Generator" if indices.dtype == object else "static generator"
            raise InputError(
                f"grid.kinds: {network} has no {noun} with the name or index {key!r}. "
                f"{suggest_name(key, [*names[:20], *map(str, indices[:20])])}"
            )
        overrides |= dict.fromkeys(matches, kind)
    return overrides
