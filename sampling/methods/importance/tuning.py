"""The rounds that find the modes and share the samples among them."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array, vstack

from opf_rel.compiled import Ints
from opf_rel.dc.models import DcOpf
from opf_rel.shedding import make_rule
from opf_rel.states import Packed, as_sparse
from sampling.engine.progress import progress_bar
from sampling.engine.protocol import Run
from sampling.engine.workers import ordered_map
from sampling.methods.importance import constants as c
from sampling.methods.importance.bands import Bands
from sampling.methods.importance.bottlenecks import Assets, Bottlenecks, rows_of
from sampling.methods.importance.finding.prices import Pricer
from sampling.methods.importance.finding.stress import Cuts, Stress, likeliest_and_any
from sampling.methods.importance.finding.weak_sets import WeakSets
from sampling.methods.importance.mixture import Evidence, Mixture, Parts
from sampling.methods.importance.modes import LOSS, Modes, least_lolp
from sampling.methods.importance.shares import Pilot, expected_shares, fitted_shares
from sampling.states.problem import Account, Problem
from sampling.states.streams import TUNING, stream


def tuning_solves(problem: Problem, run: Run) -> int:
    """The most that tuning may ask of the model."""
    solves = (c.SLOW_TUNING_S if problem.is_slow else c.TUNING_S) / problem.model.seconds_per_state
    if problem.is_slow:
        return int(max(min(solves, run.samples or run.max_samples or solves), c.FEWEST_SLOW_SOLVES))
    return int(max(solves, c.FEWEST_SOLVES))


def tuned(problem: Problem, run: Run, defensive_share: float, may_skip: bool = False) -> Mixture:
    """A slow model starts from what the DC model, which fails in much the same ways, can tell.

    With `may_skip`, a system whose losses are common keeps the modes that the grid's shape gives.
    """
    tuner = _Tuner(problem, run, defensive_share)
    if problem.is_slow:
        guide = Problem(problem.system, DcOpf(problem.system, "priority"), problem.uncertainty.timeline)
        guide.uncertainty = problem.uncertainty
        tuner.search(guide)
    return tuner.search(problem, may_skip)


class _Tuner:
    """Each round looks for modes afresh, and a pilot measures how much of the loss only they hold."""

    def __init__(self, problem: Problem, run: Run, defensive_share: float) -> None:
        self._problem, self._run, self._defensive_share = problem, run, defensive_share
        self._rng, self._bands = stream(run.seed, TUNING), Bands.of(problem)
        self._assets = assets = Assets(problem, self._bands)
        self._weak_sets = WeakSets(assets, problem.system.events.kind, self._rng)
        self._tolerance_mw = problem.model.tolerance_mw
        self._sets: list[csr_array] = []
        self._set_probability = np.zeros(0)
        self._modes = self._modes_of(self._weak_sets.first(), [])
        self._unpriced = Cuts(np.zeros((0, problem.words), np.uint64), np.zeros(0, np.int64), np.zeros(0))
        self._prices_left = assets.has_network * int(c.PRICING_S / (c.PRICING_S_PER_BUS * assets.buses))
        self._solves_left = 0
        lolp, edns_mw = (
            each[:, LOSS].max(initial=0) for each in (self._modes.probability, self._modes.shed_mw)
        )
        self._add(self._weak_sets.more(1, lolp, edns_mw, np.full(1, lolp)), [])

    def search(self, problem: Problem, may_skip: bool = False) -> Mixture:
        run, events = self._run, problem.components
        self._solves_left = solves = tuning_solves(problem, run)
        mixture, pilot = self._fitted(problem, min(c.PILOT_SAMPLES, solves // 6), solves // 6)
        unsettled, has_tried_pairs, rounds = 1.0, False, 0
        is_skipped = may_skip and pilot.lolp >= c.COMMON_LOLP
        with progress_bar("Tuning", c.MOST_ROUNDS, "rounds", run.progress) as bar:
            for effort in (2**each for each in range(c.MOST_ROUNDS)):
                if is_skipped or run.is_out_of_time or self._solves_left < solves // 4:
                    break
                part = self._solves_left // 6
                stress = Stress(
                    problem, self._assets, partial(self._shed, problem), mixture, pilot, self._rng
                )
                if effort == 1:
                    has_tried_pairs = stress.try_low_orders(min(c.PAIRS_PER_EVENT * events, part))
                stress.try_draws(
                    min(effort * max(c.STRESS_SAMPLES_PER_EVENT * events, c.FEWEST_STRESS_SAMPLES), part // 2)
                )
                depth = -math.log(np.clip(pilot.lolp, c.RAREST_BUS**2, 1))
                stress.try_neighbourhoods(min(int(effort * c.LOCAL_SAMPLES * depth * events), part))
                most = min(
                    effort * max(c.STRIPPED_PER_EVENT * events, c.FEWEST_STRIPPED), part / c.SOLVES_TO_STRIP
                )
                necks = self._behind(stress, stress.cuts(math.ceil(most), part // 8), effort)
                necks += self._deep_shortages(pilot) if effort == 1 else []
                self._add(self._weak_sets.more(effort, pilot.lolp, pilot.edns_mw, pilot.bus_lolp), necks)
                earlier = mixture
                mixture, pilot = self._fitted(problem, effort * c.PILOT_SAMPLES, part)
                unsettled, rounds = pilot.share_missed_by(earlier), rounds + 1
                bar.update()
                if unsettled < c.SETTLED and (rounds > 1 or pilot.lolp >= c.RARE_LOLP):
                    break
                if pilot.lolp * (solves - self._solves_left) > c.LOSSES_TO_COVER:
                    break
        is_wary = unsettled >= c.SETTLED or (problem.is_slow and not has_tried_pairs)
        share = max(self._defensive_share, c.WARY_DEFENSIVE_SHARE * is_wary)
        bound = 0.0
        if self._set_probability.any() and self._problem.model.is_convex_in_load:
            sets = self._assets.of_sets(self._sets[0][self._set_probability.argmax(keepdims=True)])  # type: ignore[call-overload]
            bound = least_lolp(self._assets, sets, problem.uncertainty, self._tolerance_mw)
        evidence = Evidence(unsettled, bound, pilot.lolp, rounds)
        return replace(mixture, defensive_share=share, evidence=evidence)

    def _fitted(self, problem: Problem, size: int, most: int) -> tuple[Mixture, Pilot]:
        near = c.NEAR_MISS_SHARE if self._problem.model.is_convex_in_load else c.NEAR_MISS_SHARE_NONLINEAR
        parts = Parts(problem.uncertainty, self._bands, self._assets.nesting, self._modes)
        mixture = Mixture(parts, self._defensive_share, expected_shares(self._modes, near))
        size = min(max(size, c.PILOT_SAMPLES_PER_MODE * len(self._modes.top)), most)
        index, draws = mixture.draw_states(size, self._rng)
        states, hour = index.since(0)
        shed_mw = self._shed(problem, states, hour)
        lost = np.flatnonzero(np.diff(shed_mw.indptr))
        chances = parts.chances(states[lost], hour[lost])
        pilot = Pilot(
            states[lost], hour[lost], draws[lost] * mixture.weight(chances) / size, shed_mw[lost], chances
        )
        return replace(
            mixture, mode_shares=fitted_shares(mixture, pilot, self._run.bus_cov is not None)
        ), pilot

    def _behind(self, stress: Stress, cuts: Cuts, effort: int) -> list[Bottlenecks]:
        """Each cut itself, and for some of them the inequality that its prices give."""
        events, necks = self._problem.components, []
        if len(cuts.hour):
            shed_mw = stress.shed(cuts.states, cuts.hour)
            necks.append(self._assets.of_cuts(as_sparse(cuts.states, events), shed_mw, stress.mildest(cuts)))
        waiting = Cuts(*map(np.concatenate, zip(self._unpriced, cuts, strict=True)))  # type: ignore[arg-type]
        waiting = waiting.take(np.argsort(-waiting.log_probability, kind="stable"))
        most = min(effort * int(max(c.PRICED_PER_EVENT * events, c.FEWEST_PRICED)), self._prices_left // 2)
        rows = likeliest_and_any(len(waiting.hour), most, self._rng)
        self._unpriced = waiting.take(np.setdiff1d(np.arange(len(waiting.hour)), rows))
        if len(rows):
            self._prices_left -= len(rows)
            states, hour, _ = waiting.take(rows)
            necks += self._pricer.bottlenecks(as_sparse(stress.with_certain(states, hour), events), hour)
        return necks

    def _add(self, sets: csr_array, others: list[Bottlenecks]) -> None:
        if sets.shape[0] or others:
            self._modes = Modes.joined([self._modes, self._modes_of(sets, others)])

    def _modes_of(self, sets: csr_array, others: list[Bottlenecks]) -> Modes:
        necks = self._assets.of_sets(sets)
        modes = Modes.of(
            self._assets, Bottlenecks.joined([necks, *others]) if others else necks, self._tolerance_mw
        )
        self._sets = [vstack([*self._sets, sets], format="csr")]
        probability = np.bincount(modes.neck, modes.probability[:, LOSS], sets.shape[0])
        self._set_probability = np.r_[self._set_probability, probability[: sets.shape[0]]]
        return modes

    def _deep_shortages(self, pilot: Pilot) -> list[Bottlenecks]:
        """For each bus that is seldom lost: its likeliest set, less the loads that are shed before it."""
        assets, (sets,), order = self._assets, self._sets, make_rule(self._assets.twin, "priority").order
        is_seldom = np.bincount(pilot.shed_mw.indices, minlength=assets.buses) < c.FEW_LOSSES
        rank = np.zeros(assets.buses)
        rank[order] = 1 + np.arange(len(order))
        row, bus = rows_of(sets), sets.indices
        load_mw = np.bincount(row, assets.arrays.pd_mw.clip(min=0)[bus])
        value = self._set_probability[row] / load_mw[row].clip(min=1e-9)
        entries = np.flatnonzero(is_seldom[bus] & (rank[bus] > 0) & (value > 0))
        entries = entries[np.lexsort((-value[entries], bus[entries]))]
        entries = entries[np.diff(bus[entries], prepend=-1) > 0]
        entries = entries[load_mw[row[entries]] > assets.arrays.pd_mw[bus[entries]]]
        entries = entries[np.diff(sets.indptr)[row[entries]].cumsum() <= c.MOST_SET_EVENTS]
        if not len(entries):
            return []
        necks = assets.of_sets(sets[row[entries]])
        necks.load_mw.data[...] *= rank[necks.load_mw.indices] >= rank[bus[entries]][rows_of(necks.load_mw)]
        return [necks]

    def _shed(self, problem: Problem, states: Packed, hour: Ints) -> csr_array:
        self._solves_left -= len(hour)
        seconds = len(hour) * problem.model.seconds_per_state
        if self._run.workers == 1 or seconds < c.WORTH_SPREADING_S:
            return problem.shed(states, hour)
        rows = np.array_split(np.arange(len(hour)), min(int(8 * seconds / c.WORTH_SPREADING_S), len(hour)))
        parts = []
        for shed_mw, account in ordered_map(
            partial(_solved, problem), ((states[r], hour[r]) for r in rows), self._run.workers
        ):
            parts.append(shed_mw)
            problem.account.merge(account)
        return vstack(parts, format="csr")

    @cached_property
    def _pricer(self) -> Pricer:
        is_unit = np.isin(self._problem.system.events.kind, ("unit", "partial"))
        return Pricer(self._assets, ~is_unit & self._bands.probability.any(axis=0))


def _solved(problem: Problem, task: tuple[Packed, Ints]) -> tuple[csr_array, Account]:
    return problem.shed(*task), problem.take_account()
