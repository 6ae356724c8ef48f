"""The colour scales of the grid diagram, and the key that explains them."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

from bayesnet_rel.plots.drawing.charts import MUTED
from bayesnet_rel.plots.drawing.shapes import Box, Shape, Text, text_width
from bayesnet_rel.plots.drawing.style import GREY, INK
from bayesnet_rel.plots.drawing.words import number

# Each ramp runs from light to dark, so that its order survives colour blindness and grey print.
_RISK_COLOURS = ("#FFF3CF", "#FDD590", "#F9A04B", "#C9500E", "#7F2704")
_CAUSE_COLOURS = ("#8CC4EA", "#4A9BD5", "#1668AE", "#08306B")
_WIDTH_PT, _FONT_PT = 480, 7.5  # of the key at full size


class Scale(NamedTuple):
    """Classes of a value: one more colour than there are `edges` between them."""

    title: str
    colours: Sequence[str]
    edges: Sequence[float]
    edge_texts: Sequence[str]

    def colour(self, value: float) -> str:
        return self.colours[bisect.bisect(self.edges, value)]

    def ink(self, value: float) -> str:
        """For text on that colour."""
        return "white" if self.colour(value) in self.colours[-2:] else INK


def risk_scale(most_h: float, unit: str) -> Scale:
    """Steps of 1, 3, 10, 30 and so on, the darkest class holding the worst bus."""
    top = math.floor(math.log10(most_h))
    steps = [lead * 10.0**power for power in range(top - 2, top + 1) for lead in (1, 3)]
    edges = [step for step in steps if step <= most_h][1 - len(_RISK_COLOURS) :]
    return Scale(f"Bus: time with loss ({unit})", _RISK_COLOURS, edges, [number(edge) for edge in edges])


def cause_scale() -> Scale:
    edges = (0.25, 0.5, 0.75)
    return Scale("Cause: down in this loss (%)", _CAUSE_COLOURS, edges, [f"{100 * edge:g}" for edge in edges])


def key(scales: Sequence[Scale], remark: str, width: float) -> tuple[list[Shape], float]:
    """A strip for the foot of a drawing of this width, and its height."""
    zoom = min(width / _WIDTH_PT, 1.1)
    font, shapes = _FONT_PT * zoom, list[Shape]()
    x = (width - zoom * (110 + sum(33 * len(scale.colours) + 24 for scale in scales))) / 2
    for scale in scales:
        step = 33 * zoom
        shapes.append(Text(x, 3.9 * font, scale.title, font, INK, "left"))
        for place, colour in enumerate(scale.colours):
            shapes.append(Box(x + (place + 0.5) * step, 2.4 * font, step - 1, font, colour, rounding=0.2))
        for place, text in enumerate(scale.edge_texts, 1):
            size = font * min(1, 0.92 * step / text_width(text, font))
            shapes.append(Text(x + place * step, font, text, size, MUTED))
        x += step * len(scale.colours) + 24 * zoom
    marks = (
        ("white", MUTED, 1.0, "No loss seen"),
        ("#ECEEF0", GREY, 1.0, "No load"),
        ("white", GREY, 0.3, "Generating unit"),
    )
    for row, (fill, edge, rounding, meaning) in enumerate(marks):
        y, side = (3.9 - 1.45 * row) * font, (0.8 + 0.3 * rounding) * font
        shapes.append(Box(x + font / 2, y, side, side, fill, edge, rounding=rounding))
        shapes.append(
            Text(x + 1.6 * font, y, meaning if scales or row else "Bus with load", font, MUTED, "left")
        )
    if not remark:
        return shapes, 5.4 * font
    return [*shapes, Text(width / 2, 5.9 * font, remark, font, MUTED)], 7.2 * font
