"""Every further table with every method, every model, workers, a checkpoint and a saved file.

Each pair gives the table's effect or refuses it in a sentence. None gives the answer without the table.
"""

from functools import cache

import pandas as pd
import pytest
from eventful import LOAD, eventful_system
from exact_indices import assert_holds, ring

import bayesnet_rel as br
from cases.grid.validation import FURTHER_TABLES
from opf_rel.registry import MODELS
from sampling.methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
RING, DAY = ring(), (0.6, 1.2, 0.9)
OFTEN = {"forced_outage_rate": 0.2, "mttr_h": 3.0}
STORE = {"bus": [2], "power_mw": 30, "energy_mwh": 100}
STORM = {"state": ["calm", "storm"], "probability": [0.7, 0.3], "mean_duration_h": [None, 4.0]}
TABLES = {
    "unit_states": {"name": ["G1"], "available_mw": 5, "probability": 0.3, "mean_duration_h": 3.0},
    "common_causes": {"name": ["both"], "components": "G1;G2", **OFTEN},
    "conditions": {"variable": "weather", **STORM, "load_factor": [1, 1.2], "outage_factor": [1, 5]},
    "maintenance": {"name": ["G1"], "start_hour": 1, "hours": 1},
    "storage": STORE,
    "demand_response": STORE | {"payback_h": 24},
}
SYSTEMS = {name: RING.replace(**{name: pd.DataFrame(table)}) for name, table in TABLES.items()} | {
    "bus faults": RING.replace(buses=RING.buses.assign(**OFTEN)),
    "hourly_unavailability": RING.replace(
        generators=RING.generators.assign(outage_profile="cold"),
        hourly_unavailability=pd.DataFrame({"cold": [0.05, 0.4, 0.05]}),
    ),
}
STORES = ("storage", "demand_response")
SEARCHES = ("ga", "pso", "acs", "ais")


@cache
def exact_edns_mw(table, model):
    system = SYSTEMS.get(table, RING)
    return br.assess(system, "enumeration", model=model, load=DAY, frequency=False).edns.value


def test_no_table_is_missing_here():
    assert set(FURTHER_TABLES) <= set(SYSTEMS)


@pytest.mark.parametrize("table", SYSTEMS)
@pytest.mark.parametrize(
    ("method", "model"),
    [(method, "copperplate" if method == "convolution" else "dc") for method in METHODS]
    + [(method, model) for model in MODELS if model != "dc" for method in ("importance", "sequential")],
)
def test_a_table_counts_or_is_refused(table, method, model):
    def assess():
        return br.assess(SYSTEMS[table], method, model=model, load=DAY, samples=4000, frequency=False).edns

    without_mw = exact_edns_mw(None, model)
    if table not in STORES:
        edns = assess()
        assert_holds(edns, exact_edns_mw(table, model))
        assert edns.low - 2 * edns.stderr > without_mw
    elif method == "sequential" and model not in ("ac", "cascade"):
        edns = assess()
        assert edns.high + 2 * edns.stderr < without_mw
    else:
        with pytest.raises(br.InputError, match=r"cannot .*storage and demand response need"):
            assess()


@pytest.mark.parametrize("method", METHODS)
def test_workers_a_checkpoint_and_a_file_keep_every_table(method, tmp_path):
    system = eventful_system()
    if method == "sequential":
        system = system.replace(**{name: pd.DataFrame(TABLES[name]) for name in STORES})
    settings = {"load": LOAD, "load_uncertainty": 0.03, "samples": 3000}
    study, path = br.assess(system, method, **settings), tmp_path / "all.study"
    spread = br.assess(
        system, method, **settings, workers=1 if method in SEARCHES[1:] else 2, checkpoint=path
    )
    for other in (spread, br.load_study(path), br.assess(system, method, **settings, checkpoint=path)):
        assert (other.indices, other.lole_days) == (study.indices, study.lole_days)
        pd.testing.assert_frame_equal(other.hours, study.hours)
        for name in FURTHER_TABLES:
            pd.testing.assert_frame_equal(getattr(other.system, name), getattr(study.system, name))
        if method != "convolution":
            pd.testing.assert_frame_equal(other.dataset(), study.dataset())
    with pytest.raises(br.InputError, match="another system"):
        br.assess(system.replace(common_causes=None), method, **settings, checkpoint=path)
