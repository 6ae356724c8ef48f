"""Shortages behind tie lines, where any of many units will do and each single cut is too rare to matter."""

import itertools

import networkx as nx
import numpy as np
import pytest
from small_systems import make_system

import bayesnet_rel as br

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")


def areas(sizes_mw, loads_mw, ties, unit_unavailability, town_unavailability):
    """Areas of whole-MW units on unrated ties, and a town on one line, whose loss is a single plain cut."""
    town = len(loads_mw)
    units = [(area, size) for area, sizes in enumerate(sizes_mw) for size in sizes]
    lines = [(*ends, 0.1, 0) for ends in [*ties, (0, town)]]
    system = make_system(dict(enumerate([*loads_mw, 0.25])), units, lines, unit_unavailability)
    rates = [1e-3] * len(ties) + [town_unavailability]
    return system.replace(branches=system.branches.assign(forced_outage_rate=rates))


def shortage_probability(system, island):
    available = np.ones(1)
    for name, size_mw in system.generators.query("bus in @island")["pmax_mw"].astype(int).items():
        out = system.unavailability[name]
        available = out * np.pad(available, (0, size_mw)) + (1 - out) * np.pad(available, (size_mw, 0))
    return available[: int(np.ceil(system.buses.loc[list(island), "pd_mw"].sum()))].sum()


def exact_lolp(system):
    ends = system.branches[["from_bus", "to_bus"]].to_numpy()
    out, lolp = system.unavailability[system.branches.index].to_numpy(), 0.0
    for down in map(np.array, itertools.product([False, True], repeat=len(out))):
        grid = nx.Graph(ends[~down].tolist())
        grid.add_nodes_from(system.buses.index)
        lost = 0.0
        for island in nx.connected_components(grid):
            lost += (1 - lost) * shortage_probability(system, island)
        lolp += np.where(down, out, 1 - out).prod() * lost
    return lolp


def with_as_likely_a_town(*description):
    return areas(*description, exact_lolp(areas(*description, 0.0)))


def random_areas(seed):
    rng = np.random.default_rng(seed)
    count, out = rng.integers(2, 5), rng.uniform(0.02, 0.08)
    sizes_mw = [rng.choice([5, 10, 20], rng.integers(10, 60)) for _ in range(count)]
    spreads_mw = [np.sqrt(out * (1 - out) * (sizes**2).sum()) for sizes in sizes_mw]
    loads_mw = [
        int((1 - out) * sizes.sum() - rng.uniform(5, 8) * spread_mw) + 0.1
        for sizes, spread_mw in zip(sizes_mw, spreads_mw, strict=True)
    ]
    ties = [(int(rng.integers(area)), area) for area in range(1, count)]
    return with_as_likely_a_town(sizes_mw, loads_mw, ties, out)


def assert_estimated(system, seed):
    lolp = br.assess(system, samples=30_000, seed=seed, frequency=False).lolp
    assert abs(lolp.value - exact_lolp(system)) < 4 * lolp.stderr < 0.08 * lolp.value


@pytest.mark.parametrize("loads_mw", [(305, 225), (285, 305), (305, 305)])
def test_a_shortage_on_either_side_of_a_tie_is_found(loads_mw):
    sizes_mw = [[10] * 41, [10] * 40]
    assert_estimated(with_as_likely_a_town(sizes_mw, loads_mw, [(0, 1)], 0.03), seed=0)


@pytest.mark.parametrize("seed", range(3))
def test_shortages_in_random_areas_are_found(seed):
    assert_estimated(random_areas(seed), seed)
