"""The two structures: failure modes with tree-shaped tables, and the paper's layers of full tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesnet_rel.network.growing import Cell, Tests, grow_table, grow_tree, information, leader, least_g
from bayesnet_rel.network.records import Floats, Ints, Mask, column_rows
from bayesnet_rel.network.trees import Mode, Split, Tree, evaluate

_ANY_STATE = -1  # in place of a cause: the losses that no single outage stands out in
_LEAST_LIFT = 4.0
_LEAST_GAIN = 1e-3  # nats for each loss
_SHORTAGE_TABLE_ROWS = 1 << 17
_LAYERED_PARENTS = 4
_LEAST_BUS_INFORMATION = 0.01  # of the entropy of LOL


@dataclass(frozen=True)
class Expert:
    """The components that each bus must and must not depend on, and a cap on its parents."""

    required: Mapping[int, Sequence[int]]
    forbidden: Mapping[int, Sequence[int]]
    max_parents: int | None

    def allowed(self, tests: Tests, bus: int) -> Mask:
        barred = set(self.forbidden.get(bus, ()))
        if not barred:
            return np.ones(len(tests.variable), dtype=bool)
        first_plant = len(tests.variables.components)
        plants = enumerate(tests.variables.plants, start=first_plant)
        barred |= {variable for variable, plant in plants if barred.intersection(plant.units)}
        return ~np.isin(tests.variable, sorted(barred))


def layered_modes(tests: Tests, expert: Expert) -> list[Mode]:
    """A table for each bus that tells enough about LOL. The other buses share one constant leak."""
    records, variables = tests.records, tests.variables
    everything = np.arange(len(records))
    tally, named = tests.tally(everything), len(variables.buses)
    lolp, bus_lolp = records.weight @ records.failed, records.weight @ records.lost
    is_kept = _information_about_lol(bus_lolp, lolp) >= _LEAST_BUS_INFORMATION * _entropy(lolp)
    kept = sorted({*np.flatnonzero((is_kept & (bus_lolp > 0))[:named]).tolist(), *expert.required})
    is_plain = (tests.variable < len(variables.components)) | (tests.variable == variables.load_variable)
    mean_mw = (records.weight @ records.shed_mw) / np.where(bus_lolp > 0, bus_lolp, 1)
    modes = []
    for bus in kept:
        table, _ = grow_table(
            tests,
            Cell.of(tests, everything, column_rows(records.lost, bus), tally),
            expert.allowed(tests, bus) & is_plain,
            parents=expert.max_parents or max(_LAYERED_PARENTS, len(expert.required.get(bus, ()))),
            least_gain=_LEAST_GAIN,
            forced=expert.required.get(bus, ()),
        )
        modes.append(Mode(variables.bus_nodes[bus], table, {bus: 1.0}, float(mean_mw[bus])))
    others = np.setdiff1d(np.flatnonzero(bus_lolp), kept)
    kept_served = records.lost[:, kept].sum(axis=1) == 0
    leak = float(records.weight @ (records.failed & kept_served))
    if leak:
        occurs = min(leak / float(records.weight @ kept_served), 1.0)
        takes: dict[int, Tree] = {int(bus): min(float(bus_lolp[bus]) / occurs, 1.0) for bus in others}
        takes.pop(named, None)
        modes.append(Mode("Other losses", occurs, takes, float(bus_lolp[others] @ mean_mw[others]) / occurs))
    return modes


def _entropy(probability: Floats) -> Floats:
    share = np.clip(probability, 1e-300, 1 - 1e-16)
    return -share * np.log(share) - (1 - share) * np.log1p(-share)


def _information_about_lol(bus_lolp: Floats, lolp: Floats) -> Floats:
    served = np.maximum(1 - bus_lolp, 1e-300)
    return _entropy(lolp) - served * _entropy((lolp - bus_lolp) / served)


class ModeLearner:
    """Give each loss to a mode, then learn when each mode occurs and which buses it takes.

    Where capacity falls short, the mode is the shortage. Any other loss goes to the outage that stands out
    most among that bus's losses. A mode learns only from the rows in which its outage is present.
    """

    def __init__(self, tests: Tests, expert: Expert) -> None:
        self.tests, self.expert, self.records = tests, expert, tests.records
        variables = tests.variables
        self.last_sufficient = variables.reserve.last_sufficient_band
        self.is_short = tests.band > self.last_sufficient
        self.sufficient_rows = np.flatnonzero(~self.is_short)
        self.sufficient_tally = tests.tally(self.sufficient_rows)
        self.lost_buses = np.flatnonzero(np.diff(self.records.lost.indptr)).tolist()
        self.shed_mw = self.records.shed_mw.tocsc()
        self.capped_parents = self._capped_parents() if expert.max_parents else {}
        self.losses: dict[int, dict[int, Ints]] = defaultdict(dict)  # rows, by cause and bus
        for bus in self.lost_buses:
            self._attribute(bus)

    def modes(self, table_rows: int) -> list[Mode]:
        """The modes, with tables of at most `table_rows` rows for all but the shortage."""
        explained: dict[int, list[Ints]] = defaultdict(list)
        modes = [self._local_mode(cause, table_rows, explained) for cause in sorted(self.losses)]
        return [self._shortage(explained), *modes] if self.tests.variables.bands > 1 else modes

    def _lost_rows(self, bus: int) -> Ints:
        return column_rows(self.records.lost, bus)

    def _expected_mw(self, bus: int, rows: Ints) -> float:
        entries = self.shed_mw.indptr[bus] + np.searchsorted(self._lost_rows(bus), rows)
        return float(self.records.weight[rows] @ self.shed_mw.data[entries])

    def _allowed(self, bus: int) -> Mask:
        if bus in self.capped_parents:
            return np.isin(self.tests.variable, self.capped_parents[bus])
        return self.expert.allowed(self.tests, bus)

    def _capped_parents(self) -> dict[int, list[int]]:
        tests, everything = self.tests, np.arange(len(self.records))
        tally, parents = tests.tally(everything), {}
        for bus in self.lost_buses:
            forced = list(self.expert.required.get(bus, ()))
            if self.is_short[self._lost_rows(bus)].any() and len(forced) < (self.expert.max_parents or 0):
                forced.append(tests.first[tests.variables.reserve_variable] + self.last_sufficient)
            _, parents[bus] = grow_table(
                tests,
                Cell.of(tests, everything, self._lost_rows(bus), tally),
                self.expert.allowed(tests, bus),
                parents=self.expert.max_parents or 0,
                least_gain=_LEAST_GAIN,
                forced=forced,
            )
        return parents

    def _attribute(self, bus: int) -> None:
        tests, tally = self.tests, self.sufficient_tally
        rows = self._lost_rows(bus)
        rows = rows[~self.is_short[rows]]
        allowed = self._allowed(bus) & (tests.variable < tests.variables.reserve_variable)
        required = list(self.expert.required.get(bus, ()))
        while len(rows):
            cause = required.pop(0) if required else self._leading_cause(tally, tests.tally(rows), allowed)
            present = tests.passes(cause)[rows] if cause != _ANY_STATE else np.ones(len(rows), dtype=bool)
            if present.any():
                self.losses[cause][bus] = rows[present]
            rows = rows[~present]

    @staticmethod
    def _leading_cause(tally: Floats, hit_tally: Floats, allowed: Mask) -> int:
        share_of_losses, share_of_all = (each[0, :-1] / each[0, -1] for each in (hit_tally, tally))
        is_certain = hit_tally[2, :-1] == tally[2, :-1]
        stands_out = (share_of_losses > _LEAST_LIFT * share_of_all) | is_certain
        candidates, gain, g = information(tally, hit_tally, allowed & stands_out & (share_of_losses > 0))
        gain = gain * (g > least_g(len(allowed)))
        return int(candidates[leader(gain)]) if gain.any() else _ANY_STATE

    def _grow(self, rows: Ints, hits: Ints, allowed: Mask, most_rows: int) -> Tree:
        if len(hits) == len(rows):
            return 1.0
        root = Cell.of(self.tests, rows, hits)
        return grow_tree(self.tests, root, allowed, most_rows=most_rows, least_gain=_LEAST_GAIN)

    def _local_mode(self, cause: int, table_rows: int, explained: dict[int, list[Ints]]) -> Mode:
        """Rows in which another mode has taken a bus say nothing on whether this one would have."""
        tests, losses, weight = self.tests, self.losses[cause], self.records.weight
        present = np.arange(len(weight)) if cause == _ANY_STATE else tests.rows_passing(cause)
        rows, short = present[~self.is_short[present]], present[self.is_short[present]]
        hits = np.unique(np.concatenate(list(losses.values())))
        masked = np.zeros(len(weight), dtype=bool)
        allowed = np.ones(len(tests.variable), dtype=bool)
        for bus in losses:
            masked[self._lost_rows(bus)] = True
            allowed &= self._allowed(bus)
        masked[hits] = False
        occurs = self._grow(rows[~masked[rows]], hits, allowed, table_rows)
        occurs_when_short = weight[short] * evaluate(occurs, tests.exceeds, short)
        takes, expected_mw = {}, 0.0
        for bus, lost in losses.items():
            seen = np.union1d(np.setdiff1d(hits, self._lost_rows(bus), assume_unique=True), lost)
            takes[bus] = self._grow(seen, lost, self._allowed(bus), table_rows)
            expected_mw += self._expected_mw(bus, lost)
            # In a shortage the mode goes on taking the bus, unless the records say otherwise.
            predicted = occurs_when_short * evaluate(takes[bus], tests.exceeds, short)
            is_lost = np.isin(short, self._lost_rows(bus), assume_unique=True)
            if predicted @ is_lost < 0.98 * predicted.sum():
                takes[bus] = Split(tests.variables.reserve_variable, self.last_sufficient, takes[bus], 0.0)
            else:
                explained[bus].append(short[is_lost & (predicted > 0.95 * weight[short])])
                expected_mw += self._expected_mw(bus, explained[bus][-1])
        takes.pop(len(tests.variables.buses), None)
        shed_mw = expected_mw / float(weight[hits].sum() + occurs_when_short.sum())
        if cause == _ANY_STATE:
            return Mode("Other losses", occurs, takes, shed_mw)
        name = f"Loss after {tests.variables.names[tests.variable[cause]]}"
        return Mode(name, tests.split(cause, 0.0, occurs), takes, shed_mw)

    def _shortage(self, explained: Mapping[int, list[Ints]]) -> Mode:
        tests, records, variables = self.tests, self.records, self.tests.variables
        short = np.flatnonzero(self.is_short)
        hits = short[records.failed[short]]
        is_context = tests.variable >= variables.reserve_variable
        occurs = self._grow(short, hits, is_context, _SHORTAGE_TABLE_ROWS)
        tally, takes, expected_mw = tests.tally(hits), {}, 0.0
        for bus in self.lost_buses:
            known = np.unique(np.concatenate([short[:0], *explained.get(bus, ())]))
            lost = self._lost_rows(bus)
            lost = np.setdiff1d(lost[self.is_short[lost]], known, assume_unique=True)
            expected_mw += self._expected_mw(bus, lost)
            if len(lost) and bus < len(variables.buses):
                rows = np.setdiff1d(hits, known, assume_unique=True) if len(known) else hits
                takes[bus] = grow_tree(
                    tests,
                    Cell.of(tests, rows, lost, tally - tests.tally(known)),
                    self._allowed(bus),
                    most_rows=_SHORTAGE_TABLE_ROWS,
                    least_gain=_LEAST_GAIN,
                    forced=self.expert.required.get(bus, ()),
                )
        reserve = variables.reserve
        shortfall = reserve.steps_out(records.down[short]) - reserve.margin[records.hour[short]]
        shortfall_mw = float(records.weight[short] @ shortfall) * reserve.step_mw
        when_short = Split(variables.reserve_variable, self.last_sufficient, 0.0, occurs)
        return Mode("Shortage", when_short, takes, 0.0, expected_mw / shortfall_mw if shortfall_mw else 1.0)
