import numpy as np
import pytest

from instruments import catalog
from instruments.clock import VirtualClock
from instruments.errors import BadReading, MeasurementLost, SettingRefused
from instruments.rig import Rig
from instruments.sim import via_chain
from instruments.sim.lab import Lab
from instruments.sim.settings import Curve, Flaws, TrueCell
from instruments.transport import InstrumentSpec

SPEC = InstrumentSpec("via", "via", "TCPIP0::127.0.0.1::5026::SOCKET")


def bench_with(ohms, flaws=None):
    clock = VirtualClock()
    cell = TrueCell(0.045, 0.5, Curve((0, 1), (3.0, 4.1)), lambda frequency, *_: ohms + 0j * frequency)
    lab = Lab(cell, [SPEC], {"via": flaws or Flaws()}, clock, seed=1)
    rig = Rig([SPEC], lab.connect, clock)
    rig.open()
    return lab, rig


def read(lab, rig, frequency):
    lab.clock.sleep(rig.analyzers["via"].begin_point(frequency, 1e-3))
    return rig.analyzers["via"].collect_point().impedance


def test_the_converter_keeps_its_noise_away_from_a_quarter_of_its_rate():
    signal = 0.4 * np.cos(np.pi / 2 * np.arange(8192) + 0.3) + np.random.default_rng(0).normal(0, 1e-5, 8192)
    bits = via_chain.modulate_band_pass(signal)
    assert set(bits) == {-1, 1}
    error = np.abs(np.fft.rfft((bits - signal) * np.hanning(8192))) ** 2
    assert error[2048 - 32 : 2048 + 32].mean() < 1e-5 * error.mean()


@pytest.mark.parametrize("frequency", [12, 300, 3000])
def test_the_gain_error_is_that_of_the_papers_filters(frequency):
    # A difference of two loads leaves out the offset.
    gain = (read(*bench_with(5.0), frequency) - read(*bench_with(1.0), frequency)) / 4
    band_pass = 1 / (1 + 1 / (1j * frequency)) / (1 + 1j * frequency / 10e3)
    coupling = 1 / (1 + 1 / (2j * np.pi * frequency * 1e-6 * 1e6))
    # The stored bits' own noise folds down as well, by about 2 %.
    assert gain == pytest.approx(band_pass * coupling, rel=0.03)


def test_a_bench_files_flaws_are_added_to_the_chains():
    flawed = read(*bench_with(1.0, Flaws(gain_error=0.1, lead_resistance=0.5)), 300)
    assert flawed == pytest.approx(1.1 * read(*bench_with(1.5), 300), rel=1e-4)


def test_it_says_that_it_is_a_double_and_takes_the_time_that_the_catalog_says():
    lab, rig = bench_with(1.0)
    assert "simulated" in rig.identities["via"]
    rig.analyzers["via"].begin_point(12, 1e-3)
    expected = catalog.model("via").point_seconds(12, {})
    for wait, busy in ((0.99 * expected, True), (0.011 * expected, False)):
        lab.clock.sleep(wait)
        lab.advance()
        assert lab.doubles["via"].operating == busy
    assert rig.make_safe() == []
    assert not lab.doubles["via"].output


def test_what_is_beyond_it_is_refused():
    lab, rig = bench_with(30.0)
    with pytest.raises(BadReading, match="overloaded"):
        read(lab, rig, 100)
    with pytest.raises(SettingRefused, match="amplitude"):
        rig.analyzers["via"].begin_point(100, 2e-3)


@pytest.mark.parametrize("fault", ["power_cycle", "switched_off", "missing_reply"])
def test_a_lost_point_can_be_taken_again(fault):
    lab, rig = bench_with(1.0)
    before = read(lab, rig, 100)
    seconds = rig.analyzers["via"].begin_point(100, 1e-3)
    lab.inject("via", fault)
    lab.clock.sleep(seconds)
    with pytest.raises(MeasurementLost):
        rig.analyzers["via"].collect_point()
    assert read(lab, rig, 100) == pytest.approx(before, rel=0.01)
