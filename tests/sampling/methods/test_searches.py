import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_systems import make_system, random_system

import bayesnet_rel as br
import sampling
from bayesnet_rel import plots
from cases.hours.timeline import Timeline
from opf_rel.states import pack, unpack
from sampling.methods.search.archive import Archive
from sampling.methods.search.groups import equal_in_capacity, interchangeable
from sampling.methods.search.space import Space

SEARCHES = ["ga", "pso", "acs", "ais"]
HOURS = [0.6, 1.0, 0.9, 0.3, 1.0, 0.75]
RBTS_DC_LOLP = 0.009761306


def twins(**others):
    """Three equal units at one bus and a fourth at another, behind two equal lines."""
    units = [(1, 20), (1, 20), (1, 20), (2, 20), (2, 35)]
    return make_system(
        {1: 30, 2: 15, 3: 40}, units, [(1, 3, 0.1, 25), (1, 3, 0.1, 25), (2, 3, 0.2, 40)], **others
    )


def windy():
    system = twins()
    units = system.generators.assign(profile=["wind", "wind", "wind", None, None])
    return system.replace(generators=units, availability=pd.DataFrame({"wind": [1, 0.8, 0, 0.3, 0.55, 1]}))


def assert_within(bounds, exact):
    for name in ("lolp", "edns", "lolf"):
        found, value = bounds.indices[name], exact.indices[name].value
        assert found.value == found.low
        assert found.low - 1e-9 <= value <= found.high + 1e-9, name


@pytest.mark.parametrize("method", ["ga", "acs"])  # benchmarks/searches.py has all four
def test_week_51_of_the_rts_is_within_the_papers_errors(rts24, method):
    week = Timeline.of(rts24, "rts").load_factors[50 * 168 : 51 * 168, 0]
    study = br.assess(rts24, method, model="copperplate", load=week)
    assert 0 < 1 - study.lole.value / 1.929049 < 2e-4
    assert 0 < 1 - study.eens.value / 278.9167 < 2e-3
    assert_within(study, br.assess(rts24, "convolution", load=week))
    assert study.converged
    assert "lower bounds" in study.notes[0]


def test_the_swarm_does_not_drift_off_along_a_large_group(rts24):
    turbines = {"name": ["W"], "bus": 23, "pmax_mw": 0.2, "count": 400, "mttf_h": 190.0, "mttr_h": 10.0}
    system = rts24.replace(generators=pd.concat([rts24.generators.reset_index(), pd.DataFrame(turbines)]))
    study = br.assess(system, "pso", model="copperplate", max_samples=60_000)
    assert study.samples == 60_000
    assert study.lolp.value > 0.88 * br.assess(system, "convolution").lolp.value


def test_a_lull_does_not_end_a_search_that_has_explored_little(rts24):
    study = br.assess(rts24, sampling.GeneticAlgorithm(tolerance=0.9), load=0.5, max_samples=45_000)
    assert study.samples == 45_000
    assert study.lolp.high > 100 * study.lolp.low > 0


@pytest.mark.parametrize(("method", "load"), [("ga", 1.0), ("pso", HOURS), ("acs", 1.0), ("ais", HOURS)])
def test_a_complete_search_equals_enumeration_at_every_bus(method, load):
    system = twins(unavailability=0.3)
    study = br.assess(system, method, load=load)
    exact = br.assess(system, sampling.Enumeration(gap=0), load=load)
    assert study.lolp.kind == "exact"
    assert_within(study, exact)
    pd.testing.assert_frame_equal(study.buses, exact.buses)


@pytest.mark.filterwarnings(
    "ignore:The solver failed"
)  # a phase shifter can leave a state without a solution
@settings(max_examples=7)
@given(st.integers(0, 1000), st.sampled_from(SEARCHES), st.sampled_from(["dc", "copperplate"]), st.booleans())
def test_the_bounds_of_a_short_search_hold_the_exact_answer(seed, method, model, is_hourly):
    system, load = random_system(seed, most_buses=4), HOURS if is_hourly else 1.0
    study = br.assess(system, method, model=model, load=load, samples=20, seed=seed)
    assert_within(study, br.assess(system, sampling.Enumeration(gap=0), model=model, load=load))


def test_wind_is_convolved_exactly_and_shared_among_buses_within_the_errors():
    system = windy()
    study = br.assess(system, "ga", model="copperplate", load=HOURS, samples=6000)
    assert study.lolp.kind == "exact"
    assert_within(study, br.assess(system, "convolution", load=HOURS))
    buses = study.buses
    exact = br.assess(system, sampling.Enumeration(gap=0), model="copperplate", load=HOURS).buses
    for index, error in (("lolp", "lolp_stderr"), ("edns_mw", "edns_stderr")):
        assert (abs(buses[index] - exact[index]) < 4 * buses[error]).all()
        assert (buses[error] < 0.02 * exact[index]).all()
    assert buses["edns_mw"].sum() == pytest.approx(study.edns.value)


@pytest.mark.parametrize("model", ["dc", "copperplate"])
@pytest.mark.parametrize("samples", [10, 6000])
def test_the_dataset_stands_for_all_states_however_little_was_found(model, samples):
    system = twins()
    study = br.assess(system, "ais", model=model, samples=samples)
    table, exact = study.dataset(), br.assess(system, "enumeration", model=model).dataset()
    columns = table.columns.drop("weight")
    assert table["weight"].sum() == pytest.approx(1)
    found, true = ((each["weight"] * each["LOL"]) @ each[columns] for each in (table, exact))
    assert np.allclose(found, true, atol=0.05 if samples == 10 else 0.003)
    shed_mw = {"dc": br.DcOpf, "copperplate": br.Copperplate}[model](system).curtail(table[system.components])
    assert np.array_equal(shed_mw > 1e-4, table[["B1", "B2", "B3"]])


def test_a_network_learnt_from_a_search_finds_the_reference_causes(rbts):
    study = br.assess(rbts, "pso", samples=9000)
    assert study.lolp.low < RBTS_DC_LOLP < study.lolp.high
    posterior = br.learn(study).causes()["posterior"]
    assert posterior[["G1", "G2", "G7"]].tolist() == pytest.approx([0.395, 0.395, 0.288], abs=0.01)


@pytest.mark.parametrize("method", SEARCHES)
def test_each_set_of_operators_does_better_than_its_random_start(rts24, method):
    study = br.assess(rts24, method, samples=9000, frequency=False)
    table = study.tables["generations"]
    assert table["samples"].tolist() == list(range(300, 9001, 300))
    assert table["efficiency"].iloc[-10:].mean() > 1.3 * table["efficiency"].iloc[0]
    assert table["peak_lolp"].iloc[-1] == pytest.approx(study.lolp.value)


def test_monte_carlos_efficiency_is_what_monte_carlo_gets():
    system, rng = twins(unavailability=0.3), np.random.default_rng(0)
    table = br.assess(system, sampling.AntColony(population=5)).tables["generations"].iloc[:6]
    space = Space(system.arrays.unavailability, interchangeable(br.DcOpf(system)))
    down = rng.random((2000 * 30, len(system.components))) < 0.3
    lost = br.DcOpf(system).curtail(down).any(axis=1)
    is_new = ~pd.DataFrame(space.counts(down)).assign(run=np.arange(len(down)) // 30).duplicated().to_numpy()
    assert table["monte_carlo_efficiency"].tolist() == pytest.approx([lost.mean()] * 6, abs=0.01)
    new = (lost & is_new).reshape(2000, 6, 5).mean(axis=(0, 2))
    assert table["monte_carlo_new_efficiency"].tolist() == pytest.approx(new, abs=0.02)


@given(st.lists(st.tuples(st.integers(-1, 3), st.booleans()), min_size=1, max_size=7))
def test_a_class_has_the_probability_of_all_its_permutations(components):
    group = np.array([number for number, _ in components])
    chance = np.array([(0.1, 0.4, 0.0, 0.7, 0.2)[number] if varies else 1.0 for number, varies in components])
    space = Space(chance, group)
    down = np.array(list(itertools.product([False, True], repeat=len(group))))
    probability = np.where(down, chance, 1 - chance).prod(axis=1)
    down, probability = down[probability > 0], probability[probability > 0]
    classes, of_state = np.unique(space.canonical(pack(down)), axis=0, return_inverse=True)
    counts = space.counts(unpack(classes, len(group)))
    assert len(classes) == space.classes
    assert np.exp(space.log_probability(counts)) == pytest.approx(np.bincount(of_state.ravel(), probability))
    assert np.array_equal(space.canonical(space.any_member(classes, np.random.default_rng(0))), classes)


def test_only_what_the_model_cannot_tell_apart_is_grouped():
    system = twins()
    sizes = [
        sorted(np.unique(group[group >= 0], return_counts=True)[1])
        for group in (
            interchangeable(br.DcOpf(system)),
            equal_in_capacity(system),
            interchangeable(br.Cascade(system)),
        )
    ]
    assert sizes == [[1, 1, 1, 2, 3], [1, 4], [1] * 8]


class OnlyTheSecondUnitMatters:
    def __init__(self):
        self.asked = []

    def curtail(self, down, load=1.0):
        self.asked += map(bytes, down)
        return np.outer(down[:, 1], [5.0, 0, 0])


def test_a_users_model_is_not_taken_to_be_symmetric_and_solves_each_state_once():
    model = OnlyTheSecondUnitMatters()
    study = br.assess(twins(unavailability=0.3), "ga", model=model, samples=9000)
    assert study.lolp.low - 1e-12 <= 0.3 <= study.lolp.high + 1e-12
    assert study.lolp.high - study.lolp.low < 0.01
    assert len(model.asked) == len(set(model.asked)) == study.evaluations


def test_a_state_that_cannot_be_solved_is_reported():
    class Failing:
        def curtail(self, down, load=1.0):
            return np.where(down[:, [0]], np.nan, np.zeros((1, 3)))

    with pytest.warns(br.ReliabilityWarning, match="solver failed"):
        study = br.assess(twins(), "ga", model=Failing(), samples=600)
    assert study.solver_failures and not study.converged


@pytest.mark.parametrize("model", ["dc", "copperplate"])
@pytest.mark.parametrize(("unavailability", "lolp"), [(0.0, 0.0), (1.0, 1.0)])
def test_a_system_that_never_changes_has_one_state(model, unavailability, lolp):
    system = make_system({1: 10}, [(1, 20)], unavailability=unavailability)
    study = br.assess(system, "acs", model=model)
    assert (study.lolp.low, study.lolp.high) == (lolp, lolp)
    assert study.dataset()["weight"].tolist() == pytest.approx([1])


@pytest.mark.parametrize("model", ["dc", "copperplate"])
def test_no_loss_found_gives_an_upper_bound(rts24, model):
    study = br.assess(rts24, "ga", model=model, load=0.01, samples=30)
    assert study.lolp.value == 0 < study.lolp.high
    assert not study.converged


def test_a_default_run_that_ends_with_wide_bounds_warns(rts24, monkeypatch):
    monkeypatch.setattr("sampling.methods.search.methods._MOST_SAMPLES", 300)
    with pytest.warns(br.ReliabilityWarning, match="anywhere from"):
        br.assess(rts24, "ga")


def test_workers_and_saving_change_nothing(rbts, tmp_path):
    method = sampling.ParticleSwarm(population=200)
    study = br.assess(rbts, method, samples=4100, seed=3)
    with ThreadPoolExecutor(2) as pool:
        br.assess(rbts, method, samples=4100, seed=3, workers=pool).save(tmp_path / "pso.study")
    loaded = br.load_study(tmp_path / "pso.study")
    assert (loaded.samples, loaded.indices, loaded.evaluations) == (4100, study.indices, study.evaluations)
    pd.testing.assert_frame_equal(loaded.dataset(), study.dataset())
    pd.testing.assert_frame_equal(loaded.tables["generations"], study.tables["generations"])
    again = loaded.repeat(seed=4, samples=400)
    assert again.tables["generations"]["samples"].tolist() == [200, 400]


def test_the_time_limit_gives_the_bounds_so_far(rbts):
    with pytest.warns(br.ReliabilityWarning, match="time limit"):
        study = br.assess(rbts, "ga", time_limit_s=1e-9)
    assert study.samples == 300 and not study.converged
    assert 0 < study.lolp.low < RBTS_DC_LOLP < study.lolp.high


def test_ctrl_c_gives_the_bounds_so_far(rbts, monkeypatch):
    meet = Archive.meet

    def interrupted(archive, counts):
        answer = meet(archive, counts)
        if len(archive) > 1800:
            raise KeyboardInterrupt
        return answer

    monkeypatch.setattr(Archive, "meet", interrupted)
    with pytest.warns(br.ReliabilityWarning, match="interrupted"):
        study = br.assess(rbts, "ga")
    assert 0 < study.lolp.low < RBTS_DC_LOLP < study.lolp.high


@pytest.mark.parametrize(
    "wrong", [{"population": 1}, {"population": 2.5}, {"tolerance": 0}, {"tolerance": 5}]
)
def test_bad_settings_are_named(wrong):
    with pytest.raises(br.InputError, match=next(iter(wrong))):
        sampling.GeneticAlgorithm(**wrong)


def test_the_plot_draws_the_table_and_refuses_other_studies():
    study = br.assess(twins(), "ga", samples=900)
    drawn = plots.search_efficiency(study).lines[0].get_ydata()
    assert list(drawn) == study.tables["generations"]["efficiency"].tolist()
    with pytest.raises(br.InputError, match="Only a search"):
        plots.search_efficiency(br.assess(twins(), "convolution"))
