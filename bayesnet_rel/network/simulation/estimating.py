"""Simulation under evidence.

Evidence on components and contexts changes the distribution that is drawn from. Evidence on losses is what
the importance sampling aims at. The states that tune the proposals are then set aside, so the estimate is
that of a fixed mixture and its standard error is the usual one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.simulation.cuts import Search, scaled_to
from bayesnet_rel.network.simulation.pool import Pool
from bayesnet_rel.network.simulation.tilts import DEEP, FITTED, MILD, SHORT, TILTS, TRUE, WIDE, WIDE_MILD
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, Node
from bayesnet_rel.network.structure.origin import Origin
from bayesnet_rel.network.structure.records import Floats, Mask, Records
from bayesnet_rel.network.structure.roots import conditioned
from cases.errors import InputError
from sampling.results.estimate import Estimate
from sampling.states.streams import stream

_STREAM = 141
_TUNING_S, _SAMPLING_S = 0.6, 60.0  # at the model's nominal speed
_MOST_TUNING_DRAWS, _LEAST_TUNING_DRAWS = 40_000, 300
_ROUNDS, _MOST_ROUNDS = 3, 8
_MOST_ENTRIES = 30_000_000
# With more events the search misses many ways of failing, and only plain draws can vouch for the rest.
_MOST_SEARCHED_EVENTS = 600
_DEFENSIVE_SHARE, _DEFENSIVE_SHARE_IF_LARGE = 0.1, 0.6
_FITTED_SHARE = 0.45
_LEAST_SAMPLES = 100  # effective ones, before a standard error is believed

Likelihood = Callable[[Records], Floats]


class Effort(NamedTuple):
    """`tuning` scales the search. At 0, only the cuts that are already known guide the draws."""

    cov: float = 0.02
    seed: int = 0
    max_samples: int | None = None
    tuning: float = 1.0


class Simulated(NamedTuple):
    """The weights are under the evidence on the roots, and only the rows that matter have one."""

    records: Records
    draws: float


def simulator_of(parts: Parts) -> Origin:
    if parts.simulator is None:
        raise InputError(
            "This network has no system and model to simulate: it was learnt from records or with storage, "
            "changed by hand, or saved with a model of your own or by an older release. "
            "Learn it from a study."
        )
    return parts.simulator


def simulate(
    parts: Parts,
    evidence: Evidence,
    targets: Sequence[Likelihood],
    error: Callable[[Simulated], float],
    effort: Effort,
) -> Simulated:
    """Draw until `error` is within the effort's `cov`. Each target is a quantity whose mean is needed."""
    variables, origin = parts.inference.variables, simulator_of(parts)
    roots = conditioned(variables, parts.prior, evidence, merged=False)
    if not roots.share.any():
        raise parts.inference.impossible(evidence, parts.prior)

    def matters(records: Records) -> Mask:
        return np.any([target(records) > 0 for target in targets], axis=0)

    cost_s = origin.model.seconds_per_state
    size = float(np.clip(_TUNING_S / cost_s, _LEAST_TUNING_DRAWS, _MOST_TUNING_DRAWS))
    search = Search(origin, variables, roots, stream(effort.seed, _STREAM), matters)
    buses = [bus for bus, is_lost in evidence.lost.items() if is_lost and bus != ANYWHERE]
    is_large = search.tilts.is_free.sum() > _MOST_SEARCHED_EVENTS
    if effort.tuning:
        shares = _tuned(search, targets, buses, size * effort.tuning)
    else:
        if not is_large:
            search.try_few_outages(size / 20)
        shares = _first_shares(search, size / 20)
    most = effort.max_samples or max(min(_SAMPLING_S / cost_s, _MOST_ENTRIES / (search.outages + 8)), size)
    pool = Pool(origin.problem, variables.links, search.tilts, search.pool.rng)
    pool.numbered(search.pool.sets)
    plain = _DEFENSIVE_SHARE_IF_LARGE if is_large else _DEFENSIVE_SHARE
    batch, drawn = size * max(effort.tuning / 2, 0.08), 0.0
    while True:
        expected = scaled_to(shares, (1 - plain) * min(batch, most - drawn), pool.counts)
        expected[0, TRUE] += max(plain * min(batch, most - drawn), 1)
        pool.draw(expected)
        records = pool.records(matters)
        if is_large and (whole := records.weight.sum()):  # allow for one more plain draw that matters
            unseen = records.weight / whole / pool.counts[0, TRUE] ** 2
            records = replace(records, weight_sq=records.weight_sq + unseen)
        result = Simulated(records, drawn := float(pool.counts.sum()))
        excess = (error(result) / effort.cov) ** 2
        if (
            excess <= 1
            or drawn >= most - 1
            or (not result.records.weight.any() and drawn >= 2 * size * effort.tuning)
        ):
            return result
        batch = drawn * float(np.clip(1.15 * excess - 1, 0.3, 4))


def _first_shares(search: Search, solves: float) -> Floats:
    """The known cuts that reach the target, by their probability, and every tilt of the empty set."""
    pool, logs = search.pool, search.log_probability(search.pool.sets[search.cuts])
    likeliest = np.argsort(-logs, kind="stable")[: int(solves / 2)]
    cuts, logs = search.cuts[likeliest], logs[likeliest]
    reaches = search.target(search.at_worst(pool.sets[cuts])[0])
    # Against the likeliest that reaches it: a far likelier cut of another loss must not crowd those out.
    best = logs[reaches].max() if reaches.any() else logs.max(initial=0)
    share = np.exp(0.7 * (logs - best).clip(max=0)) * np.where(reaches, 1, 0.01)
    expected = search.trials(cuts, share)
    expected = scaled_to(expected, 0.6, expected)
    expected[0, [MILD, SHORT, DEEP, WIDE, WIDE_MILD]] += 0.12, 0.18, 0.03, 0.02, 0.02
    expected[0, search.tilts.light[-1]] += 0.05
    return expected


def _tuned(search: Search, targets: Sequence[Likelihood], buses: list[int], size: float) -> Floats:
    """Find the target, shrink the states that weigh most to cuts, and move the shares to what they need."""
    pool = search.pool
    search.try_few_outages(size / 8)
    first = _first_shares(search, size / 8)
    if buses:
        seeds = np.bitwise_or.reduce(search.isolating(np.array(buses)), axis=0, keepdims=True)
        records, states = search.at_worst(seeds.repeat(8, axis=0))
        search.shrink(states[search.target(records)], records.hour[search.target(records)])
    states, hour = search.stressed(int(min(size / 40, 2e6 / pool.problem.components)))
    rows = np.flatnonzero(search.target(pool.solved(states, hour)))[: int(size / 16 / search.outages) + 1]
    search.shrink(states[rows], hour[rows])
    tried = search.cuts[search.cuts < len(first)]
    search.search_widely(size / 8, size / 8, search.target)
    shares, rounds, worth = first, 0, np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        new = np.setdiff1d(search.cuts, tried)
        logs, tried = search.log_probability(pool.sets[new]), search.cuts
        fresh = search.trials(new, np.exp(0.3 * (logs - logs.max(initial=-np.inf))))
        pool.draw(scaled_to(shares, size / 6, fresh) + scaled_to(fresh, min(size / 12, 30 * len(new)), fresh))
        records = pool.records(search.target)
        terms = [records.weight * target(records) for target in targets]
        worth = np.sum([each / (each.sum() or 1) for each in terms], axis=0)
        if not worth.any():  # nothing yet, so look further out
            shares = np.zeros((1, TILTS))
            shares[0, [DEEP, WIDE, WIDE_MILD]] = 1
            continue
        claims = pool.claims(worth)
        shares = scaled_to(claims**0.6, 0.65, claims) + scaled_to(first, 0.35, claims)
        each = worth / pool.draws
        rounds += 1
        if rounds >= _ROUNDS and each.max() < 0.02:
            break
        rows = np.argsort(-each, kind="stable")[: int(size / 16 / search.outages) + 1]
        search.shrink(pool.states[rows[each[rows] > 0]], records.hour[rows[each[rows] > 0]])
    if worth.any():  # cuts cover little of a loss that thousands of sets of units can bring about
        search.tilts.fit(records, pool.draws, worth)
        shares[0, FITTED] = _FITTED_SHARE * shares.sum() / (1 - _FITTED_SHARE)
    return shares


def estimate(parts: Parts, node: Node, is_meant: Mask, evidence: Evidence, effort: Effort) -> Estimate:
    """P(the node is in one of these states | evidence)."""
    variables, rest = parts.inference.variables, evidence.beyond_roots(parts.inference.variables)
    asked = Evidence().observing(variables, node, is_meant)
    simulator_of(parts)
    if not conditioned(variables, parts.prior, evidence).share.any():
        raise parts.inference.impossible(evidence, parts.prior)
    if not rest and not asked.beyond_roots(variables):
        value = float(parts.inference.distribution(node, evidence, parts.prior)[is_meant].sum())
        return Estimate.from_bounds(value, value)

    def with_it(records: Records) -> Floats:
        return rest.likelihoods(records, variables) * asked.likelihoods(records, variables)

    def without_it(records: Records) -> Floats:
        return rest.likelihoods(records, variables) * (1 - asked.likelihoods(records, variables))

    def summed(result: Simulated) -> tuple[Estimate, float]:
        """The estimate, and the effective samples behind it."""
        records = result.records
        (yes, yes_sq), (no, no_sq) = (
            (float(records.weight @ each), float(records.weight_sq @ each**2))
            for each in (with_it(records), without_it(records))
        )
        if not rest:  # the whole is known to be 1
            samples = yes**2 / yes_sq if yes else 0.0
            return _estimate(
                yes, np.sqrt(max(yes_sq - yes**2 / result.draws, 0)), result.draws * _DEFENSIVE_SHARE
            ), samples
        if not (whole := yes + no):
            return Estimate(np.nan, np.inf, 0.0, 1.0), 0.0
        value, samples = yes / whole, whole / ((yes_sq + no_sq) / whole)
        return _estimate(
            value, np.sqrt(yes_sq * (1 - value) ** 2 + no_sq * value**2) / whole, samples
        ), samples

    def error(result: Simulated) -> float:
        found, samples = summed(result)
        return np.inf if samples < _LEAST_SAMPLES else found.cov if found.value else 0.0

    if not rest and _is_likely(parts, asked, evidence):  # then its opposite is the rare one, to be aimed at
        other = estimate(parts, node, ~is_meant, evidence, effort._replace(cov=min(2 * effort.cov, 0.5)))
        if other.value < 1 / 3:
            return Estimate(1 - other.value, other.stderr, 1 - other.high, 1 - other.low)
    aim = Evidence(evidence.down, {**evidence.lost, **asked.lost}, evidence.variables, evidence.losses)
    found = summed(simulate(parts, aim, [with_it, without_it] if rest else [with_it], error, effort))[0]
    if np.isnan(found.value):
        raise parts.inference.impossible(evidence, parts.prior)
    return found


def _is_likely(parts: Parts, asked: Evidence, evidence: Evidence) -> bool:
    """Whether it holds in nearly all of a few plain draws."""

    def holds(records: Records) -> Floats:
        return asked.likelihoods(records, parts.inference.variables)

    variables = parts.inference.variables
    roots = conditioned(variables, parts.prior, evidence, merged=False)
    search = Search(
        simulator_of(parts), variables, roots, stream(0, _STREAM, 1), lambda records: records.failed
    )
    return bool(holds(search.pool.solved(*search.tilts.draw(TRUE, 40, search.pool.rng))).mean() > 0.8)


def _estimate(value: float, stderr: float, samples: float) -> Estimate:
    """With no sample on one side, the range is that of the rule of three."""
    if 0 < value < 1:
        return Estimate.from_stderr(value, stderr, most=1.0)
    unseen = min(3 / samples, 1.0)
    return (
        Estimate(1.0, stderr, max(1 - unseen - 2 * stderr, 0.0), 1.0)
        if value
        else Estimate(0.0, 0.0, 0.0, unseen)
    )
