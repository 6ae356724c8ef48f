"""The learned network, in layers from the components to the loss of load."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy.optimize import isotonic_regression

from bayesnet_rel.network import Network
from bayesnet_rel.network.structure.variables import LOL
from bayesnet_rel.plots.drawing.arguments import required
from bayesnet_rel.plots.drawing.charts import MUTED, bus_name, heading, say
from bayesnet_rel.plots.drawing.shapes import Box, Shape, Text, canvas, paint, text_width
from bayesnet_rel.plots.drawing.style import BLUE, GREY, INK, VERMILION, axes
from bayesnet_rel.plots.drawing.words import descriptions, number, shortened
from cases.errors import whole_number
from cases.grid.system import System

_BITS = "mutual_information"
_LAYER = defaultdict(int, {"plant": 1, "reserve": 1, "bus": 2, "lol": 3})  # all else is in the first
_NOTES = {"load": "the hour's load level", "generation": "the hour's output"}
_HEADINGS = ("Components", "Capacity out", "Buses", "Loss of load")
_COLOURS = (("#E3F0F9", BLUE), ("#F1F3F4", MUTED), ("#FDEBDC", VERMILION), (VERMILION, VERMILION))
_DRIVER, _MOST_DRIVERS = ("#E4F4EC", "#009E73"), 6
_MOST_PARENTS = {"bus": 4, "plant": 3, "reserve": 6}
_LEAST_OF_STRONGEST = {"bus": 0.05, "plant": 0.3, "reserve": 0.03, "lol": 0.002}
_MOST_TEXT = 0.6  # of the width
_WIDEST_PT, _ROW_PT, _HEAD_PT, _FOOT_PT = 6.0, 21.0, 20.0, 24.0


def network(network: Network, *, system: System | None = None, top: int = 8, ax: Axes | None = None) -> Axes:
    """The `top` buses and what each depends on most. An edge is wider with more mutual information.

    With `system`, the labels say what and where each component is. `network.to_networkx()` has every edge.

    >>> import bayesnet_rel as br
    >>> ax = br.plots.network(br.learn(br.assess(br.load_case("rbts"))))
    >>> {"L9", "Bus 6", "LOL"} <= {text.get_text() for text in ax.texts}
    True
    """
    whole, described = (
        required(network, Network).to_networkx(),
        descriptions(system and required(system, System)),
    )
    graph = _strongest(whole, whole_number("top", top))
    if not graph.edges:
        return say(axes(ax), "No loss was seen, so the network has no edges to show")
    kinds = dict(graph.nodes(data="kind"))
    layers = [[node for node in graph if _LAYER[kinds[node]] == layer] for layer in range(4)]
    rows, passing = _rows(graph, layers)
    count = max(*rows.values(), *passing.values()) + 1
    ax, width, height = canvas(ax, 7.6, (count * _ROW_PT + _HEAD_PT + _FOOT_PT + 30) / 72)
    row_pt = (height - _HEAD_PT - _FOOT_PT) / count
    font = min(8.5, row_pt / 2.1, width / 55)

    names = {node: bus_name(node[1:]) if kinds[node] == "bus" else shortened(node, 18) for node in graph}
    notes = {node: shortened(described[node], 28) for node in layers[0] if node in described}
    notes |= {node: _NOTES[kinds[node]] for node in layers[0] if kinds[node] in _NOTES}
    drivers = _drivers(whole, layers[0])
    if drivers:  # their edges need the room
        notes = {}
    widths = [_widest((names[node] for node in layer), font) + 1.6 * font for layer in layers]
    if sum(widths) + _widest(notes.values(), font - 1) > _MOST_TEXT * width:  # the edges need the room
        notes, shrink = {}, min(_MOST_TEXT * width / sum(widths), 1)
        font, widths = font * shrink, [each * shrink for each in widths]
    used = [layer for layer in range(4) if layers[layer]]
    driver_pt = _widest((shortened(node, 18) for node in drivers), font) + 1.6 * font
    left = max(
        _widest(notes.values(), font - 1) + font, 1.5 * font, bool(drivers) * (driver_pt + 0.11 * width)
    )
    gap = (width - left - sum(widths[layer] for layer in used) - 2 * font) / max(len(used) - 1, 1)
    x = {layer: left + sum(widths[k] + gap for k in used if k < layer) + widths[layer] / 2 for layer in used}

    def y(row: float) -> float:
        return height - _HEAD_PT - (row + 0.5) * row_pt

    # Edges into a plant or the reserve carry far more bits than those into a rare loss: each has its scale.
    def is_loss(node: str) -> bool:
        return _LAYER[kinds[node]] >= 2

    most = {
        side: max((b for _, c, b in graph.edges(data=_BITS) if is_loss(c) == side), default=0)
        for side in (True, False)
    }
    for parent, child, bits in sorted(graph.edges(data=_BITS), key=lambda edge: (is_loss(edge[1]), edge[2])):
        start, end = _LAYER[kinds[parent]], _LAYER[kinds[child]]
        stops = [(x[start] + widths[start] / 2, y(rows[parent])), (x[end] - widths[end] / 2, y(rows[child]))]
        if parent in passing and end > 1:
            stops[1:1] = [(x[1] + side * widths[1] / 2, y(passing[parent])) for side in (-1, 1)]
        style = _edge_style(bits / most[is_loss(child)], is_loss(child))
        ax.add_artist(PathPatch(_curve(stops), fill=False, **style))

    shapes: list[Shape] = []
    wanted = {node: float(np.mean([rows[child] for child in children])) for node, children in drivers.items()}
    for node, row in _spread(wanted, dict.fromkeys(drivers, 1.3), count - 1).items():
        for child in drivers[node]:
            stops = [(font + driver_pt, y(row)), (x[0] - widths[0] / 2, y(rows[child]))]
            ax.add_artist(PathPatch(_curve(stops), fill=False, color=_DRIVER[1], linewidth=1, alpha=0.7))
        shapes.append(Box(font + driver_pt / 2, y(row), driver_pt, 1.8 * font, *_DRIVER, rounding=0.5))
        shapes.append(Text(font + driver_pt / 2, y(row), shortened(node, 18), font, INK))
    if drivers:
        shapes.append(Text(font + driver_pt / 2, height - _HEAD_PT / 2, "Shared causes", font, MUTED))
    for layer in used:
        fill, edge = _COLOURS[layer]
        is_mixed = layer == 0 and any(kinds[node] != "component" for node in layers[0])
        shapes.append(
            Text(x[layer], height - _HEAD_PT / 2, "Causes" if is_mixed else _HEADINGS[layer], font, MUTED)
        )
        for node in layers[layer]:
            shapes.append(Box(x[layer], y(rows[node]), widths[layer], 1.8 * font, fill, edge, rounding=0.5))
            shapes.append(Text(x[layer], y(rows[node]), names[node], font, "white" if node == LOL else INK))
    shapes += [
        Text(left - font / 2, y(rows[node]), note, font - 1, MUTED, "right") for node, note in notes.items()
    ]
    paint(ax, shapes, width, height)
    _legend(ax, most, font)
    drawn = len(graph.edges) + sum(map(len, drivers.values()))
    heading(ax, f"The learned network: the main {drawn} of its {len(whole.edges):,} edges")
    return ax


def _strongest(whole: nx.DiGraph, top: int) -> nx.DiGraph:
    """From LOL backward, each node's few strongest parents."""
    graph, waiting = nx.DiGraph(), [LOL]
    graph.add_node(LOL, kind="lol")
    for node in waiting:
        kind = whole.nodes[node]["kind"]
        edges = sorted(whole.in_edges(node, data=_BITS), key=lambda edge: -float(f"{edge[2]:.6e}"))
        for parent, _, bits in edges[: top if kind == "lol" else _MOST_PARENTS.get(kind, 0)]:
            if bits > _LEAST_OF_STRONGEST[kind] * edges[0][2]:
                if parent not in graph:
                    graph.add_node(parent, kind=whole.nodes[parent]["kind"])
                    waiting.append(parent)
                graph.add_edge(parent, node, **{_BITS: bits})
    return graph


def _drivers(whole: nx.DiGraph, shown: list[str]) -> dict[str, list[str]]:
    """The conditions, plans and common causes that tell most of these nodes, each with its children."""
    edges = [edge for edge in whole.in_edges(shown, data=_BITS) if edge[0] not in shown]
    found = defaultdict(list)
    for parent, child, _ in sorted(edges, key=lambda edge: -float(f"{edge[2]:.6e}")):
        found[parent].append(child)
    return dict(list(found.items())[:_MOST_DRIVERS])


def _rows(graph: nx.DiGraph, layers: list[list[str]]) -> tuple[dict[str, float], dict[str, float]]:
    """Each node's row, near its neighbours'; and the rows in which edges pass by the second layer."""
    sources, middle, buses, _ = layers
    direct = [node for node in sources if middle and not set(graph[node]) <= set(middle)]
    last = max(len(sources), len(middle) + 0.4 * len(direct), 1.3 * len(buses), 3) - 1

    def beside(node: str, others: Iterable[str]) -> float:
        return float(np.mean([rows[other] for other in others] or [rows[node]]))

    rows = dict.fromkeys(graph, last / 2) | dict(zip(buses, np.linspace(0, last, len(buses)), strict=True))
    for _ in range(8):
        rows |= {node: beside(node, graph[node]) for node in middle}
        order = sorted(sources, key=lambda node: beside(node, graph[node]))
        rows |= dict(
            zip(order, np.linspace(0, last, len(order)) if len(order) > 1 else [last / 2], strict=False)
        )
        wanted = {node: beside(node, graph.pred[node]) for node in middle} | {
            node: rows[node] for node in direct
        }
        second = _spread(wanted, dict.fromkeys(middle, 1.2) | dict.fromkeys(direct, 0.35), last)
        rows |= {node: second[node] for node in middle}
        wanted = {node: beside(node, graph.pred[node]) for node in buses}
        rows |= _spread(wanted, dict.fromkeys(buses, max(1.3, 0.85 * last / max(len(buses), 1))), last)
    rows[LOL] = last / 2
    return rows, {node: second[node] for node in direct}


def _spread(wanted: dict[str, float], heights: dict[str, float], last: float) -> dict[str, float]:
    """The rows nearest to those wanted at which nodes of these heights do not touch."""
    if not wanted:
        return {}
    order = sorted(wanted, key=wanted.__getitem__)
    high = np.array([heights[node] for node in order])
    offsets = np.cumsum(high) - high / 2 - high[0] / 2
    base = isotonic_regression([wanted[node] for node in order] - offsets).x
    return dict(zip(order, offsets + base.clip(0, max(last - offsets[-1], 0)), strict=True))


def _curve(stops: list[tuple[float, float]]) -> Path:
    """Through the stops, level at each."""
    points = [stops[0]]
    for (x1, y1), (x2, y2) in pairwise(stops):
        points += [((x1 + x2) / 2, y1), ((x1 + x2) / 2, y2), (x2, y2)]
    return Path(points, [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))


def _edge_style(share: float, is_loss: bool) -> dict:
    width = max((_WIDEST_PT if is_loss else _WIDEST_PT / 2) * math.sqrt(share), 0.5)
    return {"color": BLUE if is_loss else GREY, "linewidth": width, "alpha": 0.55}


def _legend(ax: Axes, most: dict[bool, float], font: float) -> None:
    handles = [Line2D([], [], linestyle="none", label="Mutual information (bits)")]
    for is_loss, share in ((True, 1), (True, 0.1), (True, 0.01), (False, 1)):
        if most[is_loss]:
            bits = float(f"{most[is_loss]:.0e}") * share
            style = _edge_style(bits / most[is_loss], is_loss)
            handles.append(Line2D([], [], label=number(bits), solid_capstyle="butt", **style))
    ax.legend(handles=handles, loc="lower center", ncols=5, frameon=False, fontsize=font, borderaxespad=0)


def _widest(texts: Iterable[str], size: float) -> float:
    return max((text_width(text, size) for text in texts), default=0.0)
