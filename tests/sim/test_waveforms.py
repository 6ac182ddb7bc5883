"""Lists on the B2900 double: the response in time, and the errors that sampling it brings."""

import math

import numpy as np
import pytest
from pytest import approx

from instruments.clock import VirtualClock
from instruments.sim.settings import Nonlinearity
from tests.sim.benches import FLAT, R0, R1, Client, connect, make_lab, paper_cell

SET_UP = (
    ":OUTP:OFF:MODE HIZ;:OUTP:FILT OFF;:SOUR:WAIT OFF;:SENS:WAIT OFF;:SENS:REM ON",
    ":SOUR:FUNC:MODE CURR;:SOUR:CURR:RANG 3;MODE LIST;:SENS:VOLT:PROT 5;:FORM:BORD SWAP",
)


def start(smu, levels, period, per_level=1, repeats=1, aperture=None, also=""):
    aperture = aperture or period
    smu.send(
        *SET_UP,
        ":SOUR:LIST:CURR " + ",".join(f"{level:.6f}" for level in levels),
        f":TRIG:TRAN:SOUR TIM;TIM {period * per_level};COUN {len(levels) * repeats}",
        f":TRIG:ACQ:SOUR TIM;TIM {period};COUN {len(levels) * repeats * per_level};DEL {period - aperture}",
        f":SENS:VOLT:APER {aperture};{also}",
        ":OUTP ON;:INIT (@1)",
    )
    assert smu.error() == 0
    return smu


def fetch(smu):
    def column(name):
        smu.send(f":FORM:DATA REAL,64;:FETC:ARR:{name}? (@1)")
        digits = int(smu.wire.read_bytes(2, 1e6)[1:])
        return np.frombuffer(smu.wire.read_bytes(int(smu.wire.read_bytes(digits, 1)) + 1, 1)[:-1], "<f8")

    return column("VOLT"), column("CURR")


def b2900(**cell):
    return connect("keysight-b2900", **({"ocv": FLAT} | cell))


def arc(frequency, soc, temperature):
    return R0 + R1 / (1 + 2j * np.pi * frequency * 1e-2)


def sine(points, amplitude=1.0, cycles=1):
    return amplitude * np.sin(2 * np.pi * cycles * (np.arange(points) + 0.5) / points)


def line(samples, number):
    return np.fft.rfft(samples)[number]


def test_the_source_settles_and_the_meter_averages_over_its_aperture():
    _, current = fetch(start(b2900(), [1.0], 20e-6, per_level=5))
    assert current == approx([1 - math.exp(-n) * (1 - 1 / math.e) for n in range(5)], abs=3e-3)


@pytest.mark.parametrize(
    ("per_level", "period", "share", "error"),
    [
        (1, 128e-6, 0.25, 0.27),
        (1, 128e-6, 1, 0.34),
        (2, 64e-6, 1, 0.12),
        (6, 21e-6, 0.5, 0.087),
        (6, 21e-6, 1, 0.014),
    ],
)
def test_aliasing_at_3500_hz_is_as_calculated_for_the_papers_cell(per_level, period, share, error):
    # Expected: the sum over the staircase's images. The cell is scaled up to lift it above the noise.
    smu = b2900(impedance=lambda *state: 20 * paper_cell(*state))
    voltage, current = fetch(start(smu, sine(29, cycles=13), period, per_level, 400, share * period))
    half, frequency = len(voltage) // 2, 13 / 29 / (period * per_level)
    measured = line(voltage[half:], 13 * 200) / line(current[half:], 13 * 200)
    images = frequency + np.arange(-200_000, 200_001) / period
    s = 2j * np.pi * images
    held = -np.expm1(-s * period * per_level) / s / (1 + s * 20e-6)
    weights = held * np.exp(s * period) * -np.expm1(-s * share * period) / s
    assert measured == approx(20 * (weights * paper_cell(images)).sum() / weights.sum(), rel=0.004)
    assert abs(measured / (20 * paper_cell(frequency)) - 1) == approx(error, rel=0.3)


def test_the_ocv_slope_adds_a_series_capacitor():
    voltage, current = fetch(start(connect("keysight-b2900", capacity_ah=0.1), sine(200), 0.05))
    assert line(voltage, 1) / line(current, 1) == approx(R0 + 1 / (2j * np.pi * 0.1 * 360), rel=2e-4)


def test_relaxation_goes_on_under_a_list():
    smu = b2900(impedance=lambda f, *_: R0 + R1 / (1 + 2j * np.pi * f * 10)).send(
        *SET_UP, ":SOUR:CURR -2;:OUTP ON"
    )
    smu.wait(300)
    voltage, _ = fetch(start(smu.send(":SOUR:CURR 0"), [0.0] * 100, 0.1))
    assert voltage == approx(3.5 - 2 * R1 * np.exp(-(np.arange(100) + 0.5) / 100), abs=1e-4)


def test_charge_transfer_distorts_a_large_sine_only():
    def third_harmonic(amplitude):
        smu = b2900(impedance=arc, nonlinearity=Nonlinearity(0.5))
        voltage, _ = fetch(start(smu, sine(200, amplitude), 0.05))
        return abs(line(voltage, 3) / line(voltage, 1))

    expected = R0 * sine(200, 2) + R1 * np.arcsinh(sine(200, 2))
    assert third_harmonic(2) == approx(abs(line(expected, 3) / line(expected, 1)), rel=0.02)
    assert third_harmonic(0.1) < 1e-3


@pytest.mark.parametrize("began", [0, 3e7])
def test_looking_at_a_list_does_not_change_it(began):
    def record(looks):
        smu = start(b2900(impedance=arc, clock=VirtualClock(began)), sine(50), 1e-3, 3, 40)
        for _ in range(looks):
            smu.wait(0.0937)
            assert smu.numbers(":SENS:DATA:LAT?")[3] == approx(smu.lab.clock.now() - began, abs=0.01)
        return np.array(fetch(smu)), smu.wait(0).branches

    (alone, state), (watched, watched_state) = record(0), record(50)
    assert alone.shape == (2, 6000)
    assert watched == approx(alone, abs=4e-4)
    assert watched_state[60:] == approx(state[60:], abs=1e-3)


def test_the_voltage_limit_clips_a_list():
    smu = start(b2900(), sine(100), 0.01, also=":SENS:VOLT:PROT 3.52")
    voltage, current = fetch(smu)
    assert current == approx(np.minimum(sine(100), 0.02 / R0), abs=1e-3)
    assert voltage.max() == approx(3.52, abs=1e-4)


def test_protection_opens_the_output_at_the_limit():
    smu = start(b2900(), sine(100), 0.01, also=":SENS:VOLT:PROT 3.52;:OUTP:PROT ON")
    assert len(fetch(smu)[0]) == 1 + np.argmax(sine(100) > 0.02 / R0)
    assert (smu.ask(":OUTP?"), smu.wait(1).current) == ("0", 0)


@pytest.mark.parametrize(("setting", "left"), [("ON", 0), ("OFF", 2.7e-3)])
def test_a_list_ends_with_no_pc(setting, left):
    smu = start(b2900(), [0.5], 1.0, repeats=10, also=f":OUTP:OFF:AUTO {setting}")
    smu.wire.close()
    assert smu.wait(100).current == approx(left)
    assert smu.cell.charge_ah * 3600 == approx(5 + 90 * left, abs=1e-3)


def test_an_abort_stops_the_current_at_once():
    smu = start(b2900(), [0.5], 1.0, repeats=10)
    smu.wait(2.5)
    assert smu.send(":ABOR (@1);:OUTP OFF").wait(100).charge_ah * 3600 == approx(1.25, abs=0.01)
    assert len(fetch(smu)[0]) == 2


def test_a_list_rides_on_another_sources_current():
    lab = make_lab("keysight-b2900", "rigol-dp832", ocv=FLAT)
    Client(lab, "rigol-dp832").send(":VOLT 4;:CURR 1;:OUTP ON")
    voltage, current = fetch(start(Client(lab), sine(20, 0.1), 0.1))
    assert current == approx(sine(20, 0.1), abs=1e-4)
    assert voltage == approx(3.5 + R0 * (1 + current), abs=1e-4)


def test_a_full_buffer_truncates_one_record():
    smu = b2900()
    smu.lab.inject(smu.name, "full_buffer")
    assert [len(fetch(start(smu, sine(100), 0.01))[0]) for _ in range(2)] == [50, 100]
