from itertools import pairwise

import numpy as np
import pytest

from bench.errors import InputError
from bench.estimators import ocv_curve

# Islam, Park and Balasingam (2020), Tables 1 and 2.
ISLAM = {
    "B600BC": {
        "combined": [-0.1804, -0.5298, 5.8554, -3.3401, 0.1904],
        "combined3": [-0.9964, 40.1725, -6.6619, 0.6954, -0.0311, -29.7565, 56.6907, -0.3978],
        "k0h": [0.4238, -0.1291, -0.0582],
        "r0h": 0.3423625,
        "r0": 0.2365,
    },
    "18650": {
        "combined": [-0.3502, -0.5807, 6.3877, -3.3733, 0.4131],
        "combined3": [4.2904, 34.7860, -5.3094, 0.5128, -0.0215, -31.3209, 53.8363, -0.4718],
        "k0h": [0.0641, -0.0527, 0.0],
        "r0h": 0.0377168,
        "r0": 0.0114,
    },
}


def samples(ocv, ohms=lambda soc: 0.05, path=(1, 0, 1), amperes=0.1, count=2001):
    """A cell of 2.6 Ah taken along `path` in state of charge."""
    legs = [np.linspace(start, end, count) for start, end in pairwise(path)]
    soc = np.concatenate(legs)
    current = np.concatenate([np.full(count, np.copysign(amperes, leg[-1] - leg[0])) for leg in legs])
    time = np.cumsum(np.abs(np.diff(soc, prepend=soc[0]))) * 2.6 * 3600 / amperes
    return time, ocv(soc) + current * ohms(soc), current


def straight(soc):
    return 3 + soc


def islam_ocv(k):
    def ocv(soc):
        s = 0.15 + 0.7 * soc
        inverse = sum(value / s**power for power, value in enumerate(k[:-3]))
        return inverse + k[-3] * s + k[-2] * np.log(s) + k[-1] * np.log(1 - s)

    return ocv


@pytest.mark.parametrize("model", ["combined", "combined3"])
@pytest.mark.parametrize("cell", ISLAM)
def test_islams_tables_give_back_their_coefficients(cell, model):
    table = ISLAM[cell]
    found = ocv_curve(*samples(islam_ocv(table[model]), lambda soc: table["r0h"]))
    assert found.models[model].coefficients == pytest.approx(table[model], abs=1e-6)
    assert found.r0h == pytest.approx(table["r0h"], abs=1e-9)
    assert found.models[model].voltage(0.3) == pytest.approx(islam_ocv(table[model])(0.3))


@pytest.mark.parametrize("cell", ISLAM)
def test_the_hysteresis_free_model_gives_islams_r0(cell):
    table = ISLAM[cell]
    found = ocv_curve(
        *samples(islam_ocv(table["combined"]), lambda soc: np.polyval(table["k0h"][::-1], 0.15 + 0.7 * soc))
    )
    assert found.models["hysteresis_free"].resistance_coefficients == pytest.approx(table["k0h"], abs=1e-7)
    assert found.models["hysteresis_free"].coefficients == pytest.approx(table["combined"], abs=1e-6)
    assert found.r0 == pytest.approx(table["r0"], abs=1e-6)
    assert found.r0_full == pytest.approx(np.polyval(table["k0h"][::-1], 0.85))
    assert found.r0h == pytest.approx(table["r0h"], abs=1e-4)  # the paper's own, from its other fit


@pytest.mark.parametrize("path", [(1, 0, 1), (0, 1, 0), (0.4, 1, 0, 1), (0, 1, 0, 1)])
def test_the_mean_and_the_half_gap_in_any_order(path):
    found = ocv_curve(*samples(straight, path=path))
    assert (found.charge_ah, found.discharge_ah) == pytest.approx((2.6, 2.6))
    assert found.voltage == pytest.approx(3 + found.soc)
    assert found.half_gap == pytest.approx(np.full(201, 0.005))
    assert found.warnings == ()


def test_slopes_of_a_curve_with_a_known_peak():
    # Q = 2.6 Ah · (half spread evenly over 1 V, half in a logistic step at 3.6 V)
    volts = np.linspace(3, 4, 20001)
    charge = 0.5 * (volts - 3) + 0.5 / (1 + np.exp((3.6 - volts) / 0.03))
    time, voltage, current = samples(lambda soc: np.interp(soc, charge, volts), count=20001)
    voltage = np.round(voltage + np.random.default_rng(0).normal(0, 3e-4, voltage.size), 3)
    found = ocv_curve(time, voltage, current)
    height = 2.6 * (0.5 + 0.5 / 0.12)
    for branch, shift in (("charge", 0.005), ("discharge", -0.005)):
        slope = found.dq_dv[branch]
        assert slope.voltage[slope.dq_dv.argmax()] == pytest.approx(3.6 + shift, abs=0.004)
        assert slope.dq_dv.max() == pytest.approx(height, rel=0.02)
        assert np.trapezoid(slope.dq_dv, slope.voltage) == pytest.approx(2.6, rel=0.002)
        assert found.dv_dq[branch].dv_dq[110] == pytest.approx(1 / height, rel=0.05)


def test_a_constant_voltage_tail_is_counted_but_is_no_peak():
    time, voltage, current = samples(straight, path=(0, 1))
    seconds = np.linspace(0, 1800, 200)
    down = samples(straight, path=(1, 0))
    found = ocv_curve(
        np.r_[time, time[-1] + seconds, time[-1] + 1800 + down[0]],
        np.r_[voltage, np.full(200, voltage[-1]), down[1]],
        np.r_[current, 0.1 - 0.08 * seconds / 1800, down[2]],
    )
    assert found.charge_ah == pytest.approx(2.63)
    assert found.dq_dv["charge"].dq_dv.max() < 1.15 * 2.6


def test_the_table_rises_strictly_where_the_curve_does_not():
    def flat(soc):
        return np.interp(soc, [0, 0.1, 0.4, 0.5, 0.9, 1], [2.5, 3.2, 3.3, 3.298, 3.32, 3.6])

    table = ocv_curve(*samples(flat), table_points=12).table
    assert len(table.soc) <= 12
    assert (table.soc[0], table.soc[-1]) == (0, 1)
    assert min(np.diff(table.voltage).min(), np.diff(table.soc).min()) > 0
    soc = np.linspace(0, 1, 201)
    assert np.abs(np.interp(soc, table.soc, table.voltage) - flat(soc)).max() == pytest.approx(
        table.max_error, abs=1e-3
    )
    assert table.max_error < 0.003


def test_a_gap_is_not_counted_and_is_reported():
    time, voltage, current = samples(straight)
    late = np.arange(time.size) >= 1000
    found = ocv_curve(time + 1e6 * late, voltage, current, after_gap=np.diff(late, prepend=False))
    assert found.discharge_ah == pytest.approx(2.6, rel=1e-3)
    assert "interrupted" in found.warnings[0]


def test_branches_that_disagree_are_reported():
    time, voltage, current = samples(straight)
    found = ocv_curve(time, voltage, np.where(current > 0, 0.09, current))
    assert "the charge is 90.0% of the discharge" in found.warnings[0]


def test_a_fast_test_is_reported():
    assert "too fast" in ocv_curve(*samples(straight, amperes=2.6)).warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"path": (1, 0)}, "only a discharge"),
        ({"path": (0, 1)}, "only a charge"),
        ({"path": (1, 0, 0.5)}, "same states of charge"),
        ({"path": (1, 0, 0.9)}, "the charge stops at 3.905 V"),
        ({"path": (0, 1, 0.1)}, "the discharge stops at 3.095 V"),
        ({"count": 5}, "only 5 samples"),
    ],
)
def test_what_is_no_ocv_test_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        ocv_curve(*samples(straight, **arguments))


def test_a_flipped_sign_or_no_current_is_refused():
    time, voltage, current = samples(straight)
    with pytest.raises(InputError, match="positive current charges"):
        ocv_curve(time, voltage, -current)
    with pytest.raises(InputError, match="no current"):
        ocv_curve(time, voltage, 0 * current)
