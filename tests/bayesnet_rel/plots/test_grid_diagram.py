import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import make_system, random_system

import bayesnet_rel as br
from bayesnet_rel.plots.drawing import words
from bayesnet_rel.plots.drawing.diagram import Diagram
from bayesnet_rel.plots.drawing.key import risk_scale
from bayesnet_rel.plots.drawing.shapes import Box, Line, Text


def causes(names):
    return pd.DataFrame({"posterior": np.linspace(0.9, 0.3, len(names)), "prior": 0.1}, list(names))


def overlaps(boxes):
    return [
        (a, b)
        for a, b in itertools.combinations(boxes, 2)
        if abs(a.x - b.x) < (a.width + b.width) / 2 - 1 and abs(a.y - b.y) < (a.height + b.height) / 2 - 1
    ]


def outlines(diagram):
    return [shapes[0] for shapes in diagram.buses.values()]


def tags(shapes):
    return [box for box, text in itertools.pairwise(shapes) if isinstance(text, Text)]


@pytest.mark.parametrize("case", ["rbts", "rts24", "rts96"])
def test_no_bundled_branch_passes_under_another_bus(case):
    system = br.load_case(case)
    points = system.buses[["map_x", "map_y"]].to_numpy()
    for ends in zip(system.arrays.from_bus, system.arrays.to_bus, strict=True):
        on_branch = np.linspace(*points[list(ends)], 200)
        assert np.linalg.norm(np.delete(points, ends, axis=0)[:, None] - on_branch, axis=2).min() > 0.6


@settings(max_examples=15)
@given(st.integers(0, 10_000))
def test_buses_and_labels_keep_apart_and_inside(seed):
    system = random_system(seed, most_buses=14)
    lit = causes(np.random.default_rng(seed).permutation(system.components)[:6].tolist())
    diagram = Diagram(system, {None: lit}, 470, 500)
    labels = tags(diagram.highlight(None, lit))
    assert len(labels) == len(lit)
    assert not overlaps(boxes := outlines(diagram) + labels)
    assert all(
        box.width / 2 - 1 < box.x < 471 - box.width / 2 and 0 < box.y < diagram.height for box in boxes
    )


def test_buses_given_the_same_spot_are_parted():
    system = make_system({1: 0, 2: 5, 3: 5}, [(1, 20)], [(1, 2, 0.1, 0), (2, 3, 0.1, 0)])
    system = system.replace(buses=system.buses.assign(map_x=[0, 0, 5], map_y=[1, 1, 0]))
    assert not overlaps(outlines(Diagram(system, {}, 470, 500)))


def test_a_lit_branch_joins_its_two_buses(rts24):
    diagram = Diagram(rts24, {7: causes(["L11"])}, 470, 500)
    line, ring = diagram.highlight(7, causes(["L11"]))[:2]
    assert isinstance(line, Line) and isinstance(ring, Box)
    assert line[:4] == pytest.approx(diagram.buses[7][0][:2] + diagram.buses[8][0][:2])
    assert ring[:2] == diagram.buses[7][0][:2]


def test_a_large_grid_shows_the_loss_and_its_causes():
    mesh = nx.convert_node_labels_to_integers(nx.grid_2d_graph(45, 45))
    system = make_system(dict.fromkeys(mesh, 1), [(1500, 3000)], [(a, b, 0.1, 0) for a, b in mesh.edges])
    lit = causes(["G1", "L100"])
    diagram = Diagram(system, {777: lit}, 470, 500)
    assert not diagram.is_whole and len(diagram.buses) <= 60
    assert {777, 1500, *mesh[777], *system.branches.loc["L100", ["from_bus", "to_bus"]]} <= set(diagram.buses)
    assert len(labels := tags(diagram.highlight(777, lit))) == 2
    assert not overlaps(outlines(diagram) + labels)


@given(st.floats(1e-30, 1e4))
def test_the_worst_bus_is_darkest_and_far_safer_ones_lightest(hours):
    scale = risk_scale(hours, "h/yr")
    assert (scale.colour(hours), scale.colour(hours / 200)) == (scale.colours[-1], scale.colours[0])


@given(st.floats(1e-30, 1e12))
def test_a_number_reads_back_to_three_digits(value):
    text = words.number(value).translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", ","))
    if not 1e-4 <= float(f"{value:.2e}") < 1e9:
        text = text.replace("×10", "e") if "×" in text else f"1e{text[2:]}"
    assert float(text) == float(f"{value:.2e}")
