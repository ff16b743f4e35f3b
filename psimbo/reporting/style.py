"""One look for every figure, and one colour for each algorithm."""

import io
import logging
import re
from collections.abc import Iterable
from functools import cache
from itertools import cycle
from typing import Any

import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates of embedded fonts
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # and on fonts with no bold

COLUMN = 3.5  # inches: one column of a two-column paper
# DejaVu Sans comes with matplotlib, and has Latin, Greek and Cyrillic letters. Other letters in a
# user's names are taken from the first of these fonts that is installed and has them.
FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Droid Sans Fallback", "WenQuanYi Micro Hei"),
    *("Arial Unicode MS", "Microsoft YaHei"),
)

# From the colour-blind-safe palettes of Okabe and Ito, and of Tol. Where those ran out, the colour
# is far from all others in CIELAB, also with red or green blindness. The order is that of legends.
COLOURS = {
    "pogd": "#333333",
    "pogd_tuned": "#8C6D31",
    "pogd_balanced": "#882255",
    "pogd_beta": "#8C6D31",
    "pogd_scaled": "#77AA44",
    "pogd_gentle": "#446644",
    "pogd_slow": "#772211",
    "pogd_capped": "#77CC66",
    "pogd_damped": "#446644",
    "pogd_trend": "#6699FF",
    "no_control": "#BBBBBB",
    "droop": "#DDAA33",
    "droop_balanced": "#997700",
    "droop_shifted": "#FF8833",
    "droop_tuned": "#997700",
    "integral": "#CC3311",
    "integral_droop": "#DDAA33",
    "integral_lead": "#EE7733",
    "primal_dual_pcc": "#AA3377",
    "primal_dual": "#EE6677",
    "primal_dual_balanced": "#AA3377",
    "primal_dual_tuned": "#AA3377",
    "pcbw": "#0072B2",
    "pcbw_literal": "#56B4E9",
    "pcb": "#E69F00",
    "psimbo": "#D55E00",
    "psimbo_footnote": "#882255",
    "psimbo_aw": "#CC79A7",
    "forecast": "#009E73",
    "resolve": "#88CCAA",
    "resolve_ahead": "#332288",
    "resolve_ahead_tuned": "#7766DD",
    "filtered": "#BB77EE",
    "adaptive_fixed": "#AA1133",
    "adaptive": "#00CCDD",
    "adaptive_balanced": "#332288",
    "adaptive_blind": "#007788",
    "adaptive_tuned": "#007788",
    "prediction_correction": "#999999",
}
SPARE = ("#999933", "#AA4499", "#44AA99", "#661100", "#DDCC77")


def ordered(algorithms: Iterable[str]) -> list[str]:
    """The built-in algorithms first, then the user's by name."""
    names = set(algorithms)
    return [name for name in COLOURS if name in names] + users_algorithms(names)


def users_algorithms(algorithms: Iterable[str]) -> list[str]:
    """Those that are the user's, by name."""
    return sorted(set(algorithms) - set(COLOURS))


def looks(cases: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each algorithm's colour and label, as keywords for `plot`."""
    labels = {case["algorithm"]: case["label"] for case in cases if not case["twin_of"]}
    spare = cycle(SPARE)
    found = {
        name: {"color": COLOURS.get(name) or next(spare), "label": literal(labels[name])}
        for name in ordered(labels)
    }
    return found | {case["algorithm"]: found[case["twin_of"]] for case in cases if case["twin_of"]}


def labels(cases: list[dict[str, Any]]) -> dict[str, str]:
    """Each algorithm's name in text, where a twin is told from its original."""
    return {case["algorithm"]: case["label"] + ", auto" * bool(case["twin_of"]) for case in cases}


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or as a hidden label."""
    text = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", text)  # no font draws a control character
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def figure(width: float, height: float, size: float = 8.0) -> Figure:
    """A figure of this many inches, with text of `size` points."""
    text = ("font.size", "axes.labelsize", "axes.titlesize")
    small = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize")
    sns.set_theme(
        context="paper",
        style="ticks",
        font=_fonts(),
        rc=dict.fromkeys(text, size)
        | dict.fromkeys(small, size - 1.0)
        | {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
        | {"lines.linewidth": 1.1, "pdf.fonttype": 42},  # 42 embeds TrueType fonts
    )
    return Figure(figsize=(width, height), layout="constrained")


@cache
def _fonts() -> list[str]:
    installed = fontManager.get_font_names()
    return ["DejaVu Sans", *(name for name in FALLBACK_FONTS if name in installed)]


def rendered(drawn: Figure, kind: str, dpi: int = 300) -> bytes:
    """As "pdf" or "png", without dates, so that the same figure gives the same bytes."""
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    drawn.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()
