"""Draw the paper's Figure 1 (the block diagram) and Figure 2 (the flowchart).

Both diagrams are derived from the paper's equations.
"""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyBboxPatch, Polygon

from psimbo.reporting import style

Point = tuple[float, float]  # x and y in the units of the canvas, from its lower left corner
INK = "#222222"  # the colour of lines and text


def figures() -> dict[str, Figure]:
    """Return both diagrams, keyed by file name."""
    return {"fig1_block_diagram": draw_block_diagram(), "fig2_flowchart": draw_flowchart()}


def draw_block_diagram() -> Figure:
    """Draw PCBW: the internal model in feedback with the gradient, and the anti-windup loop."""
    figure, ax = _canvas(100, 58)
    tint = style.COLOURS["pcbw"] + "22"
    model = r"$w_{k+1} = (F \otimes I)\,w_k$" + "\n" + r"$\qquad +\, (G \otimes I)\,u_k$"
    _box(ax, (31, 46), 31, 14, model, tint)
    _box(ax, (58.5, 46), 13, 9, r"$K \otimes I$", tint)
    _box(ax, (82, 46), 14, 9, r"$\mathrm{proj}_{\mathcal{X}_k}$")
    _box(ax, (40, 27), 10, 8, r"$\rho$", tint)
    _box(ax, (50, 9), 20, 9, r"$\nabla f_k(\cdot)$")
    for centre in ((6, 27), (70, 27)):
        ax.add_patch(Circle(centre, 2.2, fc="white", ec=INK, lw=0.8))
    _arrow(ax, (6, 29.2), (6, 46), (15.5, 46))
    _arrow(ax, (46.5, 46), (52, 46))
    _arrow(ax, (65, 46), (75, 46))
    _arrow(ax, (89, 46), (100, 46))
    _arrow(ax, (70, 46), (70, 29.2))
    _arrow(ax, (94, 46), (94, 9), (60, 9))
    _arrow(ax, (94, 27), (72.2, 27))
    _arrow(ax, (67.8, 27), (45, 27))
    _arrow(ax, (35, 27), (8.2, 27))
    _arrow(ax, (40, 9), (6, 9), (6, 24.8))
    ax.plot([70, 94, 94], [46, 46, 27], "o", color=INK, ms=2)
    labels = {
        (9.5, 49): "$u_k$",
        (70, 49): "$x_k$",
        (94, 49.5): "$x'_k$",
        (56.5, 30.3): "$x'_k - x_k$",
        (23, 12.3): r"$\nabla f_k(x'_k)$",
        (31, 55.7): "internal model",
        (40, 20): "anti-windup",
        (67, 32.5): "$-$",
        (75.5, 24): "$+$",
        (11.5, 30): "$-$",
        (3, 21.5): "$+$",
    }
    for point, text in labels.items():
        _text(ax, point, text)
    return figure


def draw_flowchart() -> Figure:
    """Draw the two phases of P-SIMBO.

    Phase 1 identifies the internal model while POGD runs. Phase 2 controls with the identified
    model, and falls back to phase 1 when the model no longer fits.
    """
    figure, ax = _canvas(100, 124)
    for bottom, height, name, colour in ((77, 46, "Phase 1", "pogd"), (1, 73, "Phase 2", "psimbo")):
        tint = style.COLOURS[colour] + "14"
        _box(ax, (50, bottom + height / 2), 98, height, "", tint, edge=style.COLOURS[colour])
        ax.text(3, bottom + height - 4, name, weight="bold", va="center", size=7.5)
    descent = r"$x_{k+1} = \mathrm{proj}(x_k - h\,\nabla f_k(x_k))$"
    identify = r"RLS: update $\hat d$ from $x_k$"
    control = (
        r"$w_{k+1} = (\hat F \otimes I)\,w_k + (G \otimes I)\,\nabla f_k(x_k)$" + "\n"
        r"$x_{k+1} = \mathrm{proj}((K \otimes I)\,w_{k+1})$"
    )
    _box(ax, (50, 114), 56, 11, f"POGD step\n{descent}")
    _box(ax, (50, 101), 56, 7, identify)
    _diamond(ax, (50, 87), "error settled?")
    _box(ax, (50, 67), 56, 7, r"design $K$ for the model $\hat d$")
    _box(ax, (50, 54), 62, 11, control)
    _box(ax, (50, 41), 56, 7, identify)
    _diamond(ax, (50, 27), "model still fits?")
    _diamond(ax, (50, 10), "error settled again?")
    for start, end in ((108.5, 104.5), (97.5, 93.5), (80.5, 70.5), (63.5, 59.5), (48.5, 44.5)):
        _arrow(ax, (50, start), (50, end))
    _arrow(ax, (50, 37.5), (50, 33.5))
    _arrow(ax, (50, 20.5), (50, 16.5))
    _arrow(ax, (28, 87), (13, 87), (13, 114), (22, 114))
    _arrow(ax, (72, 27), (94, 27), (94, 114), (78, 114))
    _arrow(ax, (28, 10), (12, 10), (12, 54), (19, 54))
    _arrow(ax, (50, 3.5), (50, 2.4), (6, 2.4), (6, 65.5), (22, 65.5))
    for point in ((23, 89.5), (77, 29.5), (23, 12.5)):
        _text(ax, point, "no")
    for point in ((55, 79), (55, 18.5), (30, 4.7)):
        _text(ax, point, "yes")
    return figure


def _canvas(width: float, height: float) -> tuple[Figure, Axes]:
    """Return a figure one column wide. Invisible axes fill it, and span `width` by `height`."""
    figure = style.new_figure(style.COLUMN_WIDTH, style.COLUMN_WIDTH * height / width)
    figure.set_layout_engine("none")
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    ax.set_axis_off()
    return figure, ax


def _text(ax: Axes, point: Point, text: str) -> None:
    ax.text(*point, text, ha="center", va="center", size=7.5, color=INK)


def _box(
    ax: Axes,
    centre: Point,
    width: float,
    height: float,
    text: str,
    fill: str = "white",
    edge: str = INK,
) -> None:
    """Draw a rounded box with text at its centre."""
    corner = (centre[0] - width / 2, centre[1] - height / 2)
    shape = "round,pad=0,rounding_size=1"
    ax.add_patch(FancyBboxPatch(corner, width, height, boxstyle=shape, fc=fill, ec=edge, lw=0.8))
    _text(ax, centre, text)


def _diamond(ax: Axes, centre: Point, text: str) -> None:
    """Draw a diamond, the flowchart's symbol for a decision."""
    x, y = centre
    corners = [(x - 22, y), (x, y + 6.5), (x + 22, y), (x, y - 6.5)]
    ax.add_patch(Polygon(corners, fc="white", ec=INK, lw=0.8))
    _text(ax, centre, text)


def _arrow(ax: Axes, *points: Point) -> None:
    """Draw a line through these points, with an arrowhead at the last point."""
    ax.plot(*zip(*points[:-1], strict=True), color=INK, lw=0.8)
    head = {"arrowstyle": "-|>", "color": INK, "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", points[-1], points[-2], arrowprops=head | {"mutation_scale": 7})
