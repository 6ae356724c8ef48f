"""The network's answers beside direct estimates from records that it has not seen."""

import numpy as np
import pandas as pd

from bayesnet_rel.network.answers.ranking import FEW_SAMPLES
from bayesnet_rel.network.learning.from_records.columns import Reading
from bayesnet_rel.network.learning.sources import Source, read_source
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.errors import ImpossibleEvidenceError
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence, loss_node
from bayesnet_rel.network.structure.records import Floats, Mask
from bayesnet_rel.network.structure.roots import reweighted
from bayesnet_rel.network.structure.variables import LOL
from cases.errors import InputError
from sampling.study import Study

TOLERANCE = 0.02  # absolute, but relative for P(LOL)
_LEADING_SHARE = 0.04
_MOST_BUSES = 25


def comparison(parts: Parts, source: Source) -> pd.DataFrame:
    """P(LOL), the bus ranking, and the causes of LOL and of each bus that is in 4 % of the losses."""
    facts, fresh = read_source(
        source,
        None,
        Reading(None if parts.inference.variables.target == LOL else parts.inference.variables.target),
    )
    inference, prior, variables = parts.inference, parts.prior, parts.inference.variables
    if facts.components != variables.components or list(facts.buses) != list(variables.buses):
        raise InputError(
            "These records have other components or buses than the network, or another order of them. "
            "Validate against the system that the network was learnt from."
        )
    if isinstance(source, Study):
        fresh = reweighted(fresh, variables, facts.prior, prior)  # the network may be a what-if
    blocks = []

    def compare(given: str, nodes: list[str], network: Floats, events: object, chosen: Mask) -> None:
        sampled, stderr = fresh.shares(events, chosen)
        samples = fresh.effective_samples(chosen if given else fresh.failed)
        allowance = TOLERANCE * (1 if given else sampled) + 3 * np.nan_to_num(stderr)
        columns = {
            "network": network.astype(float),
            "sampled": sampled,
            "sampled_stderr": stderr,
            "difference": network.astype(float) - sampled,
            "effective_samples": samples,
            "few_samples": samples < FEW_SAMPLES,
            "agrees": np.abs(network - sampled) <= allowance,
        }
        blocks.append(
            pd.DataFrame(columns, pd.MultiIndex.from_product([[given], nodes], names=["given", "node"]))
        )

    buses = range(len(variables.buses))
    lol, *lolp = (inference.likelihood(Evidence(lost={bus: True}), prior) for bus in (ANYWHERE, *buses))
    compare("", [LOL], np.array([lol]), fresh.failed[:, None], np.ones(len(fresh), dtype=bool))
    given_lol = np.array(lolp) / (lol or 1)
    compare(LOL, variables.bus_nodes, given_lol, fresh.lost[:, :-1], fresh.failed)
    share = np.fmax(given_lol, blocks[-1]["sampled"].to_numpy())
    leading = np.argsort(-share, kind="stable")[:_MOST_BUSES]
    for bus in (ANYWHERE, *leading[share[leading] >= _LEADING_SHARE].tolist()):
        evidence = Evidence(lost={bus: True})
        try:
            posterior = inference.posterior(evidence, prior)
        except ImpossibleEvidenceError:
            continue  # the ranking above already shows that the network lacks this loss
        chosen = evidence.matches(fresh, variables)
        compare(loss_node(variables, bus), variables.components, posterior, fresh.down, chosen)
    return pd.concat(blocks)
