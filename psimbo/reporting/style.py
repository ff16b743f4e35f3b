"""Give all figures a common theme, and each algorithm the same colour in every figure."""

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

# Silence harmless log messages about the dates of embedded fonts, and about missing bold faces.
logging.getLogger("fontTools").setLevel(logging.ERROR)
logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)

LineStyles = dict[str, dict[str, Any]]  # keywords for matplotlib's `plot`, by algorithm

COLUMN_WIDTH = 3.5  # inches: one column of a two-column paper
# DejaVu Sans comes with matplotlib, and has Latin, Greek and Cyrillic letters. Other letters in a
# user's names are taken from the first of these fonts that is installed and has them.
FALLBACK_FONTS = (
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "Droid Sans Fallback", "WenQuanYi Micro Hei"),
    *("Arial Unicode MS", "Microsoft YaHei"),
)

# Most colours come from the colour-blind-safe palettes of Okabe and Ito, and of Tol. The remaining
# colours were chosen to be far from all others in the CIELAB colour space, even for readers with
# red or green blindness. The order matters: legends list the algorithms in this order, and the
# report treats an algorithm as simpler than those listed after it.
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
# The user's algorithms take these colours in turn.
SPARE_COLOURS = ("#999933", "#AA4499", "#44AA99", "#661100", "#DDCC77")


def sort_algorithms(algorithms: Iterable[str]) -> list[str]:
    """Return the built-in algorithms in the order of `COLOURS`, followed by the user's, sorted."""
    names = set(algorithms)
    return [name for name in COLOURS if name in names] + users_algorithms(names)


def users_algorithms(algorithms: Iterable[str]) -> list[str]:
    """Return the algorithms that are not built in, sorted by name."""
    return sorted(set(algorithms) - set(COLOURS))


def line_styles(cases: list[dict[str, Any]]) -> LineStyles:
    """Return each algorithm's colour and label, as keywords for matplotlib's `plot`.

    An algorithm's twin is the same algorithm with `delay: auto`. It is drawn like the original.
    """
    originals = {case["algorithm"]: case["label"] for case in cases if not case["twin_of"]}
    spare = cycle(SPARE_COLOURS)
    styles = {
        name: {"color": COLOURS.get(name) or next(spare), "label": escape(originals[name])}
        for name in sort_algorithms(originals)
    }
    twins = {case["algorithm"]: styles[case["twin_of"]] for case in cases if case["twin_of"]}
    return styles | twins


def labels(cases: list[dict[str, Any]]) -> dict[str, str]:
    """Return each algorithm's label for text and tables, where a twin's label ends in ", auto"."""
    return {case["algorithm"]: case["label"] + ", auto" * bool(case["twin_of"]) for case in cases}


def escape(text: str) -> str:
    """Return a user's text in a form that matplotlib prints as it is.

    Matplotlib would read dollar signs as mathematics, and hide a label that starts with "_".
    """
    text = re.sub(r"[\x00-\x09\x0b-\x1f]", " ", text)  # no font draws a control character
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def seeds(count: int) -> str:
    """Return a number of seeds for a caption, such as "1 seed" or "30 seeds"."""
    return "1 seed" if count == 1 else f"{count} seeds"


def new_figure(width: float, height: float, font_size: float = 8.0) -> Figure:
    """Return an empty figure in the common theme.

    `width` and `height` are in inches, and `font_size` is in points.
    """
    normal_text = ("font.size", "axes.labelsize", "axes.titlesize")
    small_text = ("xtick.labelsize", "ytick.labelsize", "legend.fontsize")
    sns.set_theme(
        context="paper",
        style="ticks",
        font=_installed_fonts(),
        rc=dict.fromkeys(normal_text, font_size)
        | dict.fromkeys(small_text, font_size - 1.0)
        | {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
        | {"lines.linewidth": 1.1, "pdf.fonttype": 42},  # 42 embeds TrueType fonts
    )
    return Figure(figsize=(width, height), layout="constrained")


@cache
def _installed_fonts() -> list[str]:
    """Return the default font, followed by the fallback fonts that this machine has."""
    installed = fontManager.get_font_names()
    return ["DejaVu Sans", *(name for name in FALLBACK_FONTS if name in installed)]


def render_figure(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    """Return the bytes of a figure's file, whose `kind` is "pdf" or "png".

    The file holds no date, so that the same figure always gives the same bytes.
    """
    buffer = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=metadata)
    return buffer.getvalue()
