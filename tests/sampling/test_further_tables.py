"""Partial states, common causes, bus faults, conditions and maintenance, against exact answers."""

import pytest
from eventful import LOAD, eventful_system, exact_indices, exact_states

import bayesnet_rel as br


@pytest.mark.parametrize("model", ["dc", "copperplate"])
@pytest.mark.parametrize("method", ["crude", "importance"])
def test_sampling_agrees_with_brute_force(method, model):
    study = br.assess(
        eventful_system(), method, model=model, shedding="priority", load=LOAD, samples=300_000
    )
    for name, exact in exact_indices(model).items():
        assert abs(study.indices[name].value - exact) < 4 * study.indices[name].stderr < 0.1 * exact
    states = exact_states(model)
    for bus in (2, 3):
        lolp, stderr = study.buses.loc[bus, ["lolp", "lolp_stderr"]]
        assert abs(lolp - states["probability"] @ states[f"B{bus}"]) < 4 * stderr
