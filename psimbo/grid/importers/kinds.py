"""What each static generator is taken for."""

import re
from collections.abc import Mapping

import pandas as pd

from psimbo.errors import InputError, suggest

# Of a text with several, the first counts. A generator's name may hold a place's, such as Swindon.
WORDS = {
    "biomass": r"biomas|biogas",
    "hydro": r"hydro(?!gen)",
    "firm": r"chp|bhkw|cogen|diesel|genset|fuel.?cell|hydrogen|geotherm|nuclear|landfill|steam"
    r"|(?:gas|micro|combustion).?turb|\b(?:gas|coal|lng|firm)(?![a-z])",
    "solar": r"pv|solar|[pf]h?otovolt|lv_res",  # SimBench's name for a village's roofs
    "wind": r"\bwp|\bwtg|wind(?:park|farm|turbine|kraft|energ|power|mill|(?![a-z]))",
}
WEATHER = ("solar", "wind")  # the kinds that a scenario's `availability` drives
UNKNOWN = ""


def in_text(text: object) -> str:
    """The kind that a type, a name or a heading speaks of."""
    lower = "" if pd.isna(text) else str(text).lower()
    return next((kind for kind, words in WORDS.items() if re.search(words, lower)), UNKNOWN)


def infer_kinds(generators: pd.DataFrame) -> pd.Series:
    """By the type, or else the name. pandapower's default type, "wye", tells nothing."""
    texts = generators.reindex(columns=["type", "name"]).to_numpy(object)
    return pd.Series([in_text(a) or in_text(b) for a, b in texts], generators.index, dtype=object)


def stated(generators: pd.DataFrame, kinds: Mapping[str, str], network: str) -> dict[int, str]:
    """The key `grid.kinds`, by index. It gives a unit by its name, or else by its index."""
    names, indices = generators["name"].dropna().astype(str), generators.index
    found: dict[int, str] = {}
    for key, kind in kinds.items():
        meant = names.index[names == key]
        meant = meant if len(meant) else indices[indices.astype(str) == key.removeprefix("sgen ")]
        if not len(meant):
            # An OpenDSS circuit's elements have their full names as their index.
            what = "PVSystem or Generator" if indices.dtype == object else "static generator"
            raise InputError(
                f"grid.kinds: {network} has no {what} with the name or index {key!r}. "
                f"{suggest(key, [*names[:20], *map(str, indices[:20])])}"
            )
        found |= dict.fromkeys(meant, kind)
    return found
