import numpy as np
import pytest

from sampling import Estimate

LOLP = Estimate.from_stderr(0.08, 0.001)


def numbers(estimate):
    return pytest.approx((estimate.value, estimate.stderr, estimate.low, estimate.high))


def test_scaling_keeps_the_error_and_drops_the_unit():
    for hours in (LOLP * 8760, 8760 * LOLP, np.float64(8760) * LOLP, LOLP * np.int64(8760)):
        assert numbers(hours) == (700.8, 8.76, 8760 * LOLP.low, 8760 * LOLP.high)
    assert repr(Estimate.from_stderr(128_700, 700, "MWh/yr") / 1000) == "128.7 ± 0.7"


def test_a_range_stays_in_order():
    assert numbers(1 - LOLP) == (0.92, 0.001, 1 - LOLP.high, 1 - LOLP.low)
    assert numbers(LOLP * -2 + 1) == (0.84, 0.002, 1 - 2 * LOLP.high, 1 - 2 * LOLP.low)
    assert numbers(1 / LOLP) == (12.5, 12.5 / 80, 1 / LOLP.high, 1 / LOLP.low)
    assert repr(Estimate.from_bounds(0.1, 0.2) * 100) == "10 to 20"
    assert repr(Estimate(0, 0, 0, 0.001) * 8760) == "< 8.8"


def test_it_compares_and_rounds_as_its_value():
    assert (LOLP < 0.1, LOLP > 0.1, 0.08 <= LOLP <= 0.08) == (True, False, True)
    assert max(LOLP, LOLP * 2).value == 0.16
    assert (round(LOLP, 1), round(LOLP * 100)) == (0.1, 8)


def test_two_estimates_do_not_combine_as_if_their_errors_were_independent():
    with pytest.raises(TypeError, match="compare"):
        LOLP - LOLP
