import numpy as np
import pandas as pd
import pytest
from other_tools import pypsa_flows

import bayesnet_rel as br
from cases import InputError, ReliabilityWarning, load_case
from cases.hours.timeline import Timeline

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture
def triangle():
    network = pytest.importorskip("pypsa").Network()
    network.add("Bus", ["A", "B", "C"], v_nom=380)
    network.add("Load", "town", bus="C", p_set=420)
    network.add("Generator", "coal", bus="A", p_nom=1000, forced_outage_rate=0.1)
    network.add("Line", ["A-B", "A-C"], bus0="A", bus1=["B", "C"], x=14.44, s_nom=[1000, 250])
    network.add("Transformer", "B-C", bus0="B", bus1="C", x=0.1, s_nom=1000)
    return network


def test_ohms_are_not_per_unit(triangle):
    with pytest.warns(
        ReliabilityWarning, match="45 MW is already shed, at bus C, because of the limits of A-C"
    ):
        system = load_case(triangle)
    assert br.DcOpf(system).curtail(np.zeros((1, 4), dtype=bool)).sum() == pytest.approx(45)
    assert system.unavailability["coal"] == 0.1
    assert not triangle.lines["x_pu"].any()


def test_capacity_is_what_may_run(triangle):
    triangle.remove("Generator", "coal")
    triangle.add("Generator", ["half", "off"], bus="A", p_nom=100, p_max_pu=[0.5, 1], active=[True, False])
    triangle.add("Generator", "C load", bus="C", p_nom=1e9, sign=1e-3, carrier="load")
    with pytest.warns(ReliabilityWarning, match="stand for lost load: C load"):
        assert load_case(triangle).generators["pmax_mw"].to_dict() == {"half": 50}


def test_flows_are_those_of_pypsa(triangle):
    triangle.transformers[["tap_ratio", "phase_shift"]] = 1.05, 3.0
    triangle.add(
        "Line", "typed", bus0="B", bus1="C", type="Al/St 240/40 4-bundle 380.0", length=90, num_parallel=2
    )
    triangle.add("ShuntImpedance", "leak", bus="B", g=1e-4)
    system = load_case(triangle)
    ours, theirs = pypsa_flows(triangle, system)
    assert ours == pytest.approx(theirs)
    assert {"typed.1", "typed.2"} < set(system.components)


def test_series_links_and_stores_in_every_form(triangle, tmp_path):
    triangle.set_snapshots(pd.date_range("2030-01-01", periods=3, freq="2h"))
    triangle.snapshot_weightings.loc[:] = 2.0
    triangle.loads_t.p_set["town"] = [100.0, 400.0, 200.0]
    triangle.add("Generator", "mill", bus="C", p_nom=80, p_max_pu=[0.5, 0, 0.25], carrier="onwind")
    triangle.add("Link", "cable", bus0="A", bus1="C", p_nom=60, p_min_pu=-0.5)
    triangle.add(
        "StorageUnit",
        "lake",
        bus="C",
        p_nom=10,
        max_hours=6,
        p_min_pu=0,
        inflow=[1, 2, 4],
        state_of_charge_initial=30,
    )
    triangle.add("Bus", ["cell", "gas"], carrier=["battery", "gas"])
    triangle.add("Store", "battery", bus="cell", e_nom=40, e_cyclic=True)
    triangle.add(
        "Link",
        ["in", "out", "turbine"],
        bus0=["C", "cell", "gas"],
        bus1=["cell", "C", "B"],
        p_nom=[9, 10, 100],
        efficiency=[0.9, 0.8, 0.4],
    )
    triangle.export_to_netcdf(tmp_path / "grid.nc")
    triangle.export_to_csv_folder(tmp_path / "grid")
    for case in (triangle, tmp_path / "grid.nc", tmp_path / "grid"):
        system = load_case(case)
        timeline = Timeline.of(system, "case")
        assert timeline.margin_mw(system) == pytest.approx(np.repeat([980, 640, 860], 2))
        assert timeline.stamps[-1] == pd.Timestamp("2030-01-01 05:00")
        assert timeline.inflow_factors[::2, 0].tolist() == [0.25, 0.5, 1]
        assert system.dc_lines[["pmin_mw", "pmax_mw"]].to_numpy().tolist() == [[-30, 60]]
        columns = [
            "power_mw",
            "charge_mw",
            "energy_mwh",
            "charge_efficiency",
            "discharge_efficiency",
            "initial_share",
        ]
        assert system.storage[columns].to_numpy().ravel() == pytest.approx(
            [10, 0, 60, 1, 1, 0.5, 8, 9, 40, 0.9, 0.8, 1]
        )


def test_an_extension_counts_once_it_is_solved(triangle):
    triangle.generators["p_nom_extendable"] = True
    with pytest.warns(ReliabilityWarning, match="not been optimised"):
        assert load_case(triangle).arrays.pmax_mw.tolist() == [1000]
    triangle.generators["p_nom_opt"] = 1200.0
    assert load_case(triangle).arrays.pmax_mw.tolist() == [1200]


def test_a_file_that_is_no_network(triangle, write):
    with pytest.raises(InputError, match="PyPSA cannot read"):
        load_case(write("other.nc", "nothing"))
