"""How long the network takes to learn and to answer, beside pgmpy and pyAgrum. One thread, CPU time.

    python benchmarks/network_speed.py libraries
    python benchmarks/network_speed.py grids --cache FOLDER [--cases rts96 case_ACTIVSg2000]

Studies are kept in the cache folder. Empty it when a model or the sampler changes.
"""

import argparse
import pickle
import resource
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scaling import apart, load

import bayesnet_rel as br

REPEATS = 5
# Rule, structure and bus. The priority rule all but spares bus 13.
QUESTIONS = [("nearest", "layered", 13), ("priority", "modes", 15), ("nearest", "modes", 13)]
MOST_BYTES = 8 << 30
SAMPLES = {
    "rts24": 100_000,
    "rts96": 100_000,
    "case1888rte": 30_000,
    "case_ACTIVSg2000": 100_000,
    "case_ACTIVSg10k": 10_000,
}


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.process_time()
    result = function(*arguments)
    return time.process_time() - started, result


def load_compiled_code() -> None:
    br.learn(br.assess(br.load_case("rbts"), cov=0.1, progress=False)).causes(3)


def uncompiled(net: br.Network) -> br.Network:
    """A copy that has been asked nothing, so that a timing includes compiling the question."""
    return pickle.loads(pickle.dumps(net))


def with_pgmpy(net: br.Network, bus: int, components: list[str]) -> tuple[float, list[float]]:
    from pgmpy.inference import VariableElimination

    engine, given = VariableElimination(net.to_pgmpy()), {f"B{bus}": "lost"}
    return timed(lambda: [engine.query([name], given, show_progress=False).values[1] for name in components])


def with_pyagrum(net: br.Network, bus: int, components: list[str]) -> tuple[float, list[float]]:
    import pyagrum

    pyagrum.setNumberOfThreads(1)
    with tempfile.TemporaryDirectory() as folder:
        net.export(path := f"{folder}/net.bifxml")
        model = pyagrum.loadBN(path)

    def posteriors() -> list[float]:
        engine = pyagrum.LazyPropagation(model)
        engine.setEvidence({f"B{bus}": "lost"})
        engine.setTargets(set(components))
        return [engine.posterior(name)[1] for name in components]

    return timed(posteriors)


def within_memory(library: Callable[..., Any], *arguments: Any) -> Any:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    try:
        return library(*arguments)
    except MemoryError:
        return None


def print_libraries() -> None:
    load_compiled_code()
    print("| Rule | Structure | Task | CPU time (s) | Largest difference |\n|---|---|---|--:|--:|")
    for rule, structure, bus in QUESTIONS:
        study = br.assess(br.load_case("rts24"), shedding=rule, progress=False)
        learnt = [timed(lambda s=study, t=structure: br.learn(s, structure=t)) for _ in range(REPEATS)]
        asked = [timed(uncompiled(net).causes, bus) for _, net in learnt]
        start = f"| {rule} | {structure} |"
        for task, runs in (("`learn`", learnt), ("`causes`", asked)):
            print(f"{start} {task} | {np.median([spent_s for spent_s, _ in runs]):.2g} | |", flush=True)
        net, ours = learnt[0][1], asked[0][1]["posterior"]
        for name, library in (("pyAgrum", with_pyagrum), ("pgmpy", with_pgmpy)):
            result, _ = apart(within_memory, library, net, bus, ours.index.tolist())
            cells = f"over {MOST_BYTES >> 30} GB |"
            if result:
                cells = f"{result[0]:.2g} | {np.abs(ours - result[1]).max():.0e}"
            print(f"{start} {name} | {cells} |", flush=True)


def cached_study(cache: Path, case: str, seed: int) -> Path:
    path = cache / f"{case}-seed{seed}.study"
    if not path.exists():
        br.assess(load(case), samples=SAMPLES[case], seed=seed, frequency=False, progress=False).save(path)
    return path


def grid_cells(learnt_from: Path, fresh: Path) -> list[str]:
    load_compiled_code()
    study = br.load_study(learnt_from)
    learn_s, net = timed(br.learn, study)
    net = uncompiled(net)
    causes_s, _ = timed(net.causes, study.buses["lolp"].idxmax())
    ranking_s, _ = timed(net.rank_buses)
    check = net.validate(br.load_study(fresh))
    lol = check.loc[("", "LOL")]
    return [
        f"{len(study.system.components):,}",
        f"{study.samples:,}",
        *(f"{spent_s:.2g}" for spent_s in (learn_s, causes_s, ranking_s)),
        f"{lol['network']:.3g}",
        str(br.Estimate.from_stderr(lol["sampled"], lol["sampled_stderr"])),
        f"{(~check['agrees']).sum():,} of {len(check):,}",
        f"{check.loc[~check['agrees'], 'difference'].abs().max():.2f}".replace("nan", ""),
    ]


def print_grids(cache: Path, cases: list[str]) -> None:
    cache.mkdir(parents=True, exist_ok=True)
    print(
        "| Case | Components | Samples | `learn` (s) | `causes` (s) | `rank_buses` (s) | P(LOL) "
        "| Fresh P(LOL) | Disagree | By at most | Memory (MB) |\n|---|" + "--:|" * 10
    )
    for case in cases:
        paths = [apart(cached_study, cache, case, seed)[0] for seed in (0, 1)]
        cells, peak_mb = apart(grid_cells, *paths)
        print(f"| {case} | {' | '.join(cells)} | {peak_mb:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    tables = parser.add_subparsers(dest="table", required=True)
    tables.add_parser("libraries")
    grids = tables.add_parser("grids")
    grids.add_argument("--cache", type=Path, required=True)
    grids.add_argument("--cases", nargs="+", default=list(SAMPLES), choices=SAMPLES)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    if asked.table == "libraries":
        print_libraries()
    else:
        print_grids(asked.cache, asked.cases)
