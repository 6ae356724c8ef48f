"""Every root of the network, with its probability before and after the evidence."""

import numpy as np
import pandas as pd

from bayesnet_rel.network.answers.ranking import descending
from bayesnet_rel.network.inference.exact import Marginals
from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.structure.evidence import Evidence, state_text
from bayesnet_rel.network.structure.records import Floats, Mask, Records
from bayesnet_rel.network.structure.situations import Context
from bayesnet_rel.network.structure.variables import Variables


def causes_table(parts: Parts, evidence: Evidence, marginals: Marginals | None = None) -> pd.DataFrame:
    """There is a column `state` if any row is of something else than being down."""
    variables, records = parts.inference.variables, parts.records
    posterior, share = marginals or parts.inference.marginals(evidence, parts.prior)
    prior, names, chosen = (
        variables.mean_probability(parts.prior),
        list(variables.components),
        evidence.likelihoods(records, variables),
    )
    sampled, stderr = records.shares(records.down, chosen)
    states = [
        "derated" if unit != event else "empty" if variables.is_emptiness[event] else "down"
        for event, unit in enumerate(variables.links.unit.tolist())
    ]
    rows = [np.c_[prior, posterior, sampled, stderr]]
    for variable, context in enumerate(variables.contexts, variables.load_variable):
        if len(context.states) > 1 and not parts.about.get("outages_only"):
            is_meant, before, after = telling_states(context, variables.load.probability, share)
            rows.append(np.c_[before, after, *_sampled(records, is_meant[context.state], chosen)])
            names.append(context.name)
            states.append(state_text(variables, variable, is_meant))
    prior, posterior, sampled, stderr = np.concatenate(rows).T
    with np.errstate(over="ignore"):
        lift = np.divide(posterior, prior, out=np.ones(len(prior)), where=prior > 0)
    columns = {
        "prior": prior,
        "posterior": posterior,
        "lift": lift,
        "sampled": sampled,
        "sampled_stderr": stderr,
    }
    table = pd.DataFrame(columns, pd.Index(names, name="component"))
    return descending(table if set(states) == {"down"} else table.assign(state=states), posterior - prior)


def _sampled(records: Records, by_situation: Mask, chosen: Floats) -> tuple[Floats, Floats]:
    return records.shares(by_situation[records.hour, None], chosen)


def telling_states(context: Context, before: Floats, after: Floats) -> tuple[Mask, float, float]:
    """The state whose probability rises most between two distributions of the situations, and by how much.

    Levels count from a level up or from a level down. Of maintenance it is always the state "yes".
    """
    count = len(context.states)
    prior, posterior = (np.bincount(context.state, share, count) for share in (before, after))
    choices = np.eye(count, dtype=bool)[1 if context.kind == "maintenance" else 0 :]
    if context.ranges and count > 1:
        choices = np.r_[~np.tri(count, dtype=bool)[:-1], np.tri(count, dtype=bool)[:-1]]
    best = choices[np.argmax(np.round(choices @ (posterior - prior), 12))]
    return best, min(float(best @ prior), 1.0), min(float(best @ posterior), 1.0)


def circumstance(context: Context, is_meant: Mask) -> str:
    """Such as "storm", "low wind" or "L1 on maintenance"."""
    if context.ranges:
        return f"{'low' if is_meant[0] else 'high'} {context.name}"
    if context.kind == "maintenance":
        return f"{context.name.removesuffix(' maintenance')} on maintenance"
    state = context.states[int(is_meant.argmax())]
    return state if context.name == "weather" and state.isalpha() else f"{context.name} {state}"


def partial_state(variables: Variables, event: int) -> str:
    """The name of a partial state among those of its unit."""
    unit = int(variables.links.unit[event])
    return variables.states(unit)[-2 - variables.links.partial_states[unit].index(event)]


def labels(causes: pd.DataFrame) -> list[str]:
    """The rows of a table of causes, each with its state unless the name says it: "weather: storm"."""
    states = causes["state"] if "state" in causes else ["down"] * len(causes)
    return [
        name if state in ("down", "derated", "yes", "empty") else f"{name}: {state}"
        for name, state in zip(causes.index, states, strict=True)
    ]
