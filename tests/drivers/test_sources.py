"""Sources and players against the doubles, judged by what the simulated cell felt."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from instruments import visa
from instruments.clock import WallClock
from instruments.errors import SettingRefused, SwitchedOff
from instruments.rig import Rig
from instruments.roles import Playlist
from instruments.sim.server import serve
from tests.drivers.benches import HOUR, PAIR, SMUS, SOURCES, Bench, square_wave


@pytest.mark.parametrize("models", SOURCES)
@pytest.mark.parametrize("current", [0.5, -0.5, 0.02])
def test_it_passes_and_reads_the_current_asked_for(models, current):
    bench = Bench(models).open()
    bench.drive(current)
    bench.clock.sleep(5)
    began, reading = bench.clock.now(), bench.source.read()
    assert bench.clock.now() - began < 0.05
    assert bench.truth.current == pytest.approx(current, abs=1e-6)
    assert reading == (pytest.approx(bench.truth.voltage, abs=1e-3), pytest.approx(current, abs=5e-4), False)


@pytest.mark.parametrize("models", SOURCES)
@pytest.mark.parametrize(("current", "soc"), [(1.0, 0.9), (-1.0, 0.05)])
def test_it_stops_at_the_voltage_and_says_so(models, current, soc):
    bench = Bench(models, soc=soc).open()
    end = bench.cell.full if current > 0 else bench.cell.empty
    bench.drive(current)
    while not bench.source.read().at_voltage:
        assert bench.truth.current == pytest.approx(current, rel=0.03)
        bench.clock.sleep(10)
    assert bench.truth.voltage == pytest.approx(end, abs=1e-3)


@pytest.mark.parametrize("models", SOURCES)
@pytest.mark.parametrize("sign", [1, -1])
def test_adjusting_across_ranges_never_interrupts_or_overshoots(models, sign):
    bench = Bench(models).open()
    bench.drive(sign * 0.05)
    for before, after in itertools.pairwise([0.05, 0.06, 0.8, 0.009]):
        bench.truth.forget_extremes()
        bench.source.adjust(sign * after)
        felt = sorted(abs(each) for each in (bench.truth.min_current, bench.truth.max_current))
        assert felt == pytest.approx(sorted((before, after)), abs=1e-6)
        assert bench.source.read().current == pytest.approx(sign * after, abs=5e-4)


# Each state, and the lowest and highest current that it may pass.
STATES = {
    "off": (lambda bench: bench.source.off(), 0, 0),
    "rest": (lambda bench: bench.source.rest(), 0, 0),
    "trickle": (lambda bench: bench.drive(0.01), 0, 0.01),
    "charge": (lambda bench: bench.drive(0.3), 0, 0.3),
    "discharge": (lambda bench: bench.drive(-0.9), -0.9, 0),
    "list": (lambda bench: bench.play(square_wave(0.05)), -0.05, 0.05),
    "abandoned list": (lambda bench: bench.source.begin_playing(square_wave(0.2)), -0.2, 0.2),
}


@pytest.mark.parametrize(
    ("models", "options"), [*((each, {}) for each in SOURCES), ("keithley-2450", {"deadman": True})]
)
def test_no_change_of_state_passes_a_current_that_neither_state_does(models, options):
    bench = Bench(models, **options).open()
    names = [name for name in STATES if models != PAIR or "list" not in name]
    for first, second in itertools.product(names, repeat=2):
        (enter, *before), (change, *after) = STATES[first], STATES[second]
        enter(bench)
        bench.truth.forget_extremes()
        change(bench)
        assert bench.truth.min_current > min(*before, *after) - 1e-3, (first, second)
        assert bench.truth.max_current < max(*before, *after) + 1e-3, (first, second)
    assert not bench.events


@pytest.mark.parametrize("model", SMUS)
def test_the_relay_stays_closed_between_direct_currents(model):
    bench = Bench(model).open()
    bench.source.rest()
    double, states = bench.lab.doubles[model], set()
    apply = double.apply
    double.apply = lambda: (states.add(double.output), apply())
    for current in (0.5, -0.5, -0.01):
        bench.drive(current)
        bench.source.rest()
    assert states == {True}


@pytest.mark.parametrize("models", SOURCES)
@pytest.mark.parametrize("current", [0.5, -0.5])
def test_opening_ends_what_an_earlier_controller_left_on(models, current):
    bench = Bench(models).open()
    bench.drive(current)
    bench.rig.close()
    bench.new_rig(bench.cell.limits).open()
    assert bench.truth.current == 0
    assert (
        min(current, 0) - 1e-3 < bench.truth.min_current <= bench.truth.max_current < max(current, 0) + 1e-3
    )


def test_the_supply_and_the_load_are_never_on_at_once():
    bench = Bench(PAIR).open()
    ports, rewire, together = bench.lab.world.ports, bench.lab.world.rewire, set()
    bench.lab.world.rewire = lambda: (together.add(sum(bool(port.regulators) for port in ports)), rewire())
    for current in (0.5, -0.5, 0.5, 0.2, -1.0):
        bench.drive(current)
    assert together == {0, 1}


def test_the_supplys_timer_ends_a_charge_but_is_renewed_for_a_long_one():
    bench = Bench(PAIR, soc=0.1).open()
    bench.drive(0.01, seconds=40 * HOUR)
    for _ in range(39):
        bench.clock.sleep(HOUR)
        bench.rig.keep_alive()
    assert bench.source.read().current == pytest.approx(0.01, abs=5e-4)
    bench.clock.sleep(1.1 * HOUR)
    assert bench.truth.current == 0
    with pytest.raises(SwitchedOff, match="timer"):
        bench.source.read()


@pytest.mark.parametrize("models", SOURCES)
@pytest.mark.parametrize(
    ("current", "voltage"), [(0.1, 4.1), (-0.2, 3.0), (0.02, 4.3), (-0.02, 2.0), (0.0, 4.0), (math.nan, 4.0)]
)
def test_what_the_cell_cannot_take_is_refused_not_clipped(models, current, voltage):
    bench = Bench(models, cell="lir2032").open()
    with pytest.raises(SettingRefused, match="outside"):
        bench.source.drive(current, voltage, HOUR)
    assert bench.truth.min_current == bench.truth.max_current == 0


@pytest.mark.parametrize("model", SMUS)
def test_a_list_is_played_recorded_and_followed_by_rest(model):
    bench = Bench(model).open()
    playlist = square_wave(0.3)
    wait = bench.source.begin_playing(playlist)
    bench.clock.sleep(0.53)
    assert abs(bench.source.peek().current) == pytest.approx(0.3, rel=0.02)
    bench.clock.sleep(wait - 0.53)
    recording = bench.source.collect_recording()
    assert recording.current == pytest.approx(np.tile(playlist.levels, 10), abs=5e-3)
    assert recording.time == pytest.approx(0.01 * np.arange(100), rel=0.02)
    assert np.corrcoef(recording.voltage, recording.current)[0, 1] > 0.9
    assert not recording.clipped
    assert abs(bench.source.read().current) < 1e-7


@pytest.mark.parametrize(("model", "levels", "period"), [(SMUS[0], 2499, 2e-3), (SMUS[2], 39_002, 128e-6)])
def test_long_lists_fit_and_longer_ones_are_refused(model, levels, period):
    bench = Bench(model).open()
    playlist = Playlist(np.resize([0.1, -0.1], levels), period)
    assert len(bench.play(playlist).time) == levels
    with pytest.raises(SettingRefused, match="samples"):
        bench.source.begin_playing(replace(playlist, repeats=3))


@pytest.mark.parametrize("model", SMUS)
def test_a_list_that_meets_the_voltage_limit_is_held_there_and_flagged(model):
    bench = Bench(model, cell="lir2032", soc=1.0).open()
    assert bench.play(Playlist(np.full(100, 0.06), 0.5)).clipped
    assert bench.truth.max_voltage < bench.cell.limits.max_voltage + 1e-3


def test_the_dead_man_lives_on_heartbeats_and_switches_off_without_them():
    bench = Bench("keithley-2450", deadman=True).open()
    bench.drive(0.5)
    for _ in range(25):
        bench.clock.sleep(2)
        bench.rig.keep_alive()
    first, second = bench.source.read(), bench.source.read()
    assert first != second and second.current == pytest.approx(0.5, abs=1e-4)
    bench.clock.sleep(25)
    assert bench.truth.current == pytest.approx(0.5)
    bench.clock.sleep(10)
    assert bench.truth.current == 0
    with pytest.raises(SwitchedOff):
        bench.source.read()


def test_every_driver_works_through_pyvisa_and_tcp():
    models = "keithley-2450 keysight-b2900 hioki-im3590 keithley-dmm6500 watlow-f4t " + PAIR
    bench = Bench(models, clock=WallClock())
    with serve(bench.lab) as addresses:
        specs = [replace(spec, address=addresses[spec.name]) for spec in bench.specs]
        rig = Rig(specs, visa.connect, bench.clock, limits=bench.cell.limits)
        rig.open()
        for source in rig.sources.values():
            source.drive(-0.2, 3.0, HOUR)
            assert source.read().current == pytest.approx(-0.2, abs=1e-3)
            source.off()
        for player in rig.players.values():
            player.begin_playing(square_wave(0.1, seconds=0.2))
            assert np.abs(player.collect_recording().current) == pytest.approx(np.full(100, 0.1), abs=0.02)
        analyzer = rig.analyzers["hioki-im3590"]
        analyzer.begin_point(1e3, 0.05)
        assert analyzer.collect_point().impedance == pytest.approx(
            bench.lab.cell.impedance(np.array([1e3]))[0], rel=0.01
        )
        for thermometer in (rig.chambers | rig.thermometers).values():
            assert thermometer.temperature() == pytest.approx(25, abs=0.2)
        assert rig.make_safe() == []
        rig.close()
