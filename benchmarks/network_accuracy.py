"""The network's own answers against a reference, for both structures; then the published experiments.

The reference is exact on RBTS, and a direct estimate from other samples on RTS-24. Studies are kept in the
cache folder, so a run can be resumed. Empty the folder when a model or the sampler changes.

    python benchmarks/network_accuracy.py --cache FOLDER [--samples 1000000] [--reference-samples 2000000]
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesnet_rel as br
from opf_rel.states import as_sparse

SETTINGS = [("rbts", 1.0), ("rts24", 1.0), ("rts24", 0.5)]
RULES = ["priority", "nearest"]
LEADING_SHARE = 0.04
PUBLISHED_RTS24 = {13: 0.66, 20: 0.54, 18: 0.33, 15: 0.25, 7: 0.20, 2: 0.19, 1: 0.12}


def cached_study(cache: Path, case: str, **settings: Any) -> br.Study:
    path = cache / ("-".join(map(str, [case, *settings.values()])) + ".study")
    if not path.exists():
        br.assess(br.load_case(case), frequency=False, **settings).save(path)
    return br.load_study(path)


def direct_answers(
    study: br.Study, least_share: float = LEADING_SHARE
) -> tuple[pd.Series, dict[Any, pd.Series], float]:
    """The bus ranking, the causes of LOL and of each leading bus, and their largest standard error."""
    rows, system = study.rows, study.system
    failed = np.flatnonzero(rows.is_lost)
    weight, lost = rows.weight[failed], rows.shed_mw[failed].astype(bool).toarray()
    down = as_sparse(rows.states[failed], len(system.components))
    ranking = pd.Series(weight @ lost / weight.sum(), system.buses.index)
    causes, stderr = {}, 0.0
    for bus, chosen in [(None, True), *zip(ranking.index, lost.T, strict=True)]:
        if bus is None or ranking[bus] >= least_share:
            total, spread = (weight * chosen).sum(), rows.weight_sq[failed] * chosen
            share = (weight * chosen) @ down / total
            variance = (spread @ down) * (1 - 2 * share) + spread.sum() * share**2
            causes[bus], stderr = (
                pd.Series(share, system.components),
                max(stderr, variance.max() ** 0.5 / total),
            )
    return ranking, causes, stderr


def errors(net: br.Network, reference: br.Study) -> list[str]:
    ranking, causes, stderr = direct_answers(reference)
    worst = 0.0
    for bus, expected in causes.items():
        try:
            worst = max(worst, (net.causes(bus)["posterior"] - expected).abs().max())
        except br.ImpossibleEvidenceError:
            worst = 1.0
    return [
        f"{worst:.4f}",
        f"{(net.rank_buses()['given_lol'] - ranking).abs().max():.4f}",
        f"{100 * (net.probability('LOL') / reference.lolp.value - 1):+.2f} %",
        f"{stderr:.4f}",
    ]


def minor_buses(net: br.Network, reference: br.Study) -> str:
    """The worst posterior's error at each bus that the target leaves out, but that the records saw often."""
    table = net.rank_buses()
    minor = table.index[
        (table["given_lol"] > 0) & (table["given_lol"] < LEADING_SHARE) & ~table["few_samples"]
    ]
    _, causes, _ = direct_answers(reference, least_share=1e-12)
    worst = {bus: (net.causes(bus)["posterior"] - causes[bus]).abs().max() for bus in minor if bus in causes}
    return leading(pd.Series(worst).sort_values(ascending=False), len(worst))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def leading(values: pd.Series, count: int) -> str:
    return ", ".join(f"{name}: {value:.3f}" for name, value in values.head(count).items())


def print_experiments(networks: dict[tuple[str, float], br.Network]) -> None:
    for case, load, bus in [("rbts", 1.0, 4), ("rts24", 1.0, 13), ("rts24", 0.5, 13)]:
        try:
            table = networks[case, load].causes(bus)
            print(
                f"\n{case}, load {load}, bus {bus}, {table.attrs['effective_samples']:.0f} effective samples"
            )
            print(table.head(8).round(4))
        except br.ImpossibleEvidenceError as error:
            print(f"\n{case}, load {load}, bus {bus}: {error}")
    for case, load in SETTINGS:
        print(f"\n{case}, load {load}:", leading(networks[case, load].rank_buses()["given_lol"], 17))
    print("\nrts24, load 0.5, bus 6", networks["rts24", 0.5].explain(6), sep="\n")
    shared = set(networks["rts24", 1.0].rank_buses().index[:7]) & set(PUBLISHED_RTS24)
    print(f"\nOf the paper's seven leading RTS-24 buses, {len(shared)} are among our first seven.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("--reference-samples", type=int, default=2_000_000)
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    print_row("System", "Load", "Rule", "Structure", "Posterior", "Ranking", "P(LOL)", "Reference's stderr")
    print_row(*["---"] * 8)
    networks, minor = {}, {}
    for (case, load), rule in itertools.product(SETTINGS, RULES):
        common = {"load": load, "shedding": rule}
        study = cached_study(arguments.cache, case, **common, samples=arguments.samples)
        other = {"method": "enumeration"} if case == "rbts" else {"samples": arguments.reference_samples}
        reference = cached_study(arguments.cache, case, **common, **other, seed=1)
        for structure in ("modes", "layered"):
            net = br.learn(study, structure=structure)
            print_row(case, load, rule, structure, *errors(net, reference))
            if (rule, structure) == ("nearest", "modes"):
                networks[case, load], minor[case, load] = net, minor_buses(net, reference)
    for (case, load), worst in minor.items():
        print(f"\nWorst posteriors at the minor buses of {case}, load {load}: {worst}")
    print_experiments(networks)


if __name__ == "__main__":
    main()
