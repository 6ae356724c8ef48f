"""The transport model against a linear programme, and between the other two."""

import numpy as np
import pandas as pd
import pytest
from plain_storage import Hour
from small_systems import make_system, plain_ranks, random_system

import bayesnet_rel as br

NO_STORES = (np.zeros(0), np.zeros(0))


@pytest.mark.parametrize("seed", range(12))
def test_each_rule_sheds_what_a_linear_programme_does(seed):
    system, rng = random_system(seed), np.random.default_rng(seed)
    down, load_mw = rng.random((3, len(system.components))) < 0.25, 1.3 * system.arrays.pd_mw.clip(min=0)
    weights = rng.uniform(1, 5, len(load_mw))
    shed = {rule: br.Transport(system, rule).curtail(down, 1.3) for rule in ("nearest", "priority")}
    weighted = br.Transport(system, weights=weights).curtail(down, 1.3)
    for row, state in enumerate(down):
        hour, limits = (
            Hour(system, "transport", state, 1.3, []),
            ((0 * load_mw, load_mw), NO_STORES, NO_STORES),
        )
        for rule, shed_mw in shed.items():
            plain = hour.best(*limits, (1, 0, 0), (plain_ranks(system, state, rule), 0, 0))[0]
            np.testing.assert_allclose(shed_mw[row], plain, atol=1e-5)
        np.testing.assert_allclose(weighted[row], hour.best(*limits, (weights, 0, 0))[0], atol=1e-5)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("rule", ["priority", "proportional"])
def test_it_is_the_dc_model_with_a_dc_line_for_each_branch(seed, rule):
    system = random_system(seed, awkward=False)
    lines = system.branches[["from_bus", "to_bus"]].assign(pmax_mw=system.arrays.limit_mw.clip(max=1e4))
    down = np.random.default_rng(seed).random((20, len(system.generators))) < 0.3
    whole = np.pad(down, ((0, 0), (0, len(lines))))
    shed_mw = br.Transport(system, rule).curtail(whole, 1.5)
    np.testing.assert_allclose(
        shed_mw, br.DcOpf(system.replace(branches=None, dc_lines=lines), rule).curtail(down, 1.5), atol=1e-5
    )
    least_mw, most_mw = (kind(system).curtail(whole, 1.5).sum(axis=1) for kind in (br.Copperplate, br.DcOpf))
    assert np.all((least_mw - 1e-6 <= shed_mw.sum(axis=1)) & (shed_mw.sum(axis=1) <= most_mw + 1e-6))


def test_a_dc_line_has_a_limit_each_way():
    line = pd.DataFrame({"from_bus": [1], "to_bus": 2, "pmin_mw": -3, "pmax_mw": 8})
    system = make_system({1: 10, 2: 10}, [(1, 30), (2, 30)], dc_lines=line)
    assert br.Transport(system).curtail(np.eye(2, dtype=bool)).tolist() == [[7, 0], [0, 2]]
