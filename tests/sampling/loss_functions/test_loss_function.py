from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesnet_rel as br
from sampling import loss_function


@pytest.mark.parametrize("model", [br.Copperplate, br.DcOpf, br.AcOpf, br.Cascade])
def test_is_the_total_that_the_model_sheds(model, rbts):
    down = np.array([np.isin(rbts.components, out) for out in ([], ["L9"], ["G1", "G2", "G3", "G4", "L1"])])
    expected = model(rbts).curtail(down, load=0.9).sum(axis=1)
    assert expected.any()
    assert loss_function(model(rbts), load=0.9)(down) == pytest.approx(expected, abs=0.01)


class Slow:
    seconds_per_state = 0.05

    def curtail(self, down, load=1.0):
        return np.where(down[:, :1], np.nan, load * down)


def test_workers_keep_the_order_and_the_unsolved_states():
    down = np.random.default_rng(0).random((21, 5)) < 0.3
    with ThreadPoolExecutor(2) as executor:
        losses = loss_function(Slow(), load=0.5, workers=executor)(down)
    np.testing.assert_array_equal(losses, np.where(down[:, 0], np.nan, 0.5 * down.sum(axis=1)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": br.DcOpf}, r"such as DcOpf\(system\)"),
        ({"model": Slow(), "load": [1, 0.5]}, "one factor"),
        ({"model": Slow(), "load": 80}, "80"),
        ({"model": Slow(), "workers": 0}, "workers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(br.InputError, match=message):
        loss_function(**arguments)
