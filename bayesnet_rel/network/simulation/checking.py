"""A second opinion on the network's answers: from its records or, if they leave doubt, a short simulation.

Where the network has no answer of its own, the second opinion stands in for it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesnet_rel.network.answers import ranking
from bayesnet_rel.network.answers.causes import causes_table
from bayesnet_rel.network.answers.ranking import FEW_SAMPLES
from bayesnet_rel.network.answers.validation import TOLERANCE
from bayesnet_rel.network.inference.exact import Marginals
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.simulation.estimating import Effort, Simulated, estimate, simulate
from bayesnet_rel.network.structure.errors import ImpossibleEvidenceError, TooLargeError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, Node, find_node
from bayesnet_rel.network.structure.records import Floats, Mask, Records
from bayesnet_rel.network.structure.roots import conditioned
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import InputError, counted
from sampling.results.estimate import Estimate
from sampling.states.draws import draw_in
from sampling.states.streams import stream

# An answer is flagged unless it is shown to be this close: relatively for a loss, absolutely for a posterior.
_RELATIVE, _ABSOLUTE = 0.13, 0.1
_MOST_RELATIVE = 0.2  # with the error of the second opinion
_CHECKING_S, _MOST_DRAWS, _CHECKING_COV = 0.5, 100_000, 0.03
_LIVE_S, _MOST_LIVE_DRAWS = 0.001, 400
_STREAM = 142

Columns = Callable[[Records], Any]
T = TypeVar("T")


class Opinion(NamedTuple):
    """`stderr` is the largest of the direct estimates'. `doubt` is None if the answer can be relied on."""

    records: Records
    samples: float
    stderr: float
    doubt: str | None = None
    is_contradicted: bool = False
    is_simulated: bool = False
    reach: float = np.inf  # how far off the network may be

    def attrs(self, parts: Parts) -> dict[str, Any]:
        return {
            "description": parts.about["description"],
            "effective_samples": self.samples,
            "few_samples": _is_thin(self.samples, self.stderr),
            "contradicted": self.is_contradicted,
            "simulated": self.is_simulated,
        }


class Answer(NamedTuple):
    """`error` is the root mean square of how far `value` may be from the truth."""

    value: float
    error: float
    doubt: str | None = None


def probability(parts: Parts, node: Node, is_meant: Mask, evidence: Evidence) -> Answer:
    variables, records = parts.inference.variables, parts.records
    asked = Evidence().observing(variables, node, is_meant)
    answer, refusal = _tried(
        lambda: min(float(parts.inference.distribution(node, evidence, parts.prior)[is_meant].sum()), 1.0)
    )
    is_given = node.is_loss and node.position in evidence.lost
    is_learnt = (
        node.is_loss or evidence.lost or evidence.losses or (evidence and variables.is_emptiness.any())
    )
    if answer is not None and (is_given or not is_learnt):
        return Answer(answer, 0.0)
    chosen, is_so = evidence.likelihoods(records, variables), asked.likelihoods(records, variables)
    if not node.is_loss:

        def column(each: Records) -> Floats:
            return asked.likelihoods(each, variables)[:, None]

        opinion = _opinion(parts, evidence, column, [node.name], answer, refusal)
        (value,), _ = _shares(parts, opinion.records, evidence, column)
        own = value if answer is None else answer
        return Answer(float(own), float(np.hypot(own - value, opinion.stderr)), opinion.doubt)

    def is_close(found: Estimate, most: float = _MOST_RELATIVE, errors: float = 2) -> bool:
        gap = np.inf if answer is None else abs(answer - found.value)
        return bool(gap <= _RELATIVE * found.value and gap + errors * found.stderr <= most * found.value)

    (value,), (stderr,) = records.shares(is_so[:, None], chosen)
    found, source = Estimate(value, float(np.nan_to_num(stderr)), value, value), "its records give"
    samples = records.effective_samples(chosen * is_so if answer != 0 else chosen)
    is_unseen = bool(answer == 0 and evidence and np.isfinite(samples))
    is_unseen |= bool(parts.about.get("lacks_states"))
    if (samples < FEW_SAMPLES or is_unseen or not is_close(found, _RELATIVE, 3)) and _is_quick(parts):
        found, source = (
            estimate(parts, node, is_meant, evidence, short_effort(parts, 0.02)),
            "a simulation gives",
        )
        samples = found.cov**-2 if found.stderr else np.inf
    if answer is None:
        if samples < FEW_SAMPLES or parts.about.get("edited"):
            raise refusal
        return Answer(found.value, found.stderr, f"{_why(refusal)} So this is what {source}: {found}.")
    doubt = None
    if round(min(samples, 1e9)) < FEW_SAMPLES:
        doubt = _thin(parts, samples, evidence.and_lost(node.position) if answer else evidence)
    elif not (is_close(found) or parts.about.get("edited")):
        found = Estimate.from_stderr(found.value, found.stderr)
        doubt = f"This answer is uncertain: the network gives {answer:.3g}, and {source} {found}."
        doubt += " Use estimate(), or refine() the network." * bool(parts.simulator)
    return Answer(answer, float(np.hypot(answer - found.value, found.stderr)), doubt)


def causes(parts: Parts, evidence: Evidence) -> tuple[pd.DataFrame, Opinion]:
    variables = parts.inference.variables
    marginals, refusal = _tried(lambda: parts.inference.marginals(evidence, parts.prior))
    posterior = None if marginals is None else marginals.down
    names = [
        name + " down" * (not is_so)
        for name, is_so in zip(variables.components, variables.is_emptiness, strict=True)
    ]
    opinion = _opinion(parts, evidence, lambda records: records.down, names, posterior, refusal)
    if marginals is None:
        weight = (records := opinion.records).weight * evidence.likelihoods(records, variables)
        share = np.bincount(records.hour, weight, len(variables.load.probability))
        marginals = Marginals(weight @ records.down / weight.sum(), share / weight.sum())
    return causes_table(parts._replace(records=opinion.records), evidence, marginals), opinion


def buses(parts: Parts, evidence: Evidence) -> tuple[pd.DataFrame, Opinion]:
    """`evidence` does not yet say that LOL is lost."""
    variables, with_lol = parts.inference.variables, evidence.and_lost(ANYWHERE)
    exact, refusal = _tried(lambda: ranking.bus_shares(parts, evidence))

    def lost(records: Records) -> Any:
        return records.lost[:, :-1]

    names = [f"{name} lost" for name in variables.bus_nodes]
    opinion = _opinion(parts, with_lol, lost, names, exact and exact[0], refusal)
    if exact is None:
        lol = probability(parts, find_node(variables, LOL), np.array([False, True]), evidence)
        exact = _shares(parts, opinion.records, with_lol, lost)[0], lol.value
    return ranking.bus_table(parts._replace(records=opinion.records), with_lol, *exact), opinion


def by_count(parts: Parts, evidence: Evidence) -> Opinion:
    """Only whether enough records bear on the evidence."""
    samples = parts.records.effective_samples(evidence.likelihoods(parts.records, parts.inference.variables))
    return Opinion(
        parts.records, samples, 0.0, _thin(parts, samples, evidence) if _is_thin(samples, 0) else None
    )


def is_refuted(parts: Parts, evidence: Evidence, risk: float) -> bool:
    """For live use: whether a few plain draws contradict P(LOL | evidence), or else the records do."""
    variables = parts.inference.variables
    if not _is_quick(parts) or evidence.beyond_roots(variables):
        downs = Evidence(
            {each: True for each, is_down in evidence.down.items() if is_down},
            evidence.lost,
            evidence.variables,
        )
        lol, is_lost = find_node(variables, LOL), np.array([False, True])
        return bool(probability(parts._replace(origin=None), lol, is_lost, downs).doubt)
    assert parts.simulator
    roots, rng = conditioned(variables, parts.prior, evidence, merged=False), stream(0, _STREAM)
    draws = int(np.clip(_LIVE_S / parts.simulator.model.seconds_per_state, 10, _MOST_LIVE_DRAWS))
    hour = rng.choice(len(roots.share), draws, p=roots.share)
    shed_mw = parts.simulator.problem.shed(draw_in(roots.chance, roots.regime[hour], rng), hour)
    parts.simulator.problem.take_account()
    losses, expected = np.count_nonzero(np.diff(shed_mw.indptr)), draws * risk
    return bool(abs(losses - expected) > 3 * np.sqrt(expected * (1 - risk)) + _RELATIVE * expected + 1)


def _opinion(
    parts: Parts, evidence: Evidence, columns: Columns, names: list[str], answer: Any, refusal: InputError
) -> Opinion:
    """On P(column | evidence), where the evidence holds a loss."""

    def judged(records: Records, source: str) -> Opinion:
        chosen = evidence.likelihoods(records, parts.inference.variables)
        (value, stderr), samples = records.shares(columns(records), chosen), records.effective_samples(chosen)
        stderr = np.nan_to_num(stderr)
        found = Opinion(records, samples, stderr.max(initial=0), is_simulated=records is not parts.records)
        if _is_thin(samples, found.stderr):
            return found._replace(doubt=_thin(parts, samples, evidence))
        if answer is None:
            error = f", with standard errors up to {found.stderr:.1g}"
            return found._replace(doubt=f"{_why(refusal)} So these are the shares that {source}{error}.")
        gap = np.abs((own := np.atleast_1d(answer)) - value)
        excess = gap - TOLERANCE - 3 * np.maximum(stderr, np.sqrt(own * (1 - own) / samples))
        found = found._replace(reach=(gap + 2 * stderr).max(initial=0))
        if not (excess > 0).any():
            return found
        worst = int(excess.argmax())
        doubt = (
            f"The network has {names[worst]} in {own[worst]:.0%} of these cases, but {source} "
            f"{value[worst]:.0%}. Rely on the column 'sampled' for this question."
        )
        return found._replace(doubt=doubt, is_contradicted=True)

    def error(result: Simulated) -> float:
        return max(result.records.effective_samples(target(result.records)), 1e-9) ** -0.5

    def target(records: Records) -> Floats:
        return evidence.beyond_roots(variables).likelihoods(records, variables)

    variables, opinion = parts.inference.variables, judged(parts.records, "its records have")
    is_rough = opinion.reach > _ABSOLUTE and opinion.samples < _CHECKING_COV**-2
    is_rough |= bool(parts.about.get("lacks_states"))
    if is_rough and _is_quick(parts):
        effort = short_effort(parts, _CHECKING_COV) if answer is not None else Effort()
        opinion = judged(simulate(parts, evidence, [target], error, effort).records, "a simulation has")
    if answer is None and (opinion.samples < FEW_SAMPLES or parts.about.get("edited")):
        raise refusal
    return opinion


def _shares(parts: Parts, records: Records, evidence: Evidence, columns: Columns) -> tuple[Floats, Floats]:
    return records.shares(columns(records), evidence.likelihoods(records, parts.inference.variables))


def _tried(question: Callable[[], T]) -> tuple[T | None, InputError]:
    try:
        return question(), InputError()
    except (ImpossibleEvidenceError, TooLargeError) as refusal:
        return None, refusal


def _why(refusal: InputError) -> str:
    if isinstance(refusal, TooLargeError):
        return "The exact answer would take too much memory."
    return "The network has not learnt that this can happen."


def _is_thin(samples: float, stderr: float) -> bool:
    return bool(round(min(samples, 1e9)) < FEW_SAMPLES or 2 * stderr > _ABSOLUTE)


def _thin(parts: Parts, samples: float, evidence: Evidence) -> str:
    return (
        f"Only {counted(round(samples), 'effective sample')} had {evidence.text(parts.inference.variables)}, "
        "so this answer is uncertain. "
        + ("Use estimate() for it." if parts.simulator else "Learn from more samples before relying on it.")
    )


def _is_quick(parts: Parts) -> bool:
    return bool(parts.simulator and parts.simulator.is_quick)


def short_effort(parts: Parts, cov: float) -> Effort:
    assert parts.simulator
    draws = min(_CHECKING_S / parts.simulator.model.seconds_per_state, _MOST_DRAWS)
    return Effort(cov, max_samples=int(draws), tuning=0.25)
