import h5py
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesnet_rel as br
from bayesnet_rel.cli import main
from cases import InputError, ReliabilityWarning, load_case, write_pras
from cases.hours.timeline import Timeline
from cases.readers.pras import chains

pytestmark = pytest.mark.filterwarnings("ignore::cases.ReliabilityWarning")


@pytest.fixture(scope="module")
def system():
    return br.System(
        pd.DataFrame({"bus": ["North", "Süd"], "pd_mw": [30, 12.5]}),
        pd.DataFrame(
            {"name": ["coal", "mill"], "bus": "North", "pmax_mw": [40, 10], "profile": ["", "wind"]}
        ).assign(forced_outage_rate=[0.1, 0.02], mttr_h=[20, 5]),
        dc_lines=pd.DataFrame(
            [["link", "North", "Süd", 15, -4, 0.01, 8]],
            columns=["name", "from_bus", "to_bus", "pmax_mw", "pmin_mw", "forced_outage_rate", "mttr_h"],
        ),
        storage=pd.DataFrame(
            {
                "name": ["cell", "lake"],
                "bus": "Süd",
                "power_mw": 5,
                "energy_mwh": [10, 99],
                "initial_share": 0,
            }
        ).assign(charge_mw=[4, 0], charge_efficiency=[0.9, 1], inflow_mw=[0, 2], inflow_profile=["", "wind"]),
        demand_response=pd.DataFrame({"bus": ["North"], "power_mw": 3, "energy_mwh": 6, "payback_h": 2}),
        availability=pd.DataFrame({"wind": [1, 0.5, 0]}),
        hourly_load=pd.DataFrame({"bus North": [1, 0.5, 0.8], "bus Süd": [0.4, 1, 1]}),
    )


@pytest.fixture
def path(system, tmp_path):
    write_pras(system, tmp_path / "small.pras")
    return tmp_path / "small.pras"


def test_what_is_written_is_read_again(system, path):
    again = load_case(path)
    for title, columns in {
        "generators": ["bus", "pmax_mw", "forced_outage_rate", "mttr_h"],
        "dc_lines": ["from_bus", "to_bus", "pmax_mw", "pmin_mw", "forced_outage_rate", "mttr_h"],
        "storage": ["bus", "power_mw", "charge_mw", "energy_mwh", "charge_efficiency", "inflow_mw"],
        "demand_response": ["bus", "power_mw", "energy_mwh", "payback_h"],
    }.items():
        pd.testing.assert_frame_equal(getattr(again, title)[columns], getattr(system, title)[columns])
    one, other = Timeline.of(system, "case"), Timeline.of(again, "case")
    assert other.margin_mw(again) == pytest.approx(one.margin_mw(system))
    assert other.inflow_factors[:, 1].tolist() == [1, 0.5, 0]


def test_the_rbts_keeps_its_exact_indices(rbts, tmp_path):
    with pytest.warns(ReliabilityWarning, match="reactances of 9 branches"):
        write_pras(rbts, tmp_path / "rbts.pras", load="rts")
    study = br.assess(load_case(tmp_path / "rbts.pras"), "convolution", model="copperplate", load="case")
    assert study.eens.value == pytest.approx(9.861351, rel=1e-4)


def test_chances_in_a_step_are_those_of_the_rates():
    failure, repair = np.full((2, 1), 0.02), np.full((2, 1), 0.3)
    down = chains.unavailability_by_step(failure, repair)
    mttr_h = chains.repair_time_h(failure[0] + repair[0], down[0], 1.0)
    assert np.ravel(chains.hourly_chances(down, 1 / mttr_h / (1 - down[0]))) == pytest.approx(
        [0.02, 0.02, 0.3, 0.3]
    )


def test_a_changing_unavailability_survives_the_chain():
    down = np.random.default_rng(0).uniform(0, 1, (50, 3))
    chances = chains.hourly_chances(down, np.array([0.01, 1, np.inf]))
    assert chains.unavailability_by_step(*chances) == pytest.approx(down)


def test_an_interface_that_is_tighter_than_its_line(path):
    with h5py.File(path, "r+") as file:
        file["interfaces/forwardcapacity"][:] = 9000  # in kW
    assert load_case(path).dc_lines.loc["link", ["pmin_mw", "pmax_mw"]].tolist() == [-4, 9]


def test_an_interface_that_is_tighter_than_its_lines_together(system, tmp_path):
    lines = pd.concat([system.dc_lines, system.dc_lines.rename({"link": "twin"})])
    write_pras(system.replace(dc_lines=lines), path := tmp_path / "two.pras")
    with h5py.File(path, "r+") as file:
        file["interfaces/forwardcapacity"][:] = 7000
    again = load_case(path).without("cell", "lake", "DR1")
    shed_mw = br.DcOpf(again).curtail(np.zeros((1, len(again.components)), dtype=bool))
    assert shed_mw.sum() == pytest.approx(12.5 - 7)


def test_faults(path, write):
    with pytest.raises(InputError, match="damaged"):
        load_case(write("cut.pras", path.read_bytes()[:900]))
    with pytest.raises(InputError, match="not a PRAS file"):
        write_pras(load_case(path), write("notes.pras", "mine"))
    with h5py.File(path, "r+") as file:
        file["generators/failureprobability"][1, 0] = 2
    with pytest.raises(InputError, match="failureprobability, row 2, column 1"):
        load_case(path)


def test_the_command(tmp_path):
    arguments = ["convert", "rbts", str(tmp_path / "rbts.pras")]
    assert [CliRunner().invoke(main, arguments).exit_code for _ in range(2)] == [0, 2]
    assert load_case(tmp_path / "rbts.pras").arrays.pd_mw.sum() == 185


@pytest.mark.parametrize("name", ["rts.pras", "toymodel.pras"])
def test_pras_own_files(field_files, name):
    system = load_case(field_files / name)
    with h5py.File(field_files / name) as file:
        load_mw = file["regions/load"][()].sum(axis=1)
    assert Timeline.of(system, "case").load_mw(system).mean() == pytest.approx(load_mw.mean())
    assert not system.storage["initial_share"].any()
