"""The AC optimal power flow: its speed and answers beside Ipopt's and PYPOWER's, and studies of RTS-24.

    python benchmarks/ac_opf.py [--table solvers|studies|rules]

Times are CPU times. The solvers table needs the `ac` extra.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesnet_rel as br

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from ac_references import PlainIpopt, connected_states, power_flow_errors, pypower_shed_mw

# A chance of outage at which many states shed load, the number of states, and how many PYPOWER is given.
CASES = {
    "rts24": (0.08, 300, 15),
    "ieee30": (0.06, 200, 10),
    "ieee57": (0.04, 200, 10),
    "ieee118": (0.08, 100, 8),
    "ieee300": (0.008, 60, 5),
}
POWER_FLOWS = 30


def timed(answer: Callable[[np.ndarray], float], states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each state's answer, and its milliseconds."""
    answers, clock = [], [time.process_time()]
    for down in states:
        answers.append(answer(down))
        clock.append(time.process_time())
    return np.array(answers), 1e3 * np.diff(clock)


def compare_solvers(case: str) -> dict[str, Any]:
    system, (unavailability, count, for_pypower) = br.load_case(case), CASES[case]
    states, model, plain = (
        connected_states(system, count, unavailability),
        br.AcOpf(system),
        PlainIpopt(system),
    )
    fell_back = []

    def solve_afresh(down: np.ndarray) -> float:
        vars(model).pop("_islands", None)  # the memory of equivalent states
        model.events.clear()
        shed_mw = model.curtail(down).sum()
        fell_back.append(bool(model.events))
        return shed_mw

    model.curtail(states[:20])  # so that loading compiled code is not timed
    own_mw, own_ms = timed(solve_afresh, states)
    row = {"states": count, "shedding": np.count_nonzero(own_mw), "fallbacks": sum(fell_back)}
    row |= {"unsolved": np.isnan(own_mw).sum(), "ms": own_ms.mean()}
    rivals = {"Ipopt": (plain.shed_mw, count), "PYPOWER": (partial(pypower_shed_mw, system), for_pypower)}
    for name, (answer, first) in rivals.items():
        shed_mw, ms = timed(answer, states[:first])
        solved = np.flatnonzero(~np.isnan(shed_mw))  # their failures are slow, and would flatter us
        excess_mw = own_mw[solved] - shed_mw[solved]
        row |= {
            f"{name} solved": f"{len(solved)} of {first}",
            f"{name} solved a fallback": np.take(fell_back, solved).sum(),
            f"{name} ms": ms[solved].mean(),
            f"{name} time / ours": ms[solved].sum() / own_ms[solved].sum(),
            f"most MW above {name}": excess_mw.max(initial=0),
            f"most MW below {name}": -excess_mw.min(initial=0),
        }
    errors = pd.DataFrame(
        power_flow_errors(system, down, model.operating_point(down)) for down in states[:POWER_FLOWS]
    )
    return row | errors.max().add_prefix("power flow: ").to_dict()


def solvers() -> None:
    table = pd.DataFrame({case: compare_solvers(case) for case in CASES})
    print(table.map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) else cell).to_string())


def studies() -> None:
    system = br.load_case("rts24")
    rates = {"forced_outage_rate": 0.0, "failure_rate_per_yr": np.nan, "mttf_h": np.nan}
    sound_branches = system.replace(branches=system.branches.assign(**rates))
    for title, each, options in (
        ("To 2 %", system, {"cov": 0.02}),
        ("Branches never fail (reference 0.107 ± 0.001)", sound_branches, {"cov": 0.005, "frequency": False}),
    ):
        start = time.process_time()
        study = br.assess(each, model="ac", progress=False, **options)
        print(f"{title}: {time.process_time() - start:.1f} s\n{study}\n", flush=True)


def rules() -> None:
    system = br.load_case("rts24")
    down = np.isin(system.components, ["G22", "G23"])
    models = {f"AC, rule_strength={each}": br.AcOpf(system, rule_strength=each) for each in (0.001, 0.1, 10)}
    for title, model in (models | {"DC": br.DcOpf(system)}).items():
        shed_mw = pd.Series(model.curtail(down)[0], system.buses.index)
        print(f"{title}: {shed_mw.sum():.1f} MW, by bus {shed_mw[shed_mw > 0].round(1).to_dict()}")


def main() -> None:
    tables = {"solvers": solvers, "studies": studies, "rules": rules}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--table", choices=tables)
    chosen = parser.parse_args().table
    for name in [chosen] if chosen else tables:
        tables[name]()


if __name__ == "__main__":
    main()
