"""The risk with each component out, and with the worst pairs: from the records, or simulated if need be."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import diags_array

from bayesnet_rel.network.parts import Parts
from bayesnet_rel.network.simulation.estimating import Effort, Simulated, simulate
from bayesnet_rel.network.structure.evidence import Evidence
from bayesnet_rel.network.structure.records import Floats, Records
from bayesnet_rel.network.structure.roots import conditioned

Outages = tuple[int, ...]
COLUMNS = ["out", "probability", "lolp", "lolp_stderr", "edns_mw", "edns_stderr", "buses"]
_MOST_PAIRED = 300  # the components, worst first, among which pairs are sought
_SPARE = 1.5  # candidates for each row that is kept, as the screening is noisy
_BUS_SHARE, _MOST_BUSES = 0.1, 5


def contingency_table(parts: Parts, singles: int | None, pairs: int, effort: Effort | None) -> pd.DataFrame:
    """The worst first. With no `effort`, nothing is simulated."""
    alone, together = _screened(parts)
    tables = []
    for candidates, count in ((alone, singles), (together, pairs)):
        tried = candidates if count is None else candidates[: int(_SPARE * count)]
        table = pd.DataFrame([_row(parts, each, effort) for each in tried], columns=COLUMNS)
        tables.append(_worst_first(table).head(count if count is not None else len(table)))
    table = _worst_first(pd.concat([each for each in tables if len(each)] or tables[:1]))
    return table.set_axis(pd.Index([" + ".join(each) for each in table["out"]], name="contingency"))


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values(["edns_mw", "lolp"], ascending=False, kind="stable")


def _screened(parts: Parts) -> tuple[list[Outages], list[Outages]]:
    """By the MW shed that the records show with them down, less a standard error."""
    variables, records = parts.inference.variables, parts.records
    roots = conditioned(variables, parts.prior)
    mass = np.bincount(roots.regime, roots.share, len(roots.chance))
    lost = records.take(np.flatnonzero(records.failed))
    harm, down = np.nan_to_num(_total_mw(lost), nan=1.0), lost.down.astype(float)
    terms, squares, mean = lost.weight * harm, lost.weight_sq * harm**2, mass @ roots.chance
    alone = (terms @ down - np.sqrt(squares @ down)) / mean.clip(min=1e-300)
    is_free = (mean > 0) & (mean < 1) & ~variables.is_emptiness
    order = np.array([each for each in np.argsort(-alone, kind="stable") if is_free[each]], dtype=int)
    among = np.sort(order[:_MOST_PAIRED])
    down, chance = down[:, among], roots.chance[:, among]
    total, variance = ((down.T @ diags_array(each) @ down).toarray() for each in (terms, squares))
    together = (total - 0.9 * np.sqrt(variance)) / (chance.T * mass @ chance).clip(min=1e-300)
    first, second = np.nonzero(np.triu(total, 1))
    worst = np.argsort(-together[first, second], kind="stable")
    return [(each,) for each in order.tolist()], list(map(tuple, among[np.c_[first, second][worst]].tolist()))


def _row(parts: Parts, outages: Outages, effort: Effort | None) -> list[Any]:
    variables, evidence = parts.inference.variables, Evidence(dict.fromkeys(outages, True))
    probability, records = parts.inference.root_probability(evidence, parts.prior), parts.records
    records = records.take(np.flatnonzero(evidence.matches(records, variables)))
    # Where most rows lose load, their own weight is the better divisor: a sure loss then comes out as 1.
    is_own = not parts.simulator or 2 * (records.weight @ records.failed) > max(
        probability, records.weight.sum()
    )
    whole = records.weight.sum() if is_own else probability
    records = records.scaled(np.full(len(records), 1 / whole if whole else 0.0))
    draws = records.effective_samples(np.ones(len(records))) if is_own else np.inf

    def error(result: Simulated) -> float:
        (lolp, lolp_stderr), (edns_mw, edns_stderr) = _means(result.records, result.draws)
        is_enough = result.records.effective_samples(result.records.failed) >= 50
        return max(lolp_stderr / lolp, edns_stderr / edns_mw) if is_enough else np.inf

    if effort and (parts.about.get("lacks_states") or error(Simulated(records, draws)) > effort.cov):
        records, draws = simulate(
            parts, evidence, [lambda each: each.failed.astype(float), _total_mw], error, effort
        )
    (lolp, lolp_stderr), edns_mw = _means(records, draws) if whole else np.full((2, 2), np.nan)
    by_bus = (records.weight @ records.lost)[:-1]
    leading = [bus for bus in np.argsort(-by_bus, kind="stable") if by_bus[bus] > _BUS_SHARE * lolp]
    names, buses = (
        tuple(variables.components[each] for each in outages),
        variables.buses[leading[:_MOST_BUSES]],
    )
    return [names, probability, min(lolp, 1.0), lolp_stderr, *edns_mw, tuple(buses.tolist())]


def _total_mw(records: Records) -> Floats:
    return records.shed_mw.sum(axis=1)


def _means(records: Records, draws: float) -> Floats:
    """LOLP and EDNS, each with its standard error."""
    values = np.array([records.failed, _total_mw(records)], dtype=float)
    means = values @ records.weight
    variances = values**2 @ records.weight_sq - means**2 / max(draws, 1)
    if np.isclose(records.weight.sum(), 1, rtol=1e-12, atol=0):  # as a ratio to their own weight
        variances = (values - means[:, None]) ** 2 @ records.weight_sq
    return np.c_[means, np.sqrt(variances.clip(min=0))]
