"""The four searches against exact convolution and Monte Carlo: RTS-24 on a copperplate, week 51.

Repeats table I of Singh and Wang, without and with 400 wind turbines. Their hourly wind factors were not
published with it, so the wind here is a seeded synthetic series.

    python benchmarks/searches.py [--seeds 5] [--table plain|wind|dc] [--methods ga importance]
"""

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import norm, weibull_min

import bayesnet_rel as br
from cases.hours.timeline import Timeline

SEARCHES = ("acs", "ais", "pso", "ga")
INDICES = ("lole", "eens", "lolf")
WEEK_H = 168


def week_51() -> np.ndarray:
    return Timeline.of(br.load_case("rts24"), "rts").load_factors[50 * WEEK_H : 51 * WEEK_H, 0]


def wind_factors(seed: int = 0) -> np.ndarray:
    """Weibull speeds (shape 2, scale 8 m/s), correlated 0.9 by the hour, through a cubic power curve."""
    cut_in, rated, cut_out, correlation, warm_up_h = 3.0, 12.0, 25.0, 0.9, 100
    noise = np.random.default_rng(seed).standard_normal(warm_up_h + WEEK_H)
    normal = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[warm_up_h:]
    speed = weibull_min.ppf(norm.cdf(normal), 2, scale=8)
    return ((speed**3 - cut_in**3) / (rated**3 - cut_in**3)).clip(0, 1) * (speed < cut_out)


def with_wind(system: br.System) -> br.System:
    turbines = {"name": ["W"], "bus": 23, "pmax_mw": 1.0, "count": 400, "mttf_h": 190.0, "mttr_h": 10.0}
    units = pd.concat([system.generators.reset_index(), pd.DataFrame(turbines | {"profile": "wind"})])
    return system.replace(generators=units, availability=pd.DataFrame({"wind": wind_factors()}))


def timed(system: br.System, method: str, **arguments: Any) -> tuple[br.Study, float]:
    start = time.process_time()
    return br.assess(system, method, progress=False, **arguments), time.process_time() - start


def copperplate_table(system: br.System, seeds: int, methods: list[str]) -> pd.DataFrame:
    """Indices of seed 0; the errors and the time are the worst of the seeds."""
    arguments = {"model": "copperplate", "load": week_51()}
    exact, rows = timed(system, "convolution", **arguments)[0], {}
    for method in methods or (*SEARCHES, "crude", "importance", "convolution"):
        with warnings.catch_warnings(action="ignore", category=br.ReliabilityWarning):
            timed(system, method, samples=1000, **arguments)  # compiling is not what is measured
        studies, seconds = zip(
            *(timed(system, method, seed=seed, **arguments) for seed in range(seeds)), strict=True
        )
        values = np.array([[study.indices[name].value for name in INDICES] for study in studies])
        errors = abs(values / [exact.indices[name].value for name in INDICES] - 1).max(axis=0)
        rows[method] = {
            **dict(zip(INDICES, values[0], strict=True)),
            **{f"{name} error %": 100 * error for name, error in zip(INDICES, errors, strict=True)},
            "lole high": studies[0].lole.high,
            "samples": studies[0].samples,
            "seconds": max(seconds),
        }
        if method in SEARCHES:
            generations = studies[0].tables["generations"].mean()
            rows[method] |= generations[generations.index.str.contains("efficiency")].to_dict()
    return pd.DataFrame(rows).T


def dc_table(methods: list[str]) -> pd.DataFrame:
    """With the network: where the bounds meet, where losses are rare, and where the states are too many."""
    rows = {}
    for case, load in (("rts24", 1.0), ("rts24", 0.5), ("rts96", 1.0)):
        system = br.load_case(case)
        for method in methods or (*SEARCHES, "importance"):
            study, seconds = timed(system, method, load=load, frequency=False)
            rows[case, load, method] = {
                "lolp": study.lolp.value,
                "low": study.lolp.low,
                "high": study.lolp.high,
                "solves": study.evaluations,
                "seconds": seconds,
            }
    return pd.DataFrame(rows).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--table", choices=["plain", "wind", "dc"], default="plain")
    parser.add_argument("--methods", nargs="+", default=[], help="only these rows")
    arguments, system = parser.parse_args(), br.load_case("rts24")
    if arguments.table == "dc":
        table = dc_table(arguments.methods)
    else:
        system = with_wind(system) if arguments.table == "wind" else system
        table = copperplate_table(system, arguments.seeds, arguments.methods)
    print(table.to_string(float_format="{:.7g}".format))


if __name__ == "__main__":
    main()
