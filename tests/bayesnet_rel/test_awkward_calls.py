"""Calls that a user may well make, and systems that are far too safe to sample."""

import warnings

import pandas as pd
import pytest

import bayesnet_rel as br


@pytest.fixture(scope="module")
def net(rbts):
    return br.learn(br.assess(rbts, cov=0.05))


@pytest.mark.filterwarnings("ignore:Only")
def test_causes_of_several_buses_and_only_the_first_few(net):
    both = net.causes(bus=[3, 6])
    assert both["posterior"].to_dict() == pytest.approx(
        net.causes(bus=3, given={"B6": "lost"})["posterior"].to_dict()
    )
    assert net.causes(top=3).index.tolist() == net.causes().index[:3].tolist()


def test_an_export_is_not_a_saved_network(net, tmp_path):
    net.export(tmp_path / "net.bif")
    with pytest.raises(br.InputError, match="BIF"):
        br.load_network(tmp_path / "net.bif")


@pytest.mark.parametrize("count", [500, 5000])
def test_a_small_load_and_many_units(count):
    units = pd.DataFrame({"bus": [1], "pmax_mw": 40, "count": count, "forced_outage_rate": 0.03})
    system = br.load_case({"buses": pd.DataFrame({"bus": [1], "pd_mw": 70}), "generators": units})
    with warnings.catch_warnings(action="ignore"):
        study = br.assess(system, time_limit_s=0.5)
    assert (study.lolp.low, study.converged) == (0, False)
    assert study.lolp.high > 0
