"""The minimal sets of outages behind a loss."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesnet_rel.network.answers.causes import circumstance, partial_state, telling_states
from bayesnet_rel.network.inference.circuit import Circuit
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import Evidence
from bayesnet_rel.network.structure.records import Floats, Ints, Records
from bayesnet_rel.network.structure.roots import conditioned
from bayesnet_rel.network.structure.variables import Variables

_STARTS = 500
_MOSTLY, _LEAST_RISE = 0.5, 0.2
_SWAPPED_SETS, _SUBSTITUTES, _SWAP_ROUNDS = 8, 30, 4

Members = tuple[int, ...]


def minimal_sets(parts: Parts, bus: int, top: int) -> pd.DataFrame:
    """Shrink recorded losses to minimal sets, seek likelier ones among their neighbours, and weigh them."""
    inference, prior, records = parts.inference, parts.prior, parts.records
    variables, evidence = inference.variables, Evidence(lost={bus: True})
    total = inference.likelihood(evidence, prior)
    if not total:
        raise inference.impossible(evidence, prior)
    rows = _starts(
        records, np.flatnonzero(evidence.matches(records, variables)), prior, max(_STARTS, 20 * top)
    )
    circuit, mean = (
        inference.circuit(evidence.lost, roots=conditioned(variables, prior)),
        variables.mean_probability(prior),
    )
    hour = None if variables.is_plain else records.hour[rows]
    search = _Search(circuit, mean, records.down[rows], records.weight[rows], hour)
    search.swap_members()
    table = []
    for members in search.leading((2 if variables.is_plain else 8) * top + 2):
        with_set, alone = Evidence(dict.fromkeys(members, True), evidence.lost), search.found[members]
        roots = conditioned(variables, prior, with_set)
        probability, when = inference.root_probability(with_set, prior), tuple[str, ...]()
        if variables.tables and probability:  # the outages then tell of the situation through their ties
            roots = roots._replace(share=inference.marginals(Evidence(with_set.down), prior).share)
        if len(roots.share) > 1:
            subsets = [members, *(tuple(each for each in members if each != one) for one in members)]
            enough, *fewer = circuit.by_situation(_as_rows(subsets, len(prior)))
            needed = roots.share * (enough - np.max([0 * enough, *fewer], axis=0)).clip(min=0)
            when = _circumstances(variables, needed)
        if variables.is_plain or variables.tables or len(roots.share) == 1:
            # Every state holds the empty set, so its share is of the losses that need no outage.
            given_down = inference.likelihood(with_set, prior) if members else min(np.float64(alone), total)
        else:  # a line on maintenance is down in many losses to which it adds nothing
            given_down, alone = np.float64(needed.sum()), float(roots.share @ enough)
        if share := min(float(probability * given_down / total), 1.0):
            names = tuple(variables.components[each] for each in members)
            table.append((names, share, probability, alone, when, _sentence(variables, members, when)))
    table.sort(key=lambda row: -float(f"{row[1]:.9e}"))
    frame = pd.DataFrame(
        table[:top], columns=["out", "share", "probability", "loss_probability", "when", "text"]
    )
    if variables.is_plain and (variables.levels == 1 or parts.about.get("outages_only")):
        frame = frame.drop(columns=["when", "text"])
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="rank"))


def _circumstances(variables: Variables, mass: Floats) -> tuple[str, ...]:
    """The states of the contexts that hold in most of this mass of situations, far more than usual."""
    named = []
    for context in sorted(variables.contexts, key=lambda context: not context.is_indirect):
        if mass.any() and len(context.states) > 1:
            is_meant, before, after = telling_states(context, variables.load.probability, mass / mass.sum())
            if (
                after >= _MOSTLY
                and after - before >= _LEAST_RISE
                and (not context.ranges or before < _MOSTLY)
            ):
                named.append(circumstance(context, is_meant))
    return tuple(named)


def _sentence(variables: Variables, members: Members, when: Sequence[str]) -> str:
    """Such as "storm, with L5 and L10 down"."""
    unit = variables.links.unit
    down = [variables.components[each] for each in members if unit[each] == each]
    down = [name for name in down if f"{name} on maintenance" not in when]
    outages = [f"{_joined(down)} down"] * bool(down) + [
        f"{variables.components[unit[each]]} {partial_state(variables, each)}"
        for each in members
        if unit[each] != each
    ]
    return ", with ".join(
        [_joined(when)] * bool(when) + [_joined(outages or [f"nothing {'else ' * bool(members)}down"])]
    )


def _joined(texts: Sequence[str]) -> str:
    return " and ".join([", ".join(texts[:-1])] * (len(texts) > 1) + list(texts[-1:]))


def _starts(records: Records, rows: Ints, prior: Floats, count: int) -> Ints:
    """The heaviest of these rows, and the most probable: under importance sampling they are not the same."""
    rows = rows[records.weight[rows] > 0]
    log_probability = records.down[rows] @ np.log(prior.clip(min=1e-300))
    orders = (np.argsort(-key, kind="stable")[:count] for key in (records.weight[rows], log_probability))
    return rows[np.union1d(*orders)]


class _Search:
    """Minimal sets that are enough for the loss, each with the probability of the loss when only it is down.

    Enough means that in the worst hour the loss is at least half as likely as in the typical recorded loss.
    For a study, where a state is lost or not, that is "more likely than not". With `hour`, a set is
    also sought that is enough in each record's own hour: in the worst one, no outage may be needed at all.
    """

    def __init__(
        self, circuit: Circuit, prior: Floats, down: csr_array, weight: Floats, hour: Ints | None
    ) -> None:
        self.circuit, self.prior = circuit, prior
        self.found: dict[Members, float] = {}
        _, at_worst = circuit.in_states(down)
        known = at_worst > 0
        self.enough = _weighted_median(at_worst[known], weight[known]) / 2 if known.any() else np.inf
        self._add(down)
        if hour is not None:
            self._add(down, hour)

    def leading(self, count: int) -> list[Members]:
        merit = {
            each: float(f"{alone * self.prior[list(each)].prod():.9e}") for each, alone in self.found.items()
        }
        return sorted((each for each in merit if merit[each]), key=lambda each: (-merit[each], each))[:count]

    def swap_members(self) -> None:
        """Where sets have many members, the records hold only a few of the likeliest. Find the rest."""
        counts = Counter(component for members in self.found for component in members)
        substitutes = [component for component, _ in counts.most_common(_SUBSTITUTES)]
        swapped: set[Members] = set()
        for _ in range(_SWAP_ROUNDS):
            fresh = [members for members in self.leading(_SWAPPED_SETS) if members not in swapped]
            swapped.update(fresh)
            neighbours = {
                tuple(sorted({*members, new} - {old}))
                for members in fresh
                for old in members
                for new in substitutes
                if new not in members
            }
            if untried := sorted(neighbours.difference(self.found)):
                self._add(_as_rows(untried, len(self.prior)))

    def _is_enough(self, down: csr_array, hour: Ints | None) -> np.ndarray:
        return self.circuit.in_states(down, hour)[1] >= self.enough

    def _add(self, down: csr_array, hour: Ints | None = None) -> None:
        rows = np.flatnonzero(self._is_enough(down, hour))
        down = self._shrunk(down[rows], None if hour is None else hour[rows])
        sets = (tuple(members.tolist()) for members in np.split(down.indices, down.indptr[1:-1]))
        self.found.update(zip(sets, self.circuit.in_states(down)[0].tolist(), strict=False))

    def _shrunk(self, down: csr_array, hour: Ints | None) -> csr_array:
        """Restore one outage of every row at a time, the rarest first, wherever the loss does not need it."""
        entries = -1
        while down.nnz != entries:
            entries, sizes = down.nnz, np.diff(down.indptr)
            rarest_first = np.lexsort((self.prior[down.indices], np.repeat(np.arange(len(sizes)), sizes)))
            for turn in range(sizes.max(initial=0)):
                rows = np.flatnonzero(sizes > turn)
                tried = rarest_first[down.indptr[rows] + turn]
                down.data[tried] = 0
                trial = down[rows]
                trial.eliminate_zeros()
                down.data[tried[~self._is_enough(trial, None if hour is None else hour[rows])]] = 1
            down.eliminate_zeros()
        return down


def _weighted_median(values: Floats, weight: Floats) -> float:
    return float(np.quantile(values, 0.5, weights=weight, method="inverted_cdf"))


def _as_rows(sets: Sequence[Members], components: int) -> csr_array:
    starts = np.cumsum([0, *map(len, sets)])
    return csr_array(
        (np.ones(starts[-1], np.int8), np.concatenate(sets).astype(np.int64), starts), (len(sets), components)
    )
