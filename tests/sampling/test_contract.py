"""What every method promises with every model, a user's own included."""

import numpy as np
import pandas as pd
import pytest
from exact_indices import assert_holds, exact_indices, ring
from small_systems import make_system

import bayesnet_rel as br
from opf_rel.registry import MODELS
from sampling.methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::bayesnet_rel.ReliabilityWarning")
SYSTEM = ring()
DAY = [0.5, 0.7, 1.0, 1.2, 0.9, 1.2, 0.6]


class OwnModel:
    """Loses load when the two components differ, so that one more outage can help."""

    def curtail(self, down, load=1.0):
        return np.outer(down[:, 3] ^ down[:, 4], [0, 5 * load, 0]) + np.outer(down[:, 0], [0, 0, load > 0.8])


class OwnSampler:
    def propose(self, system, size, rng):
        down, true = rng.random((size, len(system.components))) < 0.2, system.unavailability.to_numpy()
        return down, np.where(down, true / 0.2, (1 - true) / 0.8).prod(axis=1)


ALL_METHODS = [*(name for name in METHODS if name != "convolution"), pytest.param(OwnSampler(), id="own")]
ALL_MODELS = [*(kind(SYSTEM) for kind in MODELS.values()), OwnModel()]


def run(method, system=SYSTEM, **settings):
    return br.assess(system, method, samples=30 if method == "sequential" else 6000, **settings)


@pytest.mark.parametrize("model", ALL_MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("method", ALL_METHODS)
def test_indices_hold_the_exact_ones(method, model):
    study, exact = run(method, model=model), exact_indices(SYSTEM, model)
    for name, values in exact.items():
        assert_holds(getattr(study, name), values[-1])
    buses = study.buses
    assert buses["lolp"].max() <= study.lolp.value + 1e-12 <= buses["lolp"].sum() + 2e-12
    assert buses["edns_mw"].sum() == pytest.approx(study.edns.value)
    assert study.lole.value == pytest.approx(8760 * study.lolp.value)
    assert 0 < study.evaluations <= 64


@pytest.mark.parametrize("model", [br.DcOpf(SYSTEM), OwnModel()], ids=["dc", "own"])
@pytest.mark.parametrize("method", ALL_METHODS)
def test_indices_over_a_profile_hold_the_exact_ones(method, model):
    study = br.assess(SYSTEM, method, model=model, load=DAY, samples=9000)
    exact = exact_indices(SYSTEM, model, DAY, len(DAY))
    assert_holds(study.lole, exact["lolp"][-1] * len(DAY))
    assert_holds(study.eens, exact["edns"][-1] * len(DAY))
    if study.lolf is None:
        assert any("LOLF and LOLD are absent" in note for note in study.notes)
    else:
        assert_holds(study.lolf, exact["lolf"][-1])


@pytest.mark.parametrize("method", ["importance", "crude", "enumeration", "sequential"])
def test_bus_indices_hold_the_exact_ones(method):
    buses, exact = run(method).buses, exact_indices(SYSTEM, br.DcOpf(SYSTEM))
    for name, column in (("lolp", "lolp"), ("edns", "edns_mw"), ("lolf", "lolf")):
        assert np.all(abs(buses[column] - exact[name][:-1]) <= 4 * buses[f"{name}_stderr"] + 1e-9)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_the_dataset_is_the_study_and_feeds_a_network(method):
    study = run(method)
    table = study.dataset()
    assert list(table) == [*SYSTEM.components, "B1", "B2", "B3", "LOL", "weight"]
    assert table["weight"] @ table["LOL"] == pytest.approx(study.lolp.value, rel=0.01)
    assert table["LOL"].equals(table[["B1", "B2", "B3"]].max(axis=1))
    assert br.learn(study).probability("LOL") == pytest.approx(study.lolp.value, rel=0.15)


@pytest.mark.parametrize("method", [*ALL_METHODS, "convolution"])
def test_a_seed_fixes_the_study_and_a_file_keeps_it_whole(method, tmp_path):
    study = run(method, load=DAY, seed=3)
    study.save(tmp_path / "ring.study")
    for other in (br.load_study(tmp_path / "ring.study"), run(method, load=DAY, seed=3, workers=2)):
        assert (other.indices, repr(other)) == (study.indices, repr(study))
        pd.testing.assert_frame_equal(other.buses, study.buses)
        assert other.history.to_numpy().tolist() == study.history.to_numpy().tolist()
        for name, table in study.tables.items():
            pd.testing.assert_frame_equal(other.tables[name], table, check_index_type=False)
        if method != "convolution":
            pd.testing.assert_frame_equal(other.dataset(), study.dataset())


@pytest.mark.parametrize("method", ALL_METHODS)
def test_components_that_are_never_or_always_down(method):
    system = make_system({1: 30, 2: 0}, [(1, 20), (1, 20), (2, 50)], [(1, 2, 0.1, 0)], 0.0)
    system = system.replace(generators=system.generators.assign(forced_outage_rate=[0, 0.1, 1]))
    study = run(method, system)
    assert_holds(study.lolp, 0.1)
    assert np.isfinite(study.dataset()["weight"]).all()
    assert not study.buses.loc[2].any()


@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_solver_failure_is_counted_and_never_served(method):
    class Failing:
        def curtail(self, down, load=1.0):
            return np.where(down[:, :1], np.nan, np.zeros(3))

    with pytest.warns(br.ReliabilityWarning, match="solver failed"):
        study = run(method, model=Failing())
    assert study.solver_failures > 0
    assert not study.converged
    assert_holds(study.lolp, 0.05)
