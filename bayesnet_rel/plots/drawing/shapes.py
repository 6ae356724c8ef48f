"""Drawings as plain shapes, measured in points, which matplotlib and the report's SVG both render."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch
from matplotlib.textpath import text_to_path

from bayesnet_rel.plots.drawing.style import INK, axes, literal


class Line(NamedTuple):
    x1: float
    y1: float
    x2: float
    y2: float
    colour: str
    width: float
    dashes: tuple[float, ...] = ()  # lengths on and off


class Box(NamedTuple):
    """By its centre. With the full `rounding` of 1, it is a circle or a pill."""

    x: float
    y: float
    width: float
    height: float
    fill: str
    edge: str = "none"
    edge_width: float = 0.8
    rounding: float = 1.0

    @property
    def radius(self) -> float:
        return self.rounding * self.height / 2


class Text(NamedTuple):
    x: float
    y: float
    text: str
    size: float
    colour: str = INK
    align: str = "center"

    @property
    def baseline(self) -> float:
        return self.y - 0.36 * self.size


Shape = Line | Box | Text


@lru_cache(maxsize=1024)
def text_width(text: str, size: float) -> float:
    font = FontProperties(size=size)
    return text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]


def canvas(ax: Axes | None, width_in: float, height_in: float) -> tuple[Axes, float, float]:
    """`ax` or a new Axes, with the width and height in points that a drawing can have in it."""
    ax = axes(ax, width_in, height_in)
    ax.set_axis_off()
    figure = ax.get_figure(root=True)
    if figure and (engine := figure.get_layout_engine()):  # it gives the room of ticks and labels back
        ax.set_title("Title", loc="left")
        engine.execute(figure)
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return ax, 72 * box.width / ax.figure.dpi, 72 * box.height / ax.figure.dpi


def paint(ax: Axes, shapes: Iterable[Shape], width: float, height: float) -> None:
    """Draw the shapes in order, on an Axes that then shows exactly `width` by `height`."""
    ax.set(xlim=(0, width), ylim=(0, height), aspect="equal", anchor="NW")
    for shape in shapes:
        common: dict = {"zorder": 3, "clip_on": False, "in_layout": False}
        match shape:
            case Line(x1, y1, x2, y2, colour, line_width, dashes):
                style = (0, [length / line_width for length in dashes]) if dashes else "-"
                ax.add_artist(
                    Line2D(
                        [x1, x2],
                        [y1, y2],
                        lw=line_width,
                        ls=style,
                        color=colour,
                        dash_capstyle="round",
                        **common,
                    )
                )
            case Box(x, y, wide, high, fill, edge, edge_width):
                corner, outline = (x - wide / 2, y - high / 2), f"round,pad=0,rounding_size={shape.radius}"
                ax.add_artist(
                    FancyBboxPatch(corner, wide, high, outline, fc=fill, ec=edge, lw=edge_width, **common)
                )
            case Text(x, _, text, size, colour, align):
                ax.text(
                    x,
                    shape.baseline,
                    literal(text),
                    size=size,
                    color=colour,
                    ha=align,
                    va="baseline",
                    **common,
                )
