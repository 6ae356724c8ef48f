"""Which buses a picture of the grid shows, and where."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from bayesnet_rel.plots.drawing.room import directions
from cases.grid.system import System
from opf_rel.compiled import Floats, Ints

MOST_BUSES = 120  # a larger grid is shown in part
_PART_BUSES, _PART_SEEDS, _PART_HOPS = 60, 40, 4
_STEPS = 160
_PATCH_GAP = 1.4  # in branch lengths


def bus_graph(system: System) -> nx.Graph:
    """Its nodes are positions in the bus table."""
    arrays, graph = system.arrays, nx.empty_graph(len(system.arrays.pd_mw))
    graph.add_edges_from(zip(arrays.from_bus.tolist(), arrays.to_bus.tolist(), strict=True))
    graph.add_edges_from(zip(arrays.dc_from_bus.tolist(), arrays.dc_to_bus.tolist(), strict=True))
    return graph


def shown_buses(graph: nx.Graph, important: Iterable[int]) -> list[int]:
    """All of a small grid. Of a large one, the first of the `important` buses and then their neighbours."""
    if len(graph) <= MOST_BUSES:
        return list(graph)
    shown = list(dict.fromkeys(important))[:_PART_SEEDS]
    for _ in range(_PART_HOPS):
        shown = list(dict.fromkeys([*shown, *(near for bus in shown for near in graph[bus])]))[:_PART_BUSES]
    return sorted(shown)


def own_coordinates(system: System) -> Floats | None:
    """None unless every bus has them."""
    given = system.buses.reindex(columns=["map_x", "map_y"]).to_numpy(dtype=float)
    return given if np.isfinite(given).all() and np.ptp(given, axis=0).any() else None


def automatic_coordinates(graph: nx.Graph, shown: list[int], aspect: float) -> Floats:
    """For a drawing that is `aspect` times as wide as high."""
    part = graph.subgraph(shown)
    members = sorted((sorted(each) for each in nx.connected_components(part)), key=lambda each: -len(each))
    placed = np.vstack(_packed([_patch(part, each) for each in members], aspect))
    return placed[np.argsort(np.concatenate(members))]


def separated(centres: Floats, sizes: Floats, links: Ints, low: Floats, high: Floats) -> Floats:
    """Boxes pushed off each other and off the `links` between others, but kept from `low` to `high`."""
    apart, turn = (sizes[:, None] + sizes) / 2, np.arange(len(centres))
    centres = centres + 0.01 * directions(turn)  # parts buses on the same spot
    is_own = (turn[:, None, None] == links).any(axis=2)
    for step in range(_STEPS):
        push = _push(centres[:, None] - centres, apart, np.eye(len(turn))).sum(axis=1)
        if step < _STEPS / 2:  # a crowded grid cannot clear every line, so the last steps see to the boxes
            start, course = centres[links[:, 0]], np.diff(centres[links], axis=1)[:, 0]
            offset = centres[:, None] - start
            along = ((offset * course).sum(axis=2) / (course**2).sum(axis=1).clip(min=1e-9)).clip(0, 1)
            off_links = _push(offset - along[..., None] * course, sizes[:, None] / 2, is_own)
            push += off_links.sum(axis=1)
            np.subtract.at(push, links, off_links.sum(axis=0)[:, None] / 2)
        if np.abs(push).max() < 0.3:
            break
        centres = (centres + 0.4 * push).clip(low, high)
    return centres


def _push(offset: Floats, wanted: Floats, is_exempt: np.ndarray) -> Floats:
    """How far each offset falls short of clearing a rounded box of half sides `wanted`."""
    nearness = np.sqrt(np.sqrt(np.square(np.square(offset / wanted)).sum(axis=2))) + is_exempt
    return offset * (1 / nearness.clip(min=1e-9) - 1).clip(min=0)[..., None]


def _patch(graph: nx.Graph, buses: list[int]) -> Floats:
    """Connected buses, placed so that distances follow hops, lying along x with a corner at the origin."""
    if len(buses) == 1:
        return np.zeros((1, 2))
    links = nx.to_numpy_array(graph, buses)
    squares = shortest_path(links, directed=False) ** 2
    centring = np.eye(len(buses)) - 1 / len(buses)
    # Classical scaling gives a start without tangles, and the same picture every time.
    values, vectors = np.linalg.eigh(-centring @ squares @ centring / 2)
    turn = np.arange(len(buses))
    start = vectors[:, -2:] * np.sqrt(values[-2:].clip(min=0)) + 0.1 * directions(turn)
    found = nx.kamada_kawai_layout(nx.from_numpy_array(links), pos=dict(enumerate(start)))
    points = np.array([found[each] for each in turn])
    points = points @ np.linalg.svd(points - points.mean(axis=0))[2].T
    start_bus, end_bus = np.nonzero(np.triu(links, 1))
    points /= np.linalg.norm(points[start_bus] - points[end_bus], axis=1).mean()
    return points - points.min(axis=0)


def _packed(patches: list[Floats], aspect: float) -> list[Floats]:
    """The patches on shelves, of the width at which they can be drawn largest."""

    def shelved(width: float) -> list[Floats]:
        placed, x, top, bottom = [], 0.0, 0.0, 0.0
        for patch in patches:
            wide, high = patch.max(axis=0)
            if x and x + wide > width:
                x, top = 0.0, bottom - _PATCH_GAP
            placed.append(patch + np.array([x, top - high]))
            x, bottom = x + wide + _PATCH_GAP, min(bottom, top - high)
        return placed

    widths = np.cumsum([patch[:, 0].max() + _PATCH_GAP for patch in patches])
    options = (shelved(width) for width in np.linspace(0, widths[-1], 40))
    return min(options, key=lambda placed: (np.ptp(np.vstack(placed), axis=0) / [aspect, 1]).max())
