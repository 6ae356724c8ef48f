"""A small system with every kind of event, and its exact answers by brute force.

Nothing here asks the product what an event means: probabilities and effects are written out again.
"""

import itertools
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import bayesnet_rel as br
from cases.grid.further_columns import CONDITION_COLUMNS

LOAD = (0.7, 1.0, 0.8)
WIND = (1.0, 0.2, 0.6)
HOURLY_G2 = (0.05, 0.2, 0.05)  # its unavailability
WEATHER = {"calm": (0.9, 1.0, 1), "storm": (0.1, 1.1, 4)}  # probability, load factor, factor on the lines
STORM_H, DERATED_H = 6.0, 30.0
OUTAGES = {  # unavailability, hours to repair
    "G1": (0.04, 40.0),
    "G2": (0.1, 20.0),
    "L1": (0.02, 8.0),
    "L2": (0.03, 8.0),
    "DC1": (0.05, 12.0),
    "S2": (0.01, 5.0),
    "tower": (0.015, 16.0),
}
DERATED = 0.12


def _rates(*names):
    return dict(zip(("forced_outage_rate", "mttr_h"), np.transpose([OUTAGES[n] for n in names]), strict=True))


def eventful_system():
    """Bus 1 feeds bus 2 over two circuits on one tower, and bus 3 over a DC line. Study it at `LOAD`."""
    no_fault = {"forced_outage_rate": [None, 0.01, None], "mttr_h": [None, 5.0, None]}
    return br.System(
        pd.DataFrame({"bus": [1, 2, 3], "pd_mw": [0, 50, 30], "cost_per_kwh": [1, 2, 3], **no_fault}),
        pd.DataFrame(
            {"bus": [1, 3], "pmax_mw": [100, 40], "profile": ["", "wind"], "outage_profile": ["", "cold"]}
        ).assign(**_rates("G1", "G2")),
        pd.DataFrame({"from_bus": 1, "to_bus": [2, 2], "x_pu": 0.1, "rating_mva": 45, **_rates("L1", "L2")}),
        dc_lines=pd.DataFrame({"from_bus": [1], "to_bus": 3, "pmax_mw": 35, **_rates("DC1")}),
        availability=pd.DataFrame({"wind": WIND}),
        hourly_unavailability=pd.DataFrame({"cold": HOURLY_G2}),
        unit_states=pd.DataFrame(
            {"name": ["G1"], "available_mw": 55, "probability": DERATED, "mean_duration_h": DERATED_H}
        ),
        common_causes=pd.DataFrame({"name": ["tower"], "components": "L1;L2", **_rates("tower")}),
        conditions=pd.DataFrame(
            [
                ("weather", "calm", *WEATHER["calm"], "", None),
                ("weather", "storm", *WEATHER["storm"], "branches", STORM_H),
            ],
            columns=[column.name for column in CONDITION_COLUMNS],
        ),
        maintenance=pd.DataFrame({"name": ["L1"], "start_hour": 2, "hours": 1}),
        name="eventful",
    )


@cache
def _shed_mw(g1_mw, g2_mw, circuits, has_dc, is_faulted, factor, has_network):
    """At buses 2 and 3. The least in all, and of that the least at bus 3, the dearer one."""
    load = np.array([50 * (not is_faulted), 30]) * factor
    reach = (45 * circuits, 35 * has_dc) if has_network else (1e3, 1e3)
    # Columns: shed at 2 and 3, G1, G2, flow to 2, flow to 3.
    balance = [[0, 0, 1, 0, -1, -1], [1, 0, 0, 0, 1, 0], [0, 1, 0, 1, 0, 1]]
    bounds = [(0, load[0]), (0, load[1]), (0, g1_mw), (0, g2_mw), *((-mw, mw) for mw in reach)]
    shed_mw = linprog([1, 1.001, 0, 0, 0, 0], A_eq=balance, b_eq=[0, *load], bounds=bounds).x[:2]
    return shed_mw + np.array([50 * factor * is_faulted, 0])


def _chances(hour, weather):
    """Of each outage, and last of G1's partial state given that it is not out."""
    chance = {name: unavailability for name, (unavailability, _) in OUTAGES.items()} | {"G2": HOURLY_G2[hour]}
    chance |= {name: chance[name] * WEATHER[weather][2] for name in ("L1", "L2", "DC1")}
    chance |= {"L1": 1.0} if hour == 2 else {}
    return np.array([*chance.values(), DERATED / (1 - chance["G1"])])


@cache
def exact_states(model="dc"):
    """A row for each combination, with its `probability` and what `priority` shedding loses."""
    rows = []
    for weather, hour in itertools.product(WEATHER, range(len(LOAD))):
        chance = _chances(hour, weather)
        for bits in itertools.product([False, True], repeat=len(chance)):
            g1, g2, l1, l2, dc, fault, tower, derated = bits
            capacities = 0 if g1 else 55 if derated else 100, 40 * WIND[hour] * (not g2)
            circuits, factor = (2 - l1 - l2) * (not tower), LOAD[hour] * WEATHER[weather][1]
            shed_mw = _shed_mw(*capacities, circuits, not dc, fault, factor, model == "dc")
            probability = WEATHER[weather][0] / len(LOAD) * np.where(bits, chance, 1 - chance).prod()
            rows.append((weather, hour, *bits, probability, *shed_mw))
    table = pd.DataFrame(rows, columns=["weather", "hour", *OUTAGES, "hidden", "probability", "mw2", "mw3"])
    return table.assign(
        derated=table["hidden"] & ~table["G1"],
        B2=table["mw2"] > 1e-4,
        B3=table["mw3"] > 1e-4,
        LOL=table["mw2"] + table["mw3"] > 1e-4,
    )


@cache
def exact_indices(model="dc"):
    """LOLP, EDNS, and LOLF from every transition of the Markov chain that ends a loss."""
    table = exact_states(model)
    probability, lost = (table[name].to_numpy().reshape(2, len(LOAD), -1) for name in ("probability", "LOL"))
    renewal = [1 / (mttr_h * (1 - unavailability)) for unavailability, mttr_h in OUTAGES.values()]
    repair_per_h = 1 / DERATED_H - renewal[0] * OUTAGES["G1"][0]
    renewal.append(repair_per_h / (1 - DERATED / (1 - OUTAGES["G1"][0])))
    number, names, endings = np.arange(lost.shape[2]), list(WEATHER), 0.0
    for weather, hour in itertools.product(range(2), range(len(LOAD))):
        chance, lost_mass = _chances(hour, names[weather]), (probability * lost)[weather, hour]
        for event, rate in enumerate(renewal):
            bit = 1 << (len(renewal) - 1 - event)
            flips = rate * np.where(number & bit, 1 - chance[event], chance[event])
            endings += lost_mass @ (flips * ~lost[weather, hour][number ^ bit])
        turns = 1 / STORM_H * (1 if weather else WEATHER["storm"][0] / WEATHER["calm"][0])
        for rate, (then, later) in ((1, (weather, (hour + 1) % len(LOAD))), (turns, (1 - weather, hour))):
            step = np.ones((1, 1))
            for before, after in zip(chance, _chances(later, names[then]), strict=True):
                fails, stays = max(after - before, 0) / (1 - before or 1), min(after / before, 1)
                step = np.kron(step, [[1 - fails, fails], [1 - stays, stays]])
            endings += rate * lost_mass @ step @ ~lost[then, later]
    edns_mw = table["probability"] @ (table["mw2"] + table["mw3"])
    return {"lolp": (probability * lost).sum(), "edns": edns_mw, "lolf": endings * len(LOAD)}
