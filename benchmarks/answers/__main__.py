"""An operator's questions to `learn(assess(case))` with defaults, against independent simulations.

    python -m benchmarks.answers --cache FOLDER [--cases rts24:0.8 ...] [--parts singles pairs ...] [--seed 0]

The references are kept in the folder, so a run can be resumed. Empty it when a model changes.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesnet_rel as br
from benchmarks.answers.reference import Reference

CASES = ["rbts:1", "rts24:1", "rts24:0.8", "rts24:0.6", "rts96:1"]
NAMED_PAIRS = [("L24", "L28"), ("L1", "L10"), ("L31", "L38")]
MAJOR_BUS = 0.04


def asked(question: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[Any, bool]:
    """The answer, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", br.ReliabilityWarning)
        return question(*arguments, **settings), bool(caught)


def pairs_of(system: br.System) -> dict[str, list[tuple[str, ...]]]:
    """Most pairs do not interact, so two branches that meet at a bus are asked as a harder set."""
    rng, ends = np.random.default_rng(0), system.branches[["from_bus", "to_bus"]].apply(set, axis=1)
    every = list(itertools.combinations(system.components, 2))
    meeting = [pair for pair in itertools.combinations(ends.index, 2) if ends[pair[0]] & ends[pair[1]]]

    def some(pairs: list[tuple[str, ...]], count: int) -> list[tuple[str, ...]]:
        return [pairs[each] for each in rng.permutation(len(pairs))[:count]]

    named = [pair for pair in NAMED_PAIRS if pair in every]
    return {"any pair": some(every, 60), "branches that meet": list(dict.fromkeys(named + some(meeting, 40)))}


def compared(net: br.Network, reference: Reference, outages: list[tuple[str, ...]]) -> pd.DataFrame:
    rows = {}
    for names in outages:
        answer, is_warned = asked(net.probability, "LOL", dict.fromkeys(names, "down"))
        truth, stderr = reference.lolp(dict.fromkeys(names, 1.0))
        rows["+".join(names)] = answer, truth, stderr / truth, abs(answer / truth - 1), is_warned
    return pd.DataFrame.from_dict(rows, "index", columns=["network", "truth", "cov", "error", "warned"])


def summary(table: pd.DataFrame, limit: float) -> str:
    quiet = table["error"][~table["warned"]]
    return (
        f"{(quiet <= limit).sum()} of {len(table)} within {limit:.0%} with no warning; "
        f"{table['warned'].sum()} warned; worst without a warning {quiet.max():.1%} ({quiet.idxmax()}), "
        f"worst of all {table['error'].max():.1%}; reference's error at most {table['cov'].max():.1%}"
    )


def singles(net: br.Network, reference: Reference) -> None:
    table = compared(net, reference, [(name,) for name in reference.system.components])
    print("  one down:", summary(table, 0.05))


def pairs(net: br.Network, reference: Reference) -> None:
    for title, outages in pairs_of(reference.system).items():
        table = compared(net, reference, outages)
        print(f"  {title}:", summary(table, 0.1))
    for name, row in table.loc[table.index.intersection(map("+".join, NAMED_PAIRS))].iterrows():
        print(f"    {name}: {row['network']:.4g} against {row['truth']:.4g}", "(warned)" * row["warned"])


def what_ifs(net: br.Network, reference: Reference) -> None:
    system = reference.system
    for factor in (10, 100):
        changes = (factor * system.unavailability[system.branches.index]).to_dict()
        answer, is_warned = asked(net.with_unavailability(changes).probability, "LOL")
        truth, _ = reference.lolp(changes)
        off = f"{answer / truth - 1:+.1%}" + ", warned" * is_warned
        print(f"  every branch × {factor}: {answer:.4g} against {truth:.4g} ({off})")


def causes(net: br.Network, reference: Reference) -> None:
    truth, system, rows = reference.causes(), reference.system, {}
    for place, bus in enumerate([*system.buses.index, None]):
        is_major = truth["lolp"][place] >= MAJOR_BUS * truth["lolp"][-1]
        if is_major or truth["can_lose"][place]:
            table, is_warned = asked(net.causes, bus)
            errors = abs(table.loc[system.components, "posterior"].to_numpy() - truth["posterior"][place])
            rows[bus or "any"] = is_major, errors.max(), truth["stderr"][place][errors.argmax()], is_warned
    table = pd.DataFrame.from_dict(rows, "index", columns=["is_major", "error", "stderr", "warned"])
    for is_major, own in table.groupby("is_major"):
        title, limit = ("major", 0.005) if is_major else ("minor", 0.02)
        over = own[own["error"] > limit].sort_values("error", ascending=False)
        listed = [
            f"{bus}: {r['error']:.3f} ± {r['stderr']:.3f}{'!' * r['warned']}" for bus, r in over.iterrows()
        ]
        print(
            f"  causes, {title} buses: {len(own) - len(over)} of {len(own)} within {limit}; "
            f"{own['warned'].sum()} warned (!); worst {own['error'].max():.4f}",
            *listed,
            sep="; ",
        )


def estimates(net: br.Network, reference: Reference) -> None:
    """The reference's own error widens each interval by a few percent of itself."""
    system, truth, questions = reference.system, reference.causes(), []
    for names in [each for own in pairs_of(system).values() for each in own[:35]]:
        questions.append(("LOL", dict.fromkeys(names, "down"), *reference.lolp(dict.fromkeys(names, 1.0))))
    for place in np.flatnonzero(truth["can_lose"][:-1])[:20]:
        posterior = truth["posterior"][place]
        for component in np.argsort(abs(posterior - 0.4))[:2]:
            if 0.05 < posterior[component] < 0.95:
                given = {f"B{system.buses.index[place]}": "lost"}
                expected = posterior[component], truth["stderr"][place][component]
                questions.append((system.components[component], given, *expected))
    rows = []
    for seed, (node, given, value, stderr) in enumerate(questions):
        start = time.process_time()
        found, _ = asked(net.estimate, node, given, seed=seed)
        reach = found.high - found.value if value > found.value else found.value - found.low
        holds = abs(found.value - value) <= np.hypot(reach, 1.96 * stderr) + 1e-12
        rows.append((holds, found.cov, time.process_time() - start))
    holds, cov, seconds = np.transpose(rows)
    print(
        f"  estimate: {holds.sum():.0f} of {len(rows)} intervals hold the truth; {(cov <= 0.02).sum()} reach "
        f"2 %; {np.median(seconds):.2f} s at the median, {seconds.max():.2f} s at most"
    )


PARTS = {part.__name__: part for part in (singles, pairs, what_ifs, causes, estimates)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", default=CASES, metavar="CASE:LOAD")
    parser.add_argument("--parts", nargs="*", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--reference-samples", type=int, default=20_000_000)
    arguments = parser.parse_args()
    arguments.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", br.ReliabilityWarning)
    br.learn(br.assess(br.load_case("rbts"), cov=0.1))  # loads the kernels
    for case, load in (each.split(":") for each in arguments.cases):
        reference = Reference(case, float(load), arguments.cache, arguments.reference_samples)
        start = time.process_time()
        study = br.assess(reference.system, load=float(load), seed=arguments.seed)
        assessed, net = time.process_time(), br.learn(study)
        print(
            f"{case} at {load}: assess {assessed - start:.1f} s, learn {time.process_time() - assessed:.1f} s"
        )
        for name in arguments.parts:
            PARTS[name](net, reference)


if __name__ == "__main__":
    main()
