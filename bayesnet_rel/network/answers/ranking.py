"""The tables that answer a planner's questions: causes, buses and components."""

import numpy as np
import pandas as pd
from scipy.special import rel_entr, xlog1py

from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import ANYWHERE, Evidence
from bayesnet_rel.network.structure.records import Floats

FEW_SAMPLES = 30


def descending(frame: pd.DataFrame, key: Floats) -> pd.DataFrame:
    """Sorted by `key`. Equals, such as identical units, keep their order whatever the rounding."""
    return frame.iloc[np.argsort(-np.round(key / (np.abs(key).max(initial=0) or 1), 11), kind="stable")]


def bus_shares(parts: Parts, evidence: Evidence) -> tuple[Floats, float]:
    """P(bus lost | LOL lost, evidence) by bus, and P(LOL lost | evidence)."""
    inference, prior = parts.inference, parts.prior
    variables, with_lol = inference.variables, evidence.and_lost(ANYWHERE)
    likelihood, lol = (inference.likelihood(each, prior) for each in (evidence, with_lol))
    if not lol:
        raise inference.impossible(with_lol, prior)
    joint = np.zeros(len(variables.buses), dtype=np.longdouble)
    for bus in range(len(joint)):
        if inference.modes_of.get(bus) and evidence.lost.get(bus, True):
            joint[bus] = min(inference.likelihood(evidence.and_lost(bus), prior), lol)
    return (joint / lol).astype(float), min(float(lol / likelihood), 1.0)


def bus_table(parts: Parts, with_lol: Evidence, given_lol: Floats, lolp: float) -> pd.DataFrame:
    variables, records = parts.inference.variables, parts.records
    chosen, lost = with_lol.likelihoods(records, variables), records.lost[:, :-1]
    sampled, stderr = records.shares(lost, chosen)
    effective = records.effective_samples_of(lost, chosen)
    columns = {
        "given_lol": given_lol,
        "lolp": given_lol * lolp,
        "sampled": sampled,
        "sampled_stderr": stderr,
        "few_samples": (effective < FEW_SAMPLES) & (given_lol > 0),
    }
    return pd.DataFrame(columns, variables.buses)


def component_table(parts: Parts, bus: int) -> pd.DataFrame:
    inference, prior, evidence = parts.inference, parts.prior, Evidence(lost={bus: True})
    risk, if_down, if_up = inference.conditionals(evidence, prior)
    if not risk:
        raise inference.impossible(evidence, prior)
    mean, seen_down, seen_up = inference.variables.mean_probability(prior), if_down, if_up
    criticality = (if_down - if_up) * prior / risk
    if not inference.variables.is_plain:  # an outage then tells of the weather, too
        posterior, criticality = inference.posterior(evidence, prior), 1 - if_up / risk
        seen_down, seen_up = (
            risk * posterior / mean.clip(1e-300),
            risk * (1 - posterior) / (1 - mean).clip(1e-300),
        )
    information = mean * _divergence(seen_down, risk) + (1 - mean) * _divergence(seen_up, risk)
    with np.errstate(divide="ignore"):
        columns = {
            "unavailability": mean,
            "mutual_information": information.clip(min=0) / np.log(2),
            "birnbaum": if_down - if_up,
            "criticality": criticality,
            "risk_achievement_worth": if_down / risk,
            "risk_reduction_worth": risk / if_up,
        }
    if bus == ANYWHERE:
        columns["edns_saved_mw"] = inference.edns_saved_mw(prior)
    index = pd.Index(inference.variables.components, name="component")
    return pd.DataFrame(columns, index, dtype=float)


def _divergence(first: Floats, second: np.floating) -> Floats:
    """Kullback–Leibler divergence between two coins, in a form that holds for tiny probabilities."""
    first, other = first.astype(float).clip(max=1), np.clip(float(second), 1e-308, 1 - 1e-16)
    return rel_entr(first, other) + (xlog1py(1 - first, -first) - xlog1py(1 - first, -other))
