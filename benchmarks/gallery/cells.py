"""Parts of a grid whose losses are independent in any one hour and weather, and their exact indices.

A cell hangs on the hub, bus 0, which never lacks supply, or stands alone. Only `Mesh` asks the DC model; the
others are worked out here. Buses shed in table order.
"""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binom

import bayesnet_rel as br

HUB = 0


class Regime(NamedTuple):
    """What one hour and weather do, apart from the load."""

    unit_factor: float = 1.0  # on the units' unavailability
    line_factor: float = 1.0
    wind: float = 1.0
    has_maintenance: bool = False


class Exact(NamedTuple):
    """By load factor. A bus's LOLP is NaN where it is not known."""

    lolp: np.ndarray
    edns_mw: np.ndarray
    buses: np.ndarray


@dataclass
class Tables:
    """Rows for a System."""

    buses: list[dict] = field(default_factory=list)
    generators: list[dict] = field(default_factory=list)
    branches: list[dict] = field(default_factory=list)
    unit_states: list[dict] = field(default_factory=list)
    common_causes: list[dict] = field(default_factory=list)
    maintenance: list[dict] = field(default_factory=list)

    def bus(self, load_mw: float, **more: object) -> int:
        self.buses.append({"bus": len(self.buses), "pd_mw": load_mw, **more})
        return len(self.buses) - 1

    def unit(self, bus: int, mw: float, out: float, **more: object) -> str:
        name = f"G{len(self.generators) + 1}"
        self.generators.append({"name": name, "bus": bus, "pmax_mw": mw, "forced_outage_rate": out, **more})
        return name

    def line(self, one: int, other: int, mw: float, out: float, x_pu: float = 0.1) -> str:
        name = f"L{len(self.branches) + 1}"
        ends = {"name": name, "from_bus": one, "to_bus": other}
        self.branches.append(ends | {"x_pu": x_pu, "rating_mva": mw, "forced_outage_rate": out})
        return name

    def system(self, **more: object) -> br.System:
        return br.System(**{name: pd.DataFrame(rows) for name, rows in vars(self).items() if rows}, **more)


def with_unit(chance: np.ndarray, *levels: tuple[int, float]) -> np.ndarray:
    """The distribution of whole MW, with one more source that gives (MW, probability)."""
    most = max(mw for mw, _ in levels)
    return sum(share * np.pad(chance, (mw, most - mw)) for mw, share in levels)


@dataclass
class Area:
    """Buses on a perfect network, with units, and like lines from the hub. Sizes are whole MW."""

    shares: list[float]  # of the load, by bus
    units: list[tuple[int, float]] = field(default_factory=list)  # MW, unavailability
    lines: int = 0
    line_mw: int = 0
    line_out: float = 0.0
    load_mw: float = 0.0
    derated: float = 0.0  # the probability of each unit's state at half its MW
    turbines: int = 0  # of 10 MW in a full wind
    plant_cause: float = 0.0  # takes out the first three units
    tower_cause: float = 0.0  # takes out the first two lines
    fault: float = 0.0  # of an area that is one bus
    is_maintained: bool = False  # its last unit

    def add_to(self, tables: Tables) -> int:
        fault = {"forced_outage_rate": self.fault} if self.fault else {}
        buses = [tables.bus(self.load_mw * share, **fault) for share in self.shares]
        for one, other in itertools.pairwise(buses):
            tables.line(one, other, 0, 0.0)
        units = [tables.unit(buses[n % len(buses)], *unit) for n, unit in enumerate(self.units)]
        lines = [tables.line(HUB, buses[0], self.line_mw, self.line_out) for _ in range(self.lines)]
        for _ in range(self.turbines):
            tables.unit(buses[-1], 10, 0.05, profile="wind")
        for name, (mw, _) in zip(units, self.units, strict=True) if self.derated else ():
            tables.unit_states.append({"name": name, "available_mw": mw // 2, "probability": self.derated})
        for members, out in ((units[:3], self.plant_cause), (lines[:2], self.tower_cause)):
            if out:
                row = {"name": f"with {members[0]}", "components": ";".join(members)}
                tables.common_causes.append(row | {"forced_outage_rate": out})
        if self.is_maintained:
            tables.maintenance.append({"name": units[-1], "start_hour": 0, "hours": 6})
        return buses[0]

    def supply(self, regime: Regime) -> np.ndarray:
        chance, line_out = np.ones(1), self.line_out * regime.line_factor
        units = self.units[: -1 if self.is_maintained and regime.has_maintenance else None]
        for number, (mw, out) in enumerate(units):
            out = out * regime.unit_factor
            chance = with_unit(chance, (0, out), (mw // 2, self.derated), (mw, 1 - out - self.derated))
            if number == 2:
                chance = (1 - self.plant_cause) * chance + self.plant_cause * (np.arange(len(chance)) == 0)
        for _ in range(self.turbines):
            out = 0.05 * regime.unit_factor
            chance = with_unit(chance, (0, out), (round(10 * regime.wind), 1 - out))
        count = np.arange(self.lines + 1)
        down = (1 - self.tower_cause) * binom.pmf(count, self.lines, line_out)
        if self.tower_cause:
            down += self.tower_cause * binom.pmf(count - 2, self.lines - 2, line_out)
        return with_unit(chance, *zip((self.lines - count) * self.line_mw, down, strict=True))

    def aimed_at(self, lolp: float, rng: np.random.Generator) -> "Area":
        """Sets the load that is lost about this often."""
        below = self.supply(Regime()).cumsum()
        self.load_mw = min(np.searchsorted(below, lolp), len(below) - 2) + rng.uniform(0.2, 0.9)
        return self

    def exact(self, regime: Regime, factors: np.ndarray) -> Exact:
        chance, load_mw = self.supply(regime), self.load_mw * factors
        chance = (1 - self.fault) * chance + self.fault * (np.arange(len(chance)) == 0)
        below, below_mw = (np.r_[0, each.cumsum()] for each in (chance, chance * np.arange(len(chance))))
        kept_mw = np.outer(load_mw, np.cumsum(self.shares[::-1])[::-1])
        short = np.ceil(kept_mw - 1e-4).astype(int).clip(0, len(chance))
        return Exact(below[short[:, 0]], load_mw * below[short[:, 0]] - below_mw[short[:, 0]], below[short])


@dataclass
class Feeder:
    """A tree of buses, each behind some unrated lines from its parent, which is -1 for the hub."""

    parents: list[int]
    loads_mw: list[float]
    lines: list[tuple[int, float]]  # how many, and their unavailability

    def add_to(self, tables: Tables) -> int:
        buses = [*(tables.bus(load_mw) for load_mw in self.loads_mw), HUB]
        for bus, parent, (count, out) in zip(buses, self.parents, self.lines, strict=False):
            for _ in range(count):
                tables.line(buses[parent], bus, 0, out)
        return buses[0]

    def exact(self, regime: Regime, factors: np.ndarray) -> Exact:
        logs = np.log1p([-((out * regime.line_factor) ** count) for count, out in self.lines])
        reached = np.r_[logs, 0.0]
        for bus, parent in enumerate(self.parents):
            reached[bus] += reached[parent]
        lost, always = -np.expm1(reached[:-1]), np.ones_like(factors)
        return Exact(-np.expm1(logs.sum()) * always, lost @ self.loads_mw * factors, np.outer(always, lost))


@dataclass
class TiedAreas:
    """A tree of one-bus areas that help each other over their `lines`. Loads are whole MW, and fixed."""

    parents: list[int]
    areas: list[Area]

    def add_to(self, tables: Tables) -> int:
        buses = [Area([1.0], area.units, load_mw=area.load_mw).add_to(tables) for area in self.areas]
        for bus, parent, area in list(zip(buses, self.parents, self.areas, strict=True))[1:]:
            for _ in range(area.lines):
                tables.line(buses[parent], bus, area.line_mw, area.line_out)
        return buses[0]

    def exact(self, regime: Regime, factors: np.ndarray) -> Exact:
        """From the leaves up: each area's surplus, in all states and in those with no loss behind it."""
        surplus = [np.array([Area([1.0], area.units).supply(regime)] * 2) for area in self.areas]
        lowest, lolp, edns_mw = [-int(area.load_mw) for area in self.areas], 0.0, 0.0
        for place, area in reversed(list(enumerate(self.areas))):
            lines, mw = area.lines * bool(place), lowest[place] + np.arange(surplus[place].shape[1])
            passed, lost = np.zeros((2, 2 * lines * area.line_mw + 1)), 0.0
            for down, share in enumerate(
                binom.pmf(np.arange(lines + 1), lines, area.line_out * regime.line_factor)
            ):
                limit = (lines - down) * area.line_mw
                edns_mw += share * surplus[place][0] @ (-limit - mw).clip(min=0)
                lost += share * surplus[place][1] @ (mw < -limit)
                for row, kept in enumerate((1, mw >= -limit)):
                    np.add.at(
                        passed[row],
                        mw.clip(-limit, limit) + lines * area.line_mw,
                        share * surplus[place][row] * kept,
                    )
            lost /= lost + passed[1].sum()
            lolp += (1 - lolp) * lost
            if place:
                parent = self.parents[place]
                surplus[parent] = np.array(
                    [np.convolve(*pair) for pair in zip(surplus[parent], passed, strict=True)]
                )
                lowest[parent] -= lines * area.line_mw
        return Exact(np.array([lolp]), np.array([edns_mw]), np.full((1, len(self.areas)), np.nan))


@dataclass
class Mesh:
    """A small network with loops, in which every combination of outages is solved. Bus -1 is the hub."""

    loads_mw: list[float]
    plants: list[tuple[int, int, float, float]]  # bus, like units, MW, unavailability
    lines: list[tuple[int, int, float, float, float]]  # ends, MW, unavailability, reactance
    shedding: str = "priority"

    def add_to(self, tables: Tables) -> int:
        buses = [*(tables.bus(load_mw) for load_mw in self.loads_mw), HUB]
        for bus, count, mw, out in self.plants:
            for _ in range(count):
                tables.unit(buses[bus], mw, out)
        for one, other, *line in self.lines:
            tables.line(buses[one], buses[other], *line)
        return buses[0]

    @cached_property
    def _model(self) -> br.DcOpf:
        tables = Tables()
        tables.unit(tables.bus(0.0), 1e5, 0.0)
        self.add_to(tables)
        return br.DcOpf(tables.system(), self.shedding)

    def exact(self, regime: Regime, factors: np.ndarray) -> Exact:
        groups = [(count, out * regime.unit_factor) for _, count, _, out in self.plants]
        groups += [(1, out * regime.line_factor) for *_, out, _ in self.lines]
        counts = np.indices([count + 1 for count, _ in groups]).reshape(len(groups), -1)
        chance = math.prod(
            binom.pmf(np.arange(n + 1), n, out)[each] for each, (n, out) in zip(counts, groups, strict=True)
        )
        down = np.hstack([each[:, None] > np.arange(n) for each, (n, _) in zip(counts, groups, strict=True)])
        shed_mw = np.array(
            [self._model.curtail(np.pad(down, ((0, 0), (1, 0))), each)[:, 1:] for each in factors]
        )
        return Exact(
            (shed_mw > 1e-4).any(axis=2) @ chance, shed_mw.sum(axis=2) @ chance, chance @ (shed_mw > 1e-4)
        )
