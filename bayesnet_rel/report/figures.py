"""Plots as SVG that can stand inside a page."""

import io
import re
from collections.abc import Callable
from typing import Any

import matplotlib.style
from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
# Every figure would repeat these ids and this style sheet. Users' text cannot match: its "<" is escaped.
_UNWANTED = re.compile(r'(?<=<g) id="[^"]*"|<style.*?</style>', re.DOTALL)
_FONT_LIST = re.compile(r'(<text style="[^"]*?)font-family: [^;"]*;?')


def inline_svg(
    label: str,
    width_in: float,
    height_in: float,
    plot: Callable,
    *given: Any,
    place: tuple[float, float, float, float] | None = None,
    **options: Any,
) -> Markup:
    """`plot(*given, **options)`, whatever style and backend are set, with text in the page's font.

    `place` is the Axes' left, bottom, width and height. Finding it by the labels doubles the time.
    """
    settings = {"svg.fonttype": "none", "svg.hashsalt": label, "axes.labelsize": 9}
    with matplotlib.style.context(["default", settings]):
        figure = Figure((width_in, height_in), layout="none" if place else "constrained")  # type: ignore[arg-type]
        canvas = FigureCanvasSVG(figure)
        plot(*given, **options, ax=figure.add_axes(place) if place else figure.add_subplot())
        canvas.print_svg(text := io.StringIO(), metadata=_NO_METADATA)  # savefig draws twice
    body = _FONT_LIST.sub(r"\1", _UNWANTED.sub("", text.getvalue())).partition("<svg")[2].partition(">")[2]
    opening = Markup('<svg class="plot" viewBox="0 0 {:g} {:g}" role="img" aria-label="{}">')
    return opening.format(72 * width_in, 72 * height_in, label) + Markup(body)
