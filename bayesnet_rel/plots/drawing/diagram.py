"""The one-line diagram of a grid, as shapes: buses coloured by risk, and the causes of a loss lit up."""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from bayesnet_rel.plots.drawing import layout
from bayesnet_rel.plots.drawing.causes import lit_causes
from bayesnet_rel.plots.drawing.charts import MUTED
from bayesnet_rel.plots.drawing.key import Scale, cause_scale, key, risk_scale
from bayesnet_rel.plots.drawing.room import Room, directions
from bayesnet_rel.plots.drawing.shapes import Box, Line, Shape, Text, text_width
from bayesnet_rel.plots.drawing.style import GREY, INK
from bayesnet_rel.plots.drawing.words import percent, shortened
from cases.grid.system import System, component_positions
from opf_rel.compiled import Floats
from sampling.study import Study

Causes = Mapping[Any, pd.DataFrame]  # main causes by bus label; None is a loss anywhere
_WIRE = "#B4BAC1"
_UNITS_IN_A_RING, _MOST_UNITS = 7, 14
_LONGEST_LABEL = 18
_GAPS_PT = np.array([5, 10, 17, 27, 40, 60])  # between a mark and its label
_LIT_WEIGHT = 10  # a label hides ten plain lines sooner than one that is lit


class Shading(NamedTuple):
    """Colours for the buses by something other than their risk. The buses in `first` are always drawn."""

    values: Floats
    scale: Scale
    first: list[int]


class Diagram:
    """Draw `background`, then one `highlight`, then `buses`. It fits `width` and at most `height` points.

    A large grid is cut down to the buses in `causes` with their causes, and then those most at risk.
    """

    def __init__(
        self,
        source: System | Study,
        causes: Causes,
        width: float,
        height: float,
        shading: Shading | None = None,
    ) -> None:
        study = source if isinstance(source, Study) else None
        self._system = system = source.system if isinstance(source, Study) else source
        self._labels, self._cause_scale = system.buses.index, cause_scale()
        hours = study.buses["lole_h"].to_numpy() if study else np.zeros(0)
        scale = risk_scale(hours.max(), study.lole.unit) if study and hours.any() else None
        hours, scale, first = shading or (hours, scale, [])
        scales = [each for each in (scale, self._cause_scale if causes else None) if each]
        graph = layout.bus_graph(system)
        shown = layout.shown_buses(
            graph, [*first, *self._important(causes, hours if hours.any() else system.arrays.pd_mw)]
        )
        self.width, self.is_whole = width, len(shown) == len(graph)
        part = f"{len(shown)} of {len(graph):,} buses. A dotted stub leads on to the rest of the grid."
        legend, foot = key(scales, "" if self.is_whole else part, width)
        self._nodes = self._placed(graph, shown, foot, height)
        self._marks: dict[str, Line | Box] = {}
        self._stalks: dict[str, Line] = {}
        wires = self._wires()
        self._room = Room(width, foot, self.height)
        for wire in wires:
            self._room.cross(wire)
        for node in self._nodes.values():
            self._room.take(node)
        self._place_units(graph, {name for table in causes.values() for name in lit_causes(table).index})
        units = [mark for mark in self._marks.values() if isinstance(mark, Box)]
        stubs = [self._stub(node) for bus, node in self._nodes.items() if set(graph[bus]) - set(shown)]
        self.background: list[Shape] = [*wires, *stubs, *self._stalks.values(), *units, *legend]
        self.buses = {
            self._labels[bus]: self._bus(bus, hours[bus] if len(hours) else 0, scale) for bus in shown
        }

    def highlight(self, bus: Any, causes: pd.DataFrame | None) -> list[Shape]:
        """A ring round the bus, unless it is None, and its causes coloured and labelled."""
        shapes: list[Shape] = []
        room = copy.deepcopy(self._room)
        if bus is not None:
            node = self._nodes[self._labels.get_loc(bus)]
            shapes.append(ring := Box(node.x, node.y, node.width + 6, node.height + 6, "white", INK, 1.6))
            room.take(ring)
        posterior = {} if causes is None else lit_causes(causes)["posterior"].to_dict()
        lit = {name: share for name, share in posterior.items() if name in self._marks}
        for name, share in lit.items():
            mark, colour = self._marks[name], self._cause_scale.colour(share)
            if isinstance(mark, Line):
                shapes.insert(0, mark._replace(colour=colour, width=3.4))
                room.cross(mark, _LIT_WEIGHT)
            else:
                side = mark.width + 0.8
                shapes.insert(0, self._stalks[name]._replace(colour=colour, width=1.4))
                shapes.append(mark._replace(width=side, height=side, fill=colour, edge=colour))
        alike = defaultdict(list)  # the units of one bus share a label where their figures are the same
        for name, share in lit.items():
            alike[self._stalks[name][:2] if name in self._stalks else name, percent(share)].append(name)
        for (_, share), names in alike.items():
            text = ", ".join(shortened(name, 16) for name in names)
            if len(text) > _LONGEST_LABEL:
                text = shortened(names[0], 16) + f" and {len(names) - 1} more" * (len(names) > 1)
            shapes += self._label(
                room, [self._marks[name] for name in names], f"{text}: {share}{' each' * (len(names) > 1)}"
            )
        return shapes

    def tags(self, branches: Mapping[tuple[str, ...], str]) -> list[Shape]:
        """Each group of branches lit up, with its text beside it."""
        room, shapes = copy.deepcopy(self._room), list[Shape]()
        lines = {
            text: [self._marks[name] for name in names if name in self._marks]
            for names, text in branches.items()
        }
        for mark in (mark for marks in lines.values() for mark in marks if isinstance(mark, Line)):
            shapes.append(mark._replace(colour=self._cause_scale.colours[-2], width=3.4))
            room.cross(mark, _LIT_WEIGHT)
        return shapes + [
            shape for text, marks in lines.items() if marks for shape in self._label(room, marks, text)
        ]

    def _important(self, causes: Causes, risk: Floats) -> list[int]:
        arrays, buses = self._system.arrays, []
        starts, ends = np.r_[arrays.unit_bus, arrays.from_bus], np.r_[arrays.unit_bus, arrays.to_bus]
        on_map = self._system.components[: len(starts)]
        for turn, (label, table) in enumerate(causes.items()):
            buses += [] if label is None else [self._labels.get_loc(label)]
            main = table.query("posterior >= 0.25").head(3) if turn else lit_causes(table)
            for position in component_positions(self._system, main.index.intersection(on_map, sort=False)):
                buses += [int(starts[position]), int(ends[position])]
        riskiest = np.argsort(-risk, kind="stable")[:8]
        return buses + [int(bus) for bus in riskiest if risk[bus] >= 0.01 * risk.max()]

    def _placed(self, graph: nx.Graph, shown: list[int], foot: float, height: float) -> dict[int, Box]:
        """The buses' outlines. Sets the sizes of type and of the drawing to suit."""
        points, links = layout.own_coordinates(self._system), np.zeros((0, 2), dtype=np.int64)
        if points is None or not self.is_whole:  # only a layout of ours is bent to clear the lines
            points = layout.automatic_coordinates(graph, shown, self.width / (height - foot))
            links = np.argwhere(np.triu(nx.to_numpy_array(graph, shown), 1))
        names = [shortened(self._labels[bus], 12) for bus in shown]
        room_each = math.sqrt(self.width * (height - foot) / len(shown) / max(max(map(len, names)) / 3, 1))
        self._font = float(np.clip(room_each / 7.5, 5.5, 10))
        high = 2.1 * self._font
        sizes = np.array(
            [(max(text_width(name, self._font) + 0.8 * self._font, high), high) for name in names]
        )
        margin = sizes.max(axis=0) / 2 + np.clip(14 / len(shown) ** 0.4, 2.4, 4.5) * self._font
        span, room = np.ptp(points, axis=0), np.array([self.width, height - foot]) - 2 * margin
        stretch = room / np.maximum(span, 1e-9)
        stretch = np.minimum(stretch, 1.25 * stretch.min()).clip(
            max=12 * self._font * len(shown) ** 0.5 / max(span.max(), 1e-9)
        )
        used = np.array([room[0], max(span[1] * stretch[1], min(room[1], high * len(shown) / 4))])
        low = margin + np.array([0, foot])
        centres = low + (used - span * stretch) / 2 + (points - points.min(axis=0)) * stretch
        centres = layout.separated(
            centres, sizes + (0.9 if len(links) else 0.6) * self._font, links, low, low + used
        )
        self.height = float(low[1] + used[1] + margin[1])
        return {
            bus: Box(x, y, width, height, "white", MUTED)
            for bus, (x, y), (width, height) in zip(shown, centres, sizes, strict=True)
        }

    def _bus(self, bus: int, hours: float, scale: Scale | None) -> list[Shape]:
        node, ink = self._nodes[bus], INK
        if scale and hours > 0:
            node, ink = node._replace(fill=scale.colour(hours)), scale.ink(hours)
        elif self._system.arrays.pd_mw[bus] <= 0:
            node, ink = node._replace(fill="#ECEEF0", edge=_WIRE), MUTED
        return [node, Text(node.x, node.y, shortened(self._labels[bus], 12), self._font, ink)]

    def _wires(self) -> list[Line]:
        """Parallel branches lie side by side, and a DC line is dashed."""
        arrays, names = self._system.arrays, self._system.branches.index
        ends = np.sort(
            np.c_[np.r_[arrays.from_bus, arrays.dc_from_bus], np.r_[arrays.to_bus, arrays.dc_to_bus]]
        )
        corridors = defaultdict(list)
        for branch in np.flatnonzero(np.isin(ends, list(self._nodes)).all(axis=1)):
            corridors[tuple(ends[branch])].append(branch)
        wires = []
        for pair, branches in corridors.items():
            start, end = (np.array(self._nodes[bus][:2]) for bus in pair)
            across = (end - start)[::-1] * [1, -1] / max(float(np.linalg.norm(end - start)), 1e-9)
            for place, branch in enumerate(branches):
                shift = (
                    across * (place - (len(branches) - 1) / 2) * min(0.6, 1.8 / len(branches)) * self._font
                )
                (x1, y1), (x2, y2) = start + shift, end + shift
                wires.append(Line(x1, y1, x2, y2, _WIRE, 1.2, dashes=(4, 3) if branch >= len(names) else ()))
                if branch < len(names):
                    self._marks[names[branch]] = wires[-1]
        return wires

    def _stub(self, node: Box) -> Line:
        """Stands for a bus's branches to buses that are not drawn."""
        ways = directions(np.linspace(0, 2 * np.pi, 24, endpoint=False))
        ends = node[:2] + ways * (np.array(node[2:4]) / 2 + 1.7 * self._font)
        x, y = ends[self._room.cost(ends, np.full(2, 2.4 * self._font)).argmin()]
        self._room.cross(stub := Line(node.x, node.y, x, y, GREY, 0.9, dashes=(0.5, 2)))
        return stub

    def _place_units(self, graph: nx.Graph, needed: set[str]) -> None:
        """Each bus's units fan out on its clearest side, larger with their capacity."""
        arrays, names = self._system.arrays, self._system.generators.index
        largest_mw = arrays.pmax_mw[np.isin(arrays.unit_bus, list(self._nodes))].max(initial=0) or 1.0
        slot = 1.15 * self._font
        turns = np.linspace(0.5, 2.5, 48, endpoint=False) * np.pi
        for bus, node in self._nodes.items():
            near = self._nodes.keys() & graph[bus]
            at_bus = np.flatnonzero(arrays.unit_bus == bus)
            units = sorted(
                sorted(at_bus, key=lambda u: (names[u] not in needed, -arrays.pmax_mw[u]))[:_MOST_UNITS]
            )
            for first in range(0, len(units), _UNITS_IN_A_RING):
                ring = units[first : first + _UNITS_IN_A_RING]
                radii = np.array([node.width, node.height]) / 2 + slot * (1.12 + 1.2 * bool(first))
                fan = (np.arange(len(ring)) - (len(ring) - 1) / 2) * 1.12 * slot / radii.min()
                options = np.array(node[:2]) + radii * directions(turns[:, None] - fan)
                cost = self._room.cost(options, np.full(2, slot)).sum(axis=1) / 4
                cost = cost + self._fan_cost(node, [self._nodes[each] for each in near], turns, fan[-1])
                for unit, (x, y) in zip(ring, options[cost.argmin()], strict=True):
                    side = slot * (0.42 + 0.46 * math.sqrt(arrays.pmax_mw[unit] / largest_mw))
                    self._marks[names[unit]] = mark = Box(x, y, side, side, "white", GREY, 0.9, rounding=0.3)
                    self._stalks[names[unit]] = Line(node.x, node.y, x, y, _WIRE, 0.6)
                    self._room.take(mark)

    def _fan_cost(self, node: Box, neighbours: list[Box], turns: Floats, half_angle: float) -> Floats:
        """For a fan in each of these directions: it should keep off the bus's branches, and off the sides."""
        headings = np.array([math.atan2(each.y - node.y, each.x - node.x) for each in neighbours])
        clearance = np.arccos(np.cos(turns[:, None] - headings)) - half_angle
        reach = node.x + 8 * self._font * np.cos(turns)  # of a label beyond the fan
        beyond = np.maximum(-reach, reach - self.width).clip(min=0) / self._font
        return 12 * (clearance < 0.4).sum(axis=1) - 3 * clearance.min(axis=1, initial=np.pi) + beyond

    def _label(self, room: Room, marks: list[Line | Box], text: str) -> list[Shape]:
        """A tag in the clearest place near a branch or some units, tied to it by a thread."""
        font, colour = max(0.88 * self._font, 7.0), self._cause_scale.colours[-1]
        size = np.array([text_width(text, font) + 0.7 * font, 1.55 * font])
        if isinstance(first := marks[0], Line):
            course = np.subtract(first[2:4], first[:2])
            anchors, rim = first[:2] + np.outer([0.5, 0.4, 0.6, 0.3, 0.7], course), 0.0
        else:
            anchors, rim = np.array([mark[:2] for mark in marks]), first.width / 2
        ways = directions(np.linspace(0, 2 * np.pi, 24, endpoint=False))
        starts = anchors[:, None, None] + ways * rim  # as all that follows: (anchors, gaps, ways, 2)
        ends = starts + ways * _GAPS_PT[:, None, None]
        centres = ends + ways / np.abs(ways / (size / 2)).max(axis=1, keepdims=True)
        along = starts + 4 * ways + np.multiply.outer(np.linspace(0, 1, 10), ends - starts - 4 * ways)
        cost = room.cost(centres, size + 3) + room.cost(along, np.full(2, 2.0)).sum(axis=0)
        cost = cost + 2 * _GAPS_PT[:, None] + np.arange(len(anchors))[:, None, None]
        anchor, gap, way = np.unravel_index(cost.argmin(), cost.shape)
        (x1, y1), (x2, y2), (x, y) = starts[anchor, 0, way], ends[anchor, gap, way], centres[anchor, gap, way]
        room.take(tag := Box(x, y, size[0], size[1], "white", colour, 0.7, 0.4))
        room.cross(thread := Line(x1, y1, x2, y2, colour, 0.7), _LIT_WEIGHT)
        return [thread, tag, Text(x, y, text, font, colour)]
