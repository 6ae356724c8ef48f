"""The network as a graphical model: compact exports, explanations, live use, and learning from records.

    python benchmarks/network_toolkit.py export [--cases rts24 rts96] [--cache FOLDER]
    python benchmarks/network_toolkit.py explanation [--cache FOLDER]
    python benchmarks/network_toolkit.py live
    python benchmarks/network_toolkit.py records

One thread, CPU time. Networks are kept in the cache folder: empty it when learning changes.
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesnet_rel as br

RECORDS, SEEDS = 100_000, 5
AT_A_TIME = 4


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.process_time()
    result = function(*arguments, **options)
    return time.process_time() - started, result


def network(case: str, cache: Path) -> br.Network:
    if not (path := cache / f"{case}.network").exists():
        br.learn(br.assess(br.load_case(case), progress=False)).save(path)
    return br.load_network(path)


def with_pgmpy(path: Path) -> Callable[[str, list[str]], list[float]]:
    from pgmpy.inference import VariableElimination
    from pgmpy.readwrite import XMLBIFReader

    model = XMLBIFReader(str(path)).get_model()

    def posteriors(bus: str, names: list[str]) -> list[float]:
        """Each query asks for a few components. Those without a path to the bus keep their prior."""
        own = model.get_ancestral_graph([bus])
        part, found = type(model)(own.edges), {table.variable: table for table in model.cpds}
        part.add_cpds(*(found[name] for name in own))
        engine, asked = VariableElimination(part), [name for name in names if name in own]
        for start in range(0, len(asked), AT_A_TIME):
            found |= engine.query(
                asked[start : start + AT_A_TIME], {bus: "lost"}, joint=False, show_progress=False
            )
        return [found[name].values[-1] for name in names]

    return posteriors


def with_pyagrum(path: Path) -> Callable[[str, list[str]], list[float]]:
    import pyagrum

    pyagrum.setNumberOfThreads(1)
    model = pyagrum.loadBN(str(path))

    def posteriors(bus: str, names: list[str]) -> list[float]:
        engine = pyagrum.LazyPropagation(model)
        engine.setEvidence({bus: "lost"})
        engine.setTargets(set(names))
        return [engine.posterior(name)[1] for name in names]

    return posteriors


def print_exports(cases: list[str], cache: Path, count: int) -> None:
    import pgmpy.inference  # noqa: F401
    import pyagrum  # noqa: F401

    for case in cases:
        net, names = network(case, cache), br.load_case(case).components
        spent_s, compact = timed(net.compact)
        print(f"\n{case}: {compact} Made in {spent_s:.1f} s.\n")
        print("| Library | Load (s) | Bus | Causes (s) | Largest difference |\n|---|--:|--:|--:|--:|")
        compact.export(path := cache / f"{case}.bifxml")
        for library, reader in (("pyAgrum", with_pyagrum), ("pgmpy", with_pgmpy)):
            load_s, posteriors = timed(reader, path)
            for bus in net.rank_buses().index[:count]:
                asked_s, theirs = timed(posteriors, f"B{bus}", names)
                worst = np.abs(net.causes(bus).loc[names, "posterior"] - theirs).max()
                print(f"| {library} | {load_s:.2f} | {bus} | {asked_s:.2f} | {worst:.3f} |", flush=True)


def print_explanations(cache: Path) -> None:
    network("rbts", cache).most_probable({"LOL": "lost"})
    ranked = network("rts96", cache).rank_buses().query("lolp > 0").index
    rows = {}
    for node in ["LOL", *(f"B{bus}" for bus in ranked)]:
        spent_s, _ = timed(network("rts96", cache).most_probable, {node: "lost"})
        fresh = network("rts96", cache)
        tracemalloc.start()
        fresh.most_probable({node: "lost"})
        rows[node] = spent_s, tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    table = pd.DataFrame.from_dict(rows, "index", columns=["seconds", "MB"])
    print(f"most_probable on RTS-96, compiling included, for {len(table)} losses")
    print(pd.concat([table.head(1), table.agg(["median", "max"])]).round(3))


def print_live(cache: Path) -> None:
    net, names, rng = network("rts24", cache), br.load_case("rts24").components, np.random.default_rng(0)
    for known, buses in ((False, []), (True, []), (False, [13, 15, 18])):
        live, out, spent_ms = net.monitor(buses), [], []
        live.update(dict.fromkeys(names[32:] if known else (), "up"))
        for _ in range(300):
            if len(out) > rng.integers(5):
                change = {out.pop(0): "up" if known else None}
            else:
                out.append(str(rng.choice(sorted(set(names) - set(out)))))
                change = {out[-1]: "down"}
            spent_ms.append(1e3 * timed(live.update, change)[0])
        middle, worst = np.percentile(spent_ms, [50, 99])
        print(
            f"all branches reported: {known}; watched buses: {len(buses)}; "
            f"median {middle:.1f} ms, 99 % {worst:.1f} ms"
        )


def known_network(cache: Path) -> tuple[br.Network, set[frozenset[str]]]:
    """RBTS with a storm over three lines, and a unit that often takes its neighbour with it."""
    net = network("rbts", cache).with_node("weather", {"calm": 0.95, "storm": 0.05})
    for line in ("L1", "L6", "L9"):
        net = net.with_table(line, {"calm": 0.005, "storm": 0.2}, parents="weather")
    net = net.with_table("G2", {"up": 0.02, "down": 0.4}, parents="G1")
    return net, {*(frozenset(("weather", line)) for line in ("L1", "L6", "L9")), frozenset(("G1", "G2"))}


def print_records(cache: Path) -> None:
    (truth, edges), rbts = known_network(cache), br.load_case("rbts")
    cases = {
        "score": (lambda table, rng: table, {}),
        "mutual_information": (lambda table, rng: table, {"dependence": "mutual_information"}),
        "independent": (lambda table, rng: table.drop(columns="weather"), {"dependence": None}),
        "weather not recorded": (lambda table, rng: table.drop(columns="weather"), {}),
        "10 % of cells empty": (lambda table, rng: table.mask(rng.random(table.shape) < 0.1), {}),
        "with system=": (lambda table, rng: table, {"system": rbts}),
    }
    print(
        f"| {RECORDS:,} records, {SEEDS} seeds | Missed | False | Worst posterior | `learn` (s) |\n"
        "|---|--:|--:|--:|--:|"
    )
    for title, (spoil, options) in cases.items():
        missed, false, worst, times = 0, 0, [], []
        for seed in range(SEEDS):
            table = spoil(truth.sample(RECORDS, seed=seed), np.random.default_rng(seed))
            spent_s, net = timed(br.learn, table, **options)
            found = {frozenset((each, name)) for name in rbts.components for each in net.parents(name)}
            hidden = {frozenset(pair) for pair in (("L1", "L6"), ("L1", "L9"), ("L6", "L9"), ("G1", "G2"))}
            wanted = edges if "weather" in table else hidden
            missed, false = missed + len(wanted - found), false + len(found - wanted)
            differences = (net.causes(bus)["posterior"] - truth.causes(bus)["posterior"] for bus in (None, 6))
            worst.append(max(each.abs().max() for each in differences))
            times.append(spent_s)
        print(f"| {title} | {missed} | {false} | {max(worst):.3f} | {np.median(times):.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["export", "explanation", "live", "records"])
    parser.add_argument("--cases", nargs="+", default=["rts24", "rts96"])
    parser.add_argument("--buses", type=int, default=3, help="how many of the leading buses to ask about")
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        (folder := arguments.cache or Path(scratch)).mkdir(exist_ok=True)
        if arguments.what == "export":
            print_exports(arguments.cases, folder, arguments.buses)
        else:
            {"explanation": print_explanations, "live": print_live, "records": print_records}[arguments.what](
                folder
            )
