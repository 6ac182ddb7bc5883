import numpy as np
import pytest

from bench.errors import CellbenchError, InputError
from bench.estimators import count_charge, dc_resistance


def test_charge_and_energy_are_the_integrals():
    time = np.linspace(0, 3600, 2001)
    found = count_charge(time, 3 + time / 3600, 2 * time / 3600)
    assert found.charge_ah == pytest.approx(1)
    assert found.charge_wh == pytest.approx(3 + 2 / 3, rel=1e-6)
    assert (found.discharge_ah, found.seconds, found.warnings) == (0, 3600, ())


def test_each_direction_has_its_own_count():
    found = count_charge([0, 3600, 3600, 5400], [4, 4, 3, 3], [1, 1, -1, -1])
    assert (found.charge_ah, found.discharge_ah, found.charge_wh, found.discharge_wh) == (1, 0.5, 4, 1.5)


def test_nothing_is_counted_across_a_gap():
    found = count_charge([0, 3600, 1e6, 1e6 + 3600], [3] * 4, [1] * 4, after_gap=[0, 0, 1, 0])
    assert found.charge_ah == 2
    assert "gap" in found.warnings[0]


def test_one_missing_reading_is_bridged_and_more_are_a_gap():
    time, volts = np.arange(5) * 900.0, [3] * 5
    assert count_charge(time, volts, [1, np.nan, 1, 1, 1]).charge_ah == 1
    broken = count_charge(time, volts, [1, np.nan, np.nan, 1, 1])
    assert broken.charge_ah == 0.25
    assert broken.warnings
    assert count_charge(time, volts, [1, np.nan, 1, 1, 1], after_gap=[0, 1, 0, 0, 0]).charge_ah == 0.5


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([0, 2, 1], [3] * 3, [1] * 3), "backwards"),
        (([0, 1], [3], [1, 1]), "equally long"),
        (([], [], []), "no sample"),
        (([0, 1], [np.nan] * 2, [1, 1]), "no sample"),
        ((["a"], [3], [1]), "numbers"),
    ],
)
def test_bad_samples_are_refused(arrays, message):
    with pytest.raises(InputError, match=message):
        count_charge(*arrays)


def pulse(time):
    """-2 A from time 0 through 20 mΩ and an RC pair of 10 mΩ and 5 s."""
    time = np.asarray(time, dtype=float)
    voltage = 3.7 - 2 * (0.02 + 0.01 * -np.expm1(-time / 5))
    return np.r_[0, time], np.r_[3.7, voltage], np.r_[0, np.full(time.size, -2.0)]


def test_resistance_at_once_and_after_ten_seconds():
    found = dc_resistance(*pulse(range(30)))
    assert (found.first_ohm, found.ohm) == pytest.approx((0.02, 0.02 + 0.01 * (1 - np.exp(-2))))
    assert (found.first_seconds, found.seconds, found.current_change, found.warnings) == (0, 10, -2, ())


def test_a_coarse_log_says_which_time_it_used():
    assert dc_resistance(*pulse([30, 60, 90])).seconds == 30


def test_a_first_sample_before_the_source_has_settled_is_passed_over():
    time, voltage, current = pulse(range(30))
    voltage[1], current[1] = 3.7, -0.001
    found = dc_resistance(time, voltage, current)
    assert (found.first_seconds, found.warnings) == (1, ())


def test_no_resistance_across_a_gap_or_without_a_change_or_with_the_wrong_sign():
    time, voltage, current = pulse(range(30))
    with pytest.raises(CellbenchError, match="each side"):
        dc_resistance(time, voltage, current, after_gap=np.arange(31) == 1)
    with pytest.raises(CellbenchError, match="did not change"):
        dc_resistance(time, voltage, np.ones(31))
    with pytest.raises(CellbenchError, match="wrong sign"):
        dc_resistance(time, voltage, -current)
