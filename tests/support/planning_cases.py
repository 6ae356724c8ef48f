"""Changed systems and tables of candidates, for the tests and the benchmark of planning."""

import numpy as np
import pandas as pd

import bayesnet_rel as br

RATES = {"forced_outage_rate": 0.05, "mttr_h": 10.0}


def with_rows(system, title, **columns):
    table = pd.concat([getattr(system, title).reset_index(), pd.DataFrame([columns])], ignore_index=True)
    return system.replace(**{title: table})


def with_unit(system, bus, pmax_mw, forced_outage_rate=0.0, name="new"):
    rates = RATES | {"forced_outage_rate": forced_outage_rate}
    return with_rows(system, "generators", name=name, bus=bus, pmax_mw=pmax_mw, **rates)


def four_hour_system():
    """From PRAS's tests: three units of 10 MW, and a perfect one that grows by the hour. Also its load."""
    units = {
        "bus": 1,
        "pmax_mw": [10, 8],
        "count": [3, 1],
        "forced_outage_rate": [0.1, 0],
        "profile": ["", "p"],
    }
    availability = pd.DataFrame({"p": np.arange(5, 9) / 8})
    system = br.System(
        pd.DataFrame({"bus": [1], "pd_mw": 28}), pd.DataFrame(units), availability=availability
    )
    return system, np.array([25, 28, 27, 24]) / 28


def unit(name, cost, bus, pmax_mw, **others):
    return {"name": name, "cost": cost, "kind": "unit", "bus": bus, "pmax_mw": pmax_mw, **RATES, **others}


def line(name, cost, from_bus, to_bus, x_pu, rating_mva, **others):
    ends = {"from_bus": from_bus, "to_bus": to_bus, "x_pu": x_pu, "rating_mva": rating_mva}
    return {"name": name, "cost": cost, "kind": "branch", **ends, **RATES, **others}


def rating(name, cost, branch, rating_mva):
    return {"name": name, "cost": cost, "kind": "rating", "branch": branch, "rating_mva": rating_mva}


def random_candidates(system, count, seed):
    """Units, new lines and higher ratings in equal parts, sized to the system and costing about 10 each."""
    rng, buses, branches = np.random.default_rng(seed), system.buses.index, system.branches
    rows = []
    for number in range(count):
        name, price, like = (
            f"C{number + 1}",
            rng.uniform(0.7, 1.3),
            branches.iloc[rng.integers(len(branches))],
        )
        if number % 3 == 0:
            size = rng.choice([0.25, 0.5, 1.0])
            pmax_mw, rate = round(size * 1.3 * system.arrays.pmax_mw.mean()), rng.choice([0.02, 0.05, 0.1])
            rows.append(
                unit(name, round(20 * size * price), rng.choice(buses), pmax_mw, forced_outage_rate=rate)
            )
        elif number % 3 == 1:
            ends = like[["from_bus", "to_bus"]] if rng.random() < 0.5 else rng.choice(buses, 2, replace=False)
            rows.append(
                line(name, round(12 * price), *ends, like.x_pu, like.rating_mva, forced_outage_rate=0.002)
            )
        else:
            rows.append(rating(name, round(4 * price), like.name, 1.4 * like.rating_mva))
    return pd.DataFrame(rows)
