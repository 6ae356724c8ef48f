import sys
from dataclasses import replace

import numpy as np
import pytest
from limit_states import Recorded, cut_feeders, k_out_of_n, lost_capacity

import bayesnet_rel as br
import ml_rel
from ml_rel import BartSettings, anr_bart, passive_surrogate

pytest.importorskip("stochtree")

QUICK = BartSettings(trees=15, k=2, q=0.85, nu=3, burn_in=0, draws=5, fewest_rounds=8, batch_share=0.5)
SMALL = {"settings": QUICK, "assumed_probability": 0.03, "cov": 0.1}
SIZES = [1, 2, 3, 5, 8, 13] * 3
CAPACITY = lost_capacity(SIZES, 0.15, 32)


def random_states(known, samples, seed=0):
    return np.random.default_rng(seed).random((samples, len(known.unavailability))) < known.unavailability


@pytest.fixture(scope="module")
def run():
    loss = Recorded(CAPACITY.loss)
    return anr_bart(loss, *CAPACITY.arguments[1:], **SMALL), loss.states


@pytest.mark.parametrize(
    "known",
    [CAPACITY, k_out_of_n(5, 14, 0.15), cut_feeders(10, 2, 0.2, 2)],
    ids=["capacity", "k out of n", "ties"],
)
def test_finds_an_exact_probability_within_its_error(known):
    result = anr_bart(*known.arguments, seed=1, **SMALL)
    assert result.converged
    assert abs(result.probability.value - known.probability) < 3 * result.probability.stderr
    assert result.evaluations < result.samples / 3


def test_matches_crude_sampling_of_the_same_population_and_beats_passive_learning():
    down = random_states(CAPACITY, 4000)
    crude = np.mean(CAPACITY.loss(down) >= CAPACITY.threshold)
    active = anr_bart(*CAPACITY.arguments, population=down, max_evaluations=500, **SMALL)
    passive = passive_surrogate(*CAPACITY.arguments, population=down, evaluations=500, settings=QUICK)
    assert active.evaluations <= 500
    error = abs(active.probability.value - crude)
    assert error < min(
        3 * active.misclassification_stderr, 0.05 * crude, abs(passive.probability.value - crude)
    )


def test_no_state_is_evaluated_twice_and_known_losses_are_used(run):
    result, states = run
    assert len(states) == len(set(states)) == result.evaluations
    assert (result.surrogate.predict(states) == (CAPACITY.loss(np.array(states)) >= CAPACITY.threshold)).all()
    assert result.history["evaluations"].iloc[:2].tolist() == [76, 76 + 38]


def test_the_population_grows_when_failure_is_rarer_than_assumed():
    known = lost_capacity(SIZES, 0.1, 36)
    result = anr_bart(*known.arguments, **SMALL)
    assert result.history["samples"].iloc[0] == 3300 < result.samples
    assert result.samples * result.probability.value > 0.9 / 0.1**2
    assert abs(result.probability.value - known.probability) < 3 * result.probability.stderr


def test_an_interrupted_run_resumes_to_the_same_result(run, tmp_path):
    first, second = Recorded(CAPACITY.loss, interrupt_after=200), Recorded(CAPACITY.loss)
    arguments = {"checkpoint": tmp_path / "run.checkpoint", **SMALL}
    with pytest.raises(KeyboardInterrupt):
        anr_bart(first, *CAPACITY.arguments[1:], **arguments)
    resumed = anr_bart(second, *CAPACITY.arguments[1:], **arguments)
    assert first.states + second.states == run[1]
    assert resumed.probability == run[0].probability
    assert resumed.history.equals(run[0].history)
    with pytest.raises(br.InputError, match="another threshold"):
        anr_bart(second, CAPACITY.unavailability, 33, **arguments)


def test_a_run_that_ran_out_of_evaluations_goes_on_with_more(tmp_path):
    loss, arguments = Recorded(CAPACITY.loss), {"checkpoint": tmp_path / "run.checkpoint", **SMALL}
    with pytest.warns(br.ReliabilityWarning, match="Raise max_evaluations"):
        short = anr_bart(loss, *CAPACITY.arguments[1:], max_evaluations=100, **arguments)
    longer = anr_bart(loss, *CAPACITY.arguments[1:], max_evaluations=600, **arguments)
    assert (short.converged, longer.converged) == (False, True)
    assert len(loss.states) == len(set(loss.states)) == longer.evaluations


def test_a_checkpoint_never_replaces_another_file(tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(br.InputError, match=r"notes\.txt"):
        anr_bart(*CAPACITY.arguments, checkpoint=path, **SMALL)
    assert path.read_text() == "mine"


def test_a_saved_surrogate_answers_for_other_unavailabilities(run, tmp_path):
    run[0].surrogate.save(tmp_path / "saved")
    surrogate = ml_rel.load_surrogate(tmp_path / "saved")
    assert surrogate.probability(CAPACITY.unavailability) == run[0].probability
    near = lost_capacity(SIZES, [0.12, 0.18] * 9, 32)
    found = surrogate.probability(near.unavailability)
    assert abs(found.value - near.probability) < 3 * found.stderr < near.probability / 2
    far = lost_capacity(SIZES, 0.4, 32)
    with pytest.warns(br.ReliabilityWarning, match="rests on the trees"):
        found = surrogate.probability(far.unavailability, samples=5000)
    assert abs(found.value - far.probability) < 2 * found.stderr < far.probability / 2


def test_the_surrogate_refuses_what_it_never_saw():
    surrogate = anr_bart(lambda down: down.sum(axis=1), [0.3, 0.3, 0], 2, **SMALL).surrogate
    with pytest.raises(br.InputError, match="Component 2 was never down"):
        surrogate.probability([0.3] * 3)
    with pytest.raises(br.InputError, match="3 values"):
        surrogate.probability([0.3] * 2)


def test_files_of_version_1_still_open(saved_files, tmp_path):
    known = k_out_of_n(3, 7, 0.2)
    found = ml_rel.load_surrogate(saved_files / "bart-v1.surrogate").probability(known.unavailability)
    assert abs(found.value - known.probability) < 3 * found.stderr
    (path := tmp_path / "copy").write_bytes((saved_files / "bart-v1.checkpoint").read_bytes())
    loss = Recorded(known.loss)
    assert anr_bart(loss, *known.arguments[1:], checkpoint=path, **SMALL).evaluations > len(loss.states) + 70


def test_no_failure_gives_an_upper_bound():
    with pytest.warns(br.ReliabilityWarning, match="upper bound"):
        result = anr_bart(lambda down: np.zeros(len(down)), [0.2] * 20, 1, max_samples=4000, **SMALL)
    assert not result.converged
    assert result.probability.value == 0 < result.probability.high


def test_unsolved_states_count_as_failures_and_are_reported():
    with pytest.warns(br.ReliabilityWarning, match="NaN in 4 of 8 states"):
        result = anr_bart(lambda down: np.where(down[:, 0], np.nan, 0), [0.2] * 3, 1, **SMALL)
    assert result.solver_failures == 4
    assert abs(result.probability.value - 0.2) < 3 * result.probability.stderr


def test_the_papers_settings_run_with_a_shorter_chain():
    known = k_out_of_n(4, 9, 0.2)
    settings = replace(BartSettings.paper(), trees=10, k=2, q=0.85, nu=[3, 5], burn_in=20, draws=10)
    result = anr_bart(*known.arguments, **SMALL | {"settings": settings})
    assert abs(result.probability.value - known.probability) < 3 * result.probability.stderr


@pytest.mark.parametrize("model", ["bart", "mlp"])
def test_a_passive_baseline_is_within_its_error(model):
    known, settings = lost_capacity(SIZES, 0.25, 28), replace(QUICK, folds=2)
    loss = Recorded(known.loss)
    result = passive_surrogate(loss, *known.arguments[1:], evaluations=120, model=model, settings=settings)
    assert len(loss.states) == result.evaluations == 120
    assert (
        abs(result.probability.value - known.probability) < 2 * result.probability.stderr < known.probability
    )


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (anr_bart, {"cov": 5}, "cov must lie between 0 and 1"),
        (anr_bart, {"max_evaluations": 100}, "at least 256"),
        (anr_bart, {"settings": "paper"}, r"BartSettings\.paper"),
        (anr_bart, {"population": np.ones((100, 18), dtype=bool)}, "plain random sample"),
        (anr_bart, {"population": np.zeros((100, 3), dtype=bool)}, "18"),
        (passive_surrogate, {"evaluations": 100, "model": "svm"}, "bart, mlp|bart and mlp"),
        (passive_surrogate, {"evaluations": 50_000}, "nothing to predict"),
    ],
)
def test_bad_input_is_named(function, change, message):
    with pytest.raises(br.InputError, match=message):
        function(*CAPACITY.arguments, **change)


def test_a_missing_extra_is_named_before_any_evaluation(monkeypatch):
    monkeypatch.setitem(sys.modules, "stochtree", None)
    with pytest.raises(br.InputError, match=r'pip install "\.\[bart\]"'):
        anr_bart(Recorded(CAPACITY.loss, interrupt_after=0), *CAPACITY.arguments[1:])
