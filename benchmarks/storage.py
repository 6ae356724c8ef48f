"""The chronological engine: reference values, speed beside plain loops, memory and error bars.

Name the parts to run: `python benchmarks/storage.py values speed memory errors`. One thread, CPU time.
`values=PATH` also checks PRAS's rts.pras, and `errors=30` makes fewer runs.
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable

import highspy
import numpy as np
import pandas as pd
from numba import njit
from scipy import sparse
from threadpoolctl import threadpool_limits

import bayesnet_rel as br
from cases.hours.timeline import Timeline
from opf_rel.dc.grid import incidence_matrix, series_reactance

RTS = br.load_case("rts24")
LOAD = Timeline.of(RTS, "rts").load_factors[:, 0]
STORES = {
    "none": None,
    "100 MW, 400 MWh": pd.DataFrame({"bus": [13], "power_mw": 100, "energy_mwh": 400}),
    "300 MW, 600 MWh, 85 %": pd.DataFrame(
        {"bus": [13], "power_mw": 300, "energy_mwh": 600, "charge_efficiency": 0.85}
    ),
}
REFERENCE = {  # LOLE, EENS, days with loss and CVaR 95 %, each with its error
    "none": ((9.394175, 0), (1176.298, 0), (1.590, 0.002), (11_400, 25)),
    "100 MW, 400 MWh": ((5.340, 0.009), (786.2, 1.7), (0.801, 0.001), (9264, 23)),
    "300 MW, 600 MWh, 85 %": ((3.393, 0.006), (662.4, 1.6), (0.513, 0.001), (8408, 22)),
    "rts.pras + 700 MW": ((86.6, 0.3), (26_320, 120), (26.44, 0.05)),
}
TEN_STORES = RTS.replace(
    storage=pd.DataFrame(
        {
            "bus": [1, 3, 6, 7, 9, 13, 15, 18, 19, 20],
            "power_mw": 30,
            "energy_mwh": 30 * np.array([1, 2, 2, 3, 4, 4, 4, 6, 8, 2]),
            "charge_efficiency": 0.85,
            "forced_outage_rate": 0.02,
            "mttr_h": 24,
        }
    )
)


def timed(call: Callable[[], object]) -> tuple[float, object]:
    started = time.process_time()
    result = call()
    return time.process_time() - started, result


def year(system: br.System, **settings: object) -> br.Study:
    return br.assess(system, "sequential", **{"load": "rts", "progress": False} | settings)


def values(pras_file: str = "") -> None:
    print("| Store | Index | Ours | Reference | Difference, in errors |\n|---|---|--:|--:|--:|")
    studies = {
        name: year(RTS.replace(storage=table), model="copperplate", samples=200_000)
        for name, table in STORES.items()
    }
    if pras_file:
        system = br.load_case(pras_file)
        load_mw = system.hourly_load * system.buses["pd_mw"].to_numpy() + 700
        buses = system.buses.assign(pd_mw=load_mw.max().to_numpy())
        system = system.replace(buses=buses, hourly_load=load_mw / load_mw.max())
        studies["rts.pras + 700 MW"] = year(system, model="transport", load="case", samples=20_000)
    for name, study in studies.items():
        found = {"LOLE": study.lole, "EENS": study.eens, "Days": study.loss_days, "CVaR": study.cvar(0.95)}
        for (index, ours), (value, error) in zip(found.items(), REFERENCE[name], strict=False):
            apart = (ours.value - value) / np.hypot(ours.stderr, error)
            print(f"| {name} | {index} | {ours} | {value:,} ± {error} | {apart:+.1f} |")


def warm_lp_year_s(study: br.Study) -> float:
    """One HiGHS model, solved again from the last basis in each hour of a simulated year."""
    system, hours = study.system, study.replay(0)
    arrays, stores = system.arrays, system.storage
    buses, units, lines = len(arrays.pd_mw), len(arrays.pmax_mw), len(arrays.tap)
    at_bus, leaving = (
        sparse.eye_array(buses, format="csc"),
        incidence_matrix(arrays.from_bus, arrays.to_bus, buses),
    )
    at_store, count = at_bus[:, system.buses.index.get_indexer(stores["bus"])], len(stores)
    matrix = sparse.block_array(
        [
            [at_bus, at_store, -at_store, at_bus[:, arrays.unit_bus], -leaving.T, None],
            [None, None, None, None, -sparse.diags_array(series_reactance(system)), leaving],
        ],
        format="csr",
    )
    highs, columns, rows = highspy.Highs(), np.arange(matrix.shape[1]), np.arange(matrix.shape[0])
    highs.setOptionValue("output_flag", False)
    highs.addVars(len(columns), np.zeros(len(columns)), np.zeros(len(columns)))
    highs.addRows(
        len(rows), 0.0 * rows, 0.0 * rows, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
    downs = [np.isin(system.components, names) for names in hours["down"].str.split(";")]
    power, energy, into = (
        stores[name].to_numpy() for name in ("power_mw", "energy_mwh", "charge_efficiency")
    )
    held, started, angles = energy.astype(float), time.process_time(), np.full(buses, np.inf)
    for factor, down in zip(LOAD, downs, strict=True):
        is_up, is_out, load_mw = ~down[units + lines :], down[units : units + lines], arrays.pd_mw * factor
        give, take = np.minimum(power, held) * is_up, np.minimum(power, (energy - held) / into) * is_up
        limit, slack = arrays.limit_mw * ~is_out, np.where(is_out, np.inf, 0)
        upper = np.concatenate([load_mw, give, take, arrays.pmax_mw * ~down[:units], limit, angles])
        lower = np.concatenate([np.zeros(buses + 2 * count + units), -limit, -angles])
        costs = np.concatenate([np.full(buses, 1e3), 20 - held / power, held / power / 20 - 1])
        highs.changeColsBounds(len(columns), columns, lower, upper)
        highs.changeRowsBounds(
            len(rows), rows, np.concatenate([load_mw, -slack]), np.concatenate([load_mw, slack])
        )
        highs.changeColsCost(len(costs), columns[: len(costs)], costs)
        highs.run()
        given, taken = np.reshape(highs.getSolution().col_value[buses : buses + 2 * count], (2, -1))
        held = (held + taken * into - given).clip(0, energy)
    return time.process_time() - started


@njit
def plain_loop(rng, years, load_mw, pmax_mw, mttf_h, mttr_h, power_mw, energy_mwh):
    """MWh not supplied in each year, and nothing else. It looks at every hour."""
    lost_mwh, step_mw = np.zeros(years), np.zeros(len(load_mw))
    for each in range(years):
        step_mw[:] = 0
        for unit in range(len(pmax_mw)):
            is_up, time_h = rng.random() < mttf_h[unit] / (mttf_h[unit] + mttr_h[unit]), 0.0
            step_mw[0] += pmax_mw[unit] * is_up
            while True:
                time_h += rng.exponential(mttf_h[unit] if is_up else mttr_h[unit])
                if time_h >= len(load_mw) - 1:
                    break
                is_up = not is_up
                step_mw[int(time_h) + 1] += pmax_mw[unit] if is_up else -pmax_mw[unit]
        capacity_mw, held_mwh = 0.0, energy_mwh
        for hour in range(len(load_mw)):
            capacity_mw += step_mw[hour]
            spare_mw = capacity_mw - load_mw[hour]
            if spare_mw < 0 or held_mwh < energy_mwh:
                change_mw = min(max(spare_mw, -power_mw, -held_mwh), power_mw, energy_mwh - held_mwh)
                held_mwh += change_mw
                lost_mwh[each] += max(change_mw - spare_mw, 0.0)
    return lost_mwh


def speed() -> None:
    year(TEN_STORES, samples=2)  # loads the compiled code
    seconds, study = min(
        (timed(lambda s=seed: year(TEN_STORES, cov=0.02, seed=s)) for seed in range(3)),
        key=lambda run: -run[0],
    )
    lp_s, energy_mwh = warm_lp_year_s(study), study.tables["periods"]["energy_mwh"]
    long_s, _ = timed(lambda: year(TEN_STORES, samples=20_000))
    needed = (energy_mwh.std() / energy_mwh.mean() / 0.02) ** 2
    print(f"Ten stores, DC network: EENS {study.eens} in {seconds:.2f} s (slowest of 3)")
    print(
        f"  a year: {1e3 * long_s / 20_000:.2f} ms, against {lp_s:.2f} s with a warm LP for every hour",
        end="",
    )
    print(f" ({lp_s * 20_000 / long_s:,.0f} times)")
    print(f"  to 2 %: the LP needs {needed:,.0f} years ({needed * lp_s / seconds:,.0f} times as long)")

    system, years = RTS.replace(storage=STORES["100 MW, 400 MWh"]), 100_000
    arrays, units = RTS.arrays, len(RTS.generators)
    mttr_h, unavailability = 1 / arrays.repair_rate_per_h[:units], arrays.unavailability[:units]
    data = (
        LOAD * arrays.pd_mw.sum(),
        arrays.pmax_mw,
        mttr_h * (1 / unavailability - 1),
        mttr_h,
        100.0,
        400.0,
    )
    rng = np.random.default_rng(0)
    plain_loop(rng, 1, *data)
    plain_s, lost_mwh = timed(lambda: plain_loop(rng, years, *data))
    seconds, study = timed(lambda: year(system, model="copperplate", samples=years))
    plain = br.Estimate.from_stderr(lost_mwh.mean(), lost_mwh.std() / years**0.5, "MWh/yr")
    print(f"One store, no network, {years:,} years:")
    print(f"  a plain compiled loop: EENS {plain}, {1e6 * plain_s / years:.0f} µs a year")
    print(f"  the engine, with all its tables: EENS {study.eens}, {1e6 * seconds / years:.0f} µs a year")
    for cov in (0.02, 0.01, 0.002):
        seconds, _ = timed(lambda cov=cov: year(system, model="copperplate", cov=cov))
        print(f"  to {cov:.1%}: {seconds:.2f} s, against {plain_s * (plain.cov / cov) ** 2:.2f} s")


def memory() -> None:
    print("| Years | Peak, MB | Kept by the study, MB |\n|--:|--:|--:|")
    year(TEN_STORES, samples=2)
    for samples in (100_000, 200_000, 400_000):
        tracemalloc.start()
        study = year(TEN_STORES, model="copperplate", samples=samples)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        print(f"| {study.samples:,} | {peak / 1e6:.0f} | {kept / 1e6:.0f} |", flush=True)


def errors(runs: str = "100") -> None:
    """Each run stops by itself. The truth is one long run."""
    print("| Model | Index | In the 95 % interval | Mean z | Spread of z |\n|---|---|--:|--:|--:|")
    for model, years in (("copperplate", 200_000), ("dc", 100_000)):
        truth = year(TEN_STORES, model=model, samples=years, seed=10**6)
        studies = [year(TEN_STORES, model=model, cov=0.02, seed=seed) for seed in range(int(runs))]
        for name, index in INDICES.items():
            found, value = [index(study) for study in studies], index(truth).value
            apart = np.array([(each.value - value) / each.stderr for each in found])
            inside = np.mean([each.low <= value <= each.high for each in found])
            print(
                f"| {model} | {name} | {inside:.0%} | {apart.mean():+.2f} | {apart.std():.2f} |", flush=True
            )


INDICES: dict[str, Callable[[br.Study], br.Estimate]] = {
    "LOLE": lambda study: study.lole,
    "EENS": lambda study: study.eens,
    "LOLF": lambda study: study.lolf,
    "LOLD": lambda study: study.lold,
    "days with loss": lambda study: study.loss_days,
    "CVaR": lambda study: study.cvar(0.95),
    "EENS at bus 18": lambda study: br.Estimate.from_stderr(
        *study.buses.loc[18, ["eens_mwh", "eens_stderr"]]
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        for part in sys.argv[1:] or ["values", "speed"]:
            name, *argument = part.split("=")
            {"values": values, "speed": speed, "memory": memory, "errors": errors}[name](*argument)
