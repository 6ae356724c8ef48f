"""System n is of family n modulo their number; even rounds are for development, odd ones unseen."""

import itertools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

import bayesnet_rel as br
from benchmarks.gallery.cells import Area, Feeder, Mesh, Regime, Tables, TiedAreas

Rng = np.random.Generator
_WEAK_TIE_MW = 1e-5  # too little to change an index
_MOST_COMPONENTS = 1000


@dataclass
class Plan:
    cells: list
    ties: str = ""  # "chain", "star" or "mesh" of weak ties between the cells
    levels: int = 24  # distinct load factors that the exact answer can afford
    shedding: str = "priority"
    has_weather: bool = False
    has_cold_hours: bool = False  # an unavailability for each hour
    has_forecast: bool = False


class Case(NamedTuple):
    family: str
    system: br.System
    settings: dict  # for assess
    lolp: float
    edns_mw: float
    bus_lolp: np.ndarray


def _spread(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _area(rng: Rng, units: int, buses: int = 1, **more: object) -> Area:
    sizes = rng.choice([10, 20, 50, 76, 100, 155, 350], rng.integers(1, 4))
    kinds = [(int(mw), _spread(rng, 0.005, 0.1)) for mw in sizes]
    shares = rng.dirichlet(np.full(buses, 3.0)).tolist()
    return Area(shares, [kinds[each] for each in rng.integers(len(kinds), size=units)], **more)


def _pocket(rng: Rng, lolp: float) -> Area:
    lines = int(rng.integers(2, 7))
    needed = int(rng.integers(1, lines + 1))
    out, mw = min((lolp / lines) ** (1 / (lines - needed + 1)), 0.05), int(rng.choice([20, 50, 120]))
    return Area([1.0], [], lines, mw, out, load_mw=mw * (needed - rng.uniform(0.02, 0.6)))


def _fed_area(rng: Rng, buses: int = 1, **more: object) -> Area:
    lines = {"lines": int(rng.integers(2, 5)), "line_mw": int(rng.choice([40, 100, 250]))}
    return _area(rng, int(rng.integers(4, 16)), buses, line_out=_spread(rng, 1e-4, 1e-2), **lines, **more)


def _mesh(rng: Rng, lolp: float) -> Mesh:
    """A ring with a chord and two feeds, rated so that the flows' split matters."""
    buses, out = int(rng.integers(3, 6)), min(lolp ** (1 / 2) / 3, 0.02)
    loads_mw = rng.uniform(10, 60, buses).round(1)
    ends = [(-1, 0), (-1, 1), (-1, buses - 1), (0, 2), *((bus, (bus + 1) % buses) for bus in range(buses))]
    ratings = loads_mw.sum() * rng.uniform(0.55, 1.0, len(ends))
    lines = [
        (*pair, mw, out * _spread(rng, 0.3, 3), _spread(rng, 0.03, 0.3))
        for pair, mw in zip(ends, ratings, strict=True)
    ]
    return Mesh(loads_mw.tolist(), [(int(rng.integers(buses)), 3, 25.0, _spread(rng, out, 0.05))], lines)


def equal_areas(rng: Rng, lolp: float) -> Plan:
    count, units = int(rng.integers(3, 41)), int(rng.integers(8, 23))
    area = _area(rng, units).aimed_at(lolp / count, rng)
    return Plan([area] * count, rng.choice(["chain", "star", "mesh"]) if count > 8 else "star")


def unequal_areas(rng: Rng, lolp: float) -> Plan:
    count = int(rng.integers(3, 26))
    areas = [_area(rng, int(rng.integers(8, 40)), int(rng.integers(1, 5))) for _ in range(count)]
    return Plan(
        [each.aimed_at(lolp / count * _spread(rng, 0.03, 3), rng) for each in areas],
        rng.choice(["chain", "mesh"]),
    )


def load_pockets(rng: Rng, lolp: float) -> Plan:
    count = int(_spread(rng, 10, 220))
    return Plan([_pocket(rng, lolp / count * _spread(rng, 0.1, 3)) for _ in range(count)], shedding="nearest")


def radial_feeders(rng: Rng, lolp: float) -> Plan:
    feeders, count = [], int(rng.integers(1, 6))
    for buses in rng.integers(5, 60, count):
        parents = [bus - 1 if rng.random() < 0.7 else int(rng.integers(-1, bus)) for bus in range(buses)]
        lines = [
            (int(n), (lolp / count / buses * _spread(rng, 0.1, 3)) ** (1 / n))
            for n in rng.integers(1, 5, buses)
        ]
        feeders.append(Feeder(parents, rng.uniform(1, 20, buses).tolist(), lines))
    return Plan(feeders, shedding="nearest")


def common_beside_rare(rng: Rng, lolp: float) -> Plan:
    count = int(rng.integers(20, 70))
    rare = [lolp / count * _spread(rng, 1e-5, 1) for _ in range(count)]
    cells = [
        _pocket(rng, each) if rng.random() < 0.6 else _fed_area(rng).aimed_at(each, rng) for each in rare
    ]
    return Plan([_area(rng, 30).aimed_at(lolp, rng), *cells])


def rare_and_severe(rng: Rng, lolp: float) -> Plan:
    """A city that is seldom cut off, but then sheds so much that it makes much of EDNS."""
    buses, lines, times = int(rng.integers(1, 9)), int(rng.integers(2, 6)), _spread(rng, 300, 3000)
    city = Area([1 / buses] * buses, [], lines, int(10 * times), (lolp / times) ** (1 / lines), 9.5 * times)
    return Plan([*(_pocket(rng, lolp / 8) for _ in range(8)), city])


def fed_areas(rng: Rng, lolp: float) -> Plan:
    count = int(rng.integers(4, 45))
    return Plan([_fed_area(rng, int(rng.integers(1, 4))).aimed_at(lolp / count, rng) for _ in range(count)])


def tied_areas(rng: Rng, lolp: float) -> Plan:
    areas = [_fed_area(rng) for _ in range(rng.integers(3, 16))]
    for area in areas:
        alone = Area([1.0], area.units).aimed_at(max(lolp ** rng.uniform(0.3, 0.7) / 5, 1e-7), rng)
        area.load_mw, area.line_mw = (
            float(np.ceil(alone.load_mw)),
            max(int(alone.load_mw * rng.uniform(0.05, 0.3)), 1),
        )
    is_chain = rng.random() < 0.5
    parents = [
        place - 1 if is_chain else int(rng.integers(max(place // 3, 1))) for place in range(len(areas))
    ]
    return Plan([TiedAreas(parents, areas)], levels=1)


def meshed_areas(rng: Rng, lolp: float) -> Plan:
    """Four areas on a ring with a chord, and no hub."""
    out, sizes_mw = min(lolp ** (1 / 4) / 4, 0.05), rng.choice([30.0, 50.0, 80.0], 4)
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
    lines = [(*pair, rng.uniform(20, 90), out / 5, _spread(rng, 0.03, 0.3)) for pair in ends]
    plants = [(bus, 5, mw, out * _spread(rng, 0.5, 2)) for bus, mw in enumerate(sizes_mw)]
    return Plan(
        [Mesh((sizes_mw * rng.uniform(1.8, 3.8, 4)).tolist(), plants, lines, "nearest")],
        levels=3,
        shedding="nearest",
    )


def meshed_pockets(rng: Rng, lolp: float) -> Plan:
    count = int(rng.integers(2, 25))
    return Plan([_mesh(rng, lolp / count) for _ in range(count)], levels=3)


def one_large_fleet(rng: Rng, lolp: float) -> Plan:
    units = [(int(rng.integers(5, 60)), _spread(rng, 0.01, 0.1)) for _ in range(int(_spread(rng, 50, 950)))]
    buses = int(rng.integers(1, 12))
    units[0] = (int(rng.integers(200, 900)), _spread(rng, lolp, 0.1))
    return Plan([Area(rng.dirichlet(np.ones(buses)).tolist(), units).aimed_at(lolp, rng)])


def shared_causes(rng: Rng, lolp: float) -> Plan:
    """Partial states, common causes and bus faults."""
    count, areas = int(rng.integers(3, 25)), []
    for _ in range(count):
        causes = {
            name: _spread(rng, 1e-6, 1e-2) * (rng.random() < 0.6) for name in ("plant_cause", "tower_cause")
        }
        fault, derated = lolp / count * _spread(rng, 0.01, 1), _spread(rng, 0.01, 0.15)
        area = _fed_area(
            rng, fault=fault * (rng.random() < 0.5), derated=derated * (rng.random() < 0.6), **causes
        )
        areas.append(area.aimed_at(lolp / count, rng))
    return Plan(areas)


def weather(rng: Rng, lolp: float) -> Plan:
    """Storms and cold snaps, and an uncertain forecast."""
    cells = shared_causes(rng, lolp / 100).cells[:12] + [_pocket(rng, lolp / 1000) for _ in range(10)]
    return Plan(cells, has_weather=True, has_forecast=rng.random() < 0.5)


def changing_hours(rng: Rng, lolp: float) -> Plan:
    """Wind, maintenance, and outage rates that follow the hour."""
    count = int(rng.integers(2, 10))
    areas = [
        _fed_area(rng, turbines=int(rng.integers(0, 12)), is_maintained=rng.random() < 0.5)
        for _ in range(count)
    ]
    areas = [each.aimed_at(lolp / count / 30, rng) for each in areas]
    return Plan(areas, has_cold_hours=rng.random() < 0.7, has_weather=rng.random() < 0.3)


FAMILIES: list[Callable[[Rng, float], Plan]] = [
    *(equal_areas, unequal_areas, load_pockets, radial_feeders, common_beside_rare, rare_and_severe),
    *(fed_areas, tied_areas, meshed_areas, meshed_pockets, one_large_fleet),
    *(shared_causes, weather, changing_hours),
]


def numbers(half: str, rounds: int) -> list[int]:
    first = {"development": 0, "unseen": 21}[half]  # the odd rounds below 21 have been used in development
    return [
        (2 * each + first) * len(FAMILIES) + family
        for each in range(rounds)
        for family in range(len(FAMILIES))
    ]


def case(number: int) -> Case:
    family = FAMILIES[number % len(FAMILIES)]
    for attempt in itertools.count():
        rng = np.random.default_rng([number, attempt])
        made = _made(family.__name__, family(rng, _spread(rng, 1e-12, 1e-1)), rng)
        if len(made.system.components) <= _MOST_COMPONENTS and 1e-13 < made.lolp < 0.3:
            return made
    raise AssertionError


def _made(family: str, plan: Plan, rng: Rng) -> Case:
    tables = Tables()
    tables.unit(tables.bus(0.0), 1e5, 0.0)
    firsts = [cell.add_to(tables) for cell in plan.cells]
    for one, other in _ties(plan.ties, len(firsts)):
        tables.line(
            firsts[one], firsts[other], _WEAK_TIE_MW / (len(firsts) if plan.ties == "star" else 1), 0.0
        )
    hours = 48 if family == "changing_hours" else int(rng.choice([1, 1, 168, 8736])) if plan.levels > 1 else 1
    levels = np.r_[1.0, rng.uniform(0.6, 1.0, plan.levels - 1 if plan.levels < 24 else hours)]
    load = levels[np.r_[0, rng.integers(len(levels), size=hours - 1)]]
    wind, cold, more = np.ones(hours), np.ones(hours), {}
    if any("profile" in unit for unit in tables.generators):
        wind = rng.choice([0.1, 0.4, 1.0], hours)
        more["availability"] = pd.DataFrame({"wind": wind})
    if plan.has_cold_hours:
        cold = np.exp(rng.uniform(-0.7, 0.7, hours))
        for unit in tables.generators[1:]:
            unit["outage_profile"] = unit["name"]
        rates = {unit["name"]: unit["forced_outage_rate"] * cold for unit in tables.generators[1:]}
        more["hourly_unavailability"] = pd.DataFrame(rates)

    # Each state is (probability, load factor, factor on the units, factor on the lines).
    variables = []
    if plan.has_weather:
        storm, snap = _spread(rng, 1e-4, 0.05), _spread(rng, 1e-3, 0.05)
        states = [(1 - storm - snap, 1, 1, 1), (storm, 1, 1, _spread(rng, 5, 19)), (snap, 1.05, 3, 1)]
        rows = [("calm", "all", 1), ("storm", "branches", states[1][3]), ("cold", "units", 3)]
        table = pd.DataFrame(rows, columns=["state", "applies_to", "outage_factor"]).assign(
            variable="weather"
        )
        more["conditions"] = table.assign(
            probability=[s[0] for s in states], load_factor=[s[1] for s in states]
        )
        variables.append(states)
    if plan.has_forecast:
        shares = [0.006, 0.061, 0.242, 0.382, 0.242, 0.061, 0.006]
        variables.append([(share, 1 + 0.03 * (step - 3), 1, 1) for step, share in enumerate(shares)])
    situations = defaultdict(list)
    for states in itertools.product(*variables):
        share, factor, units, lines = np.prod([(1, 1, 1, 1), *states], axis=0)
        for hour in range(hours):
            regime = Regime(units * cold[hour], lines, wind[hour], bool(tables.maintenance) and hour < 6)
            situations[regime].append((share / hours, factor * load[hour]))
    settings = {
        "load": load if hours > 1 else 1.0,
        "shedding": plan.shedding,
        "load_uncertainty": 0.03 * plan.has_forecast,
    }
    return Case(family, tables.system(**more), settings, *_exact(plan.cells, situations))


def _exact(
    cells: list, situations: dict[Regime, list[tuple[float, float]]]
) -> tuple[float, float, np.ndarray]:
    lolp, edns_mw, buses = 0.0, 0.0, 0.0
    for regime, pairs in situations.items():
        factors, level = np.unique([factor for _, factor in pairs], return_inverse=True)
        share = np.bincount(level, [each for each, _ in pairs])
        parts = [cell.exact(regime, factors) for cell in cells]
        lolp += share @ -np.expm1(sum(np.log1p(-part.lolp.clip(max=1 - 1e-16)) for part in parts))
        edns_mw += share @ sum(part.edns_mw for part in parts)
        buses = buses + share @ np.hstack([part.buses for part in parts])
    return float(lolp), float(edns_mw), np.r_[np.nan, buses]


def _ties(shape: str, count: int) -> list[tuple[int, int]]:
    if shape == "star":
        return [(0, place) for place in range(1, count)]
    steps = {"": (), "chain": (1,), "mesh": (1, max(int(count**0.5), 2))}[shape]
    return [(place, place + step) for step in steps for place in range(count - step)]
