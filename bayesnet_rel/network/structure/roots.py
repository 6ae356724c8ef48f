"""The situations and events under evidence on themselves, which leaves them independent by regime."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bayesnet_rel.network.structure.evidence import Evidence, component_states
from bayesnet_rel.network.structure.records import Floats, Ints, Records
from bayesnet_rel.network.structure.variables import Variables


class Roots(NamedTuple):
    """Evidence on a root only changes its probability, so tiny priors are never multiplied together."""

    share: Floats  # by situation; all 0 if the evidence is impossible
    regime: Ints  # by situation: its row of `chance`
    chance: Floats  # (regimes, events), of each independent bit
    log_probability: float  # of the evidence on the roots

    @property
    def mean(self) -> Floats:
        """By event: the chance of its bit, over all situations."""
        return np.bincount(self.regime, self.share, len(self.chance)) @ self.chance


def conditioned(
    variables: Variables, prior: Floats, evidence: Evidence | None = None, *, merged: bool = True
) -> Roots:
    """`merged` averages the regimes of each group. Evidence on other nodes than roots is left aside."""
    evidence, regimes, links = evidence or Evidence(), variables.regimes, variables.links
    probability, share = variables.probabilities(prior), variables.load.probability
    plain, is_down, evidence = evidence.without_plain(variables)
    seen = np.where(is_down, probability[:, plain], 1 - probability[:, plain])
    probability[:, plain] = is_down & (seen > 0)
    logs = np.log(seen, out=np.full(seen.shape, -np.inf), where=seen > 0).sum(axis=1)
    for component, likelihood in evidence.on_components(variables).items():
        events, by_state = state_probabilities(variables, probability, component)
        by_state *= likelihood
        total = by_state.sum(axis=1)
        probability[:, events] = by_state[:, 1:] / np.where(total > 0, total, 1)[:, None]
        logs += np.log(total, out=np.full(len(total), -np.inf), where=total > 0)
    for variable, values in evidence.variables.items():
        if context := variables.context(variable):
            share = share * np.array(values)[context.state]
    regime = regimes.of_situation
    most = logs[regime[share > 0]].max(initial=-np.inf)
    if most == -np.inf:
        return Roots(0 * share, regime, links.chances(probability), -np.inf)
    share = share * np.exp((logs - most).clip(max=0))[regime]
    log_probability, share = most + np.log(share.sum()), share / share.sum()
    if merged and regimes.group.max() + 1 < len(probability):
        mass = np.bincount(regime, share, len(probability))
        mass = mass / np.bincount(regimes.group, mass).clip(min=1e-300)[regimes.group]
        mean = csr_array((mass, (regimes.group, np.arange(len(mass)))))
        is_certain = (mean > 0) @ (probability < 1) == 0
        probability, regime = (
            np.where(is_certain, 1.0, (mean @ probability).clip(max=1)),
            regimes.group[regime],
        )
    return Roots(share, regime, links.chances(probability), float(log_probability))


def state_probabilities(
    variables: Variables, probability: Floats, component: int
) -> tuple[list[int], Floats]:
    """A component's events in the order of its states, and (regimes, states), with "up" first."""
    events = [*reversed(variables.links.partial_states.get(component, ())), component]
    up = 1 - probability[:, events].sum(axis=1)
    return events, np.c_[np.where(up > 1e-15 * (len(events) - 1), up, 0), probability[:, events]]


def reweighted(records: Records, variables: Variables, old_prior: Floats, new_prior: Floats) -> Records:
    """The same rows, weighted as if the tables gave the new probabilities."""
    return records.scaled(ratios(records, variables, *map(variables.probabilities, (old_prior, new_prior))))


def ratios(records: Records, variables: Variables, old: Floats, new: Floats) -> Floats:
    """Each record's probability under one table of (regimes, events) over that under another."""
    ratio, regime = np.ones(len(records)), variables.regimes.of_situation[records.hour]
    for component in np.unique(variables.links.unit[(old != new).any(axis=0)]).tolist():
        before, after = (state_probabilities(variables, each, component)[1] for each in (old, new))
        by_state = np.divide(after, before, out=np.zeros(after.shape), where=before > 0)
        ratio *= by_state[regime, component_states(records, variables, component)]
    return ratio
