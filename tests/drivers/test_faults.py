"""The drivers under the doubles' faults."""

import math
from contextlib import suppress

import numpy as np
import pytest

from instruments.errors import (
    BadReading,
    MeasurementLost,
    PowerCycled,
    SettingRefused,
    SwitchedOff,
    Unreachable,
    WrongInstrument,
)
from instruments.rig import Rig
from instruments.sim.settings import Flaws, RandomFaults
from instruments.transport import InstrumentSpec
from tests.drivers.benches import PAIR, SMUS, SOURCES, Bench, square_wave

REPLY_FAULTS = ["late_reply", "split_reply", "garbled_reply", "missing_reply"]
ANALYZER, CHAMBER, THERMOMETER = "hioki-im3590", "watlow-f4t", "keithley-dmm6500"
DRIVING = [
    *((model, model, 0.5) for model in ("keithley-2450", "keysight-b2900")),
    (PAIR, "rigol-dp832", 0.5),
    (PAIR, "rigol-dl3021", -0.5),
]


def driving(models, current):
    bench = Bench(models).open()
    bench.drive(current)
    bench.truth.forget_extremes()
    return bench


@pytest.mark.parametrize(
    ("fault", "seconds"), [*((each, None) for each in REPLY_FAULTS), ("dropped_link", 30)]
)
@pytest.mark.parametrize(("models", "victim", "current"), DRIVING)
def test_a_link_fault_is_ridden_out_with_the_current_flowing(models, victim, current, fault, seconds):
    bench = driving(models, current)
    bench.lab.inject(victim, fault, seconds)
    reading = bench.source.read()
    assert reading == (pytest.approx(bench.truth.voltage, abs=2e-3), pytest.approx(current, abs=1e-3), False)
    assert bench.truth.min_current == pytest.approx(bench.truth.max_current)
    assert len(bench.events) == 1 and bench.events[0].startswith(f"{victim}: link restored")


@pytest.mark.parametrize(
    "then", [lambda b: b.source.read(), lambda b: b.drive(b.current / 2)], ids=["read", "drive"]
)
@pytest.mark.parametrize(("fault", "error"), [("power_cycle", PowerCycled), ("switched_off", SwitchedOff)])
@pytest.mark.parametrize(("models", "victim", "current"), DRIVING)
def test_an_output_that_went_off_stays_off_until_asked_again(models, victim, current, fault, error, then):
    bench = driving(models, current)
    bench.current = current
    bench.lab.inject(victim, fault)
    bench.truth.forget_extremes()
    with pytest.raises(error, match=victim):
        then(bench)
    assert bench.truth.current == 0
    assert -1e-3 < bench.truth.min_current <= bench.truth.max_current < 1e-3
    bench.drive(current)
    assert bench.source.read().current == pytest.approx(current, abs=1e-3)


@pytest.mark.parametrize("model", SMUS)
def test_lost_settings_are_noticed_where_the_link_stays_up(model):
    bench = driving(model, 0.5)
    bench.lab.doubles[model].reset()
    bench.lab.doubles[model].apply()
    with pytest.raises(PowerCycled):
        bench.source.read()
    assert bench.truth.current == 0


def test_a_b2900_switched_off_between_the_two_queries_of_a_reading_is_no_overflow():
    bench = driving("keysight-b2900", 0.5)
    double = bench.lab.doubles["keysight-b2900"]
    receive = double.receive
    double.receive = lambda data, now: (data.startswith(b":MEAS") and double.switch_off(), receive(data, now))
    with pytest.raises(SwitchedOff):
        bench.source.read()


@pytest.mark.parametrize("fault", ["dropped_link", "power_cycle"])
@pytest.mark.parametrize(("models", "victim", "current"), DRIVING)
def test_an_instrument_that_stayed_away_works_once_it_is_back(models, victim, current, fault):
    bench = driving(models, current)
    bench.lab.inject(victim, fault, 100)
    with pytest.raises(Unreachable):
        bench.source.read()
    bench.clock.sleep(100)
    bench.source.rest()
    assert abs(bench.truth.current) < 1e-6
    assert bench.source.read().voltage == pytest.approx(bench.truth.voltage, abs=1e-3)


@pytest.mark.parametrize("looks", [False, True])
@pytest.mark.parametrize(("fault", "error"), [("power_cycle", PowerCycled), ("switched_off", SwitchedOff)])
@pytest.mark.parametrize("at", [0.3, 0.95])
@pytest.mark.parametrize("model", ["keithley-2450", "keysight-b2900"])
def test_so_does_one_that_went_off_during_a_list(model, at, fault, error, looks):
    bench = Bench(model).open()
    bench.source.begin_playing(square_wave(0.3))
    bench.clock.sleep(at)
    bench.lab.inject(model, fault)
    bench.clock.sleep(1 - at + 0.1)
    with pytest.raises(error):
        if looks:
            bench.source.peek()
        bench.source.collect_recording()
    assert not bench.lab.doubles[model].output


@pytest.mark.parametrize("model", SMUS)
def test_a_full_buffer_gives_a_short_recording(model):
    bench = Bench(model).open()
    bench.lab.inject(model, "full_buffer")
    assert len(bench.play(square_wave(0.3)).time) == 50


@pytest.mark.parametrize("model", ["keithley-2450", "keysight-b2900"])
@pytest.mark.parametrize("seed", range(2))
def test_faults_at_any_moment_spoil_no_recording_and_pass_no_wrong_current(model, seed):
    faults = RandomFaults((*REPLY_FAULTS, "dropped_link"), mean_interval=4.0)
    bench, played = Bench(model, flaws={model: Flaws(random_faults=faults)}, seed=seed), 0
    for _ in range(15):
        with suppress(Unreachable, SwitchedOff):
            bench.drive(0.2)
            recording = bench.play(square_wave(0.1, seconds=0.3))
            assert np.abs(recording.current) == pytest.approx(np.full(100, 0.1), abs=0.01)
            played += 1
    assert played > 7
    assert bench.truth.min_current > -0.101 and bench.truth.max_current < 0.201


@pytest.mark.parametrize("fault", [*REPLY_FAULTS, "dropped_link", "power_cycle", "frozen_reading"])
def test_a_lost_point_is_never_replaced_by_the_one_before(fault):
    bench = Bench(ANALYZER).open()
    analyzer = bench.rig.analyzers[ANALYZER]

    def measure(frequency, fault=None):
        seconds = analyzer.begin_point(frequency, 0.05)
        if fault:
            bench.lab.inject(ANALYZER, fault, 0.5 if fault == "frozen_reading" else None)
        bench.clock.sleep(seconds)
        return analyzer.collect_point()

    measure(1000)
    with pytest.raises(MeasurementLost):
        measure(10, fault)
    bench.clock.sleep(1)
    assert measure(10) == (10, pytest.approx(bench.truth.impedance(np.array([10.0]))[0], rel=2e-3))


def test_an_open_lead_is_a_bad_reading():
    bench = Bench(f"{ANALYZER} {THERMOMETER}").open()
    for name in bench.names:
        bench.lab.inject(name, "open_sense")
    bench.rig.analyzers[ANALYZER].begin_point(100, 0.05)
    for read in (
        bench.rig.analyzers[ANALYZER].collect_point,
        bench.rig.thermometers[THERMOMETER].temperature,
    ):
        with pytest.raises(BadReading, match="leads"):
            read()


@pytest.mark.parametrize("name", [CHAMBER, THERMOMETER])
def test_a_thermometer_that_lost_its_settings_still_gives_celsius(name):
    bench = Bench(name).open()
    bench.lab.doubles[name].reset()
    assert (bench.rig.chambers | bench.rig.thermometers)[name].temperature() == pytest.approx(25, abs=0.1)
    assert "settings were lost" in bench.events[0]


def test_the_chamber_is_cooled_only_when_asked_and_never_set_beyond_the_cell():
    bench = Bench(CHAMBER).open()
    chamber, air = bench.rig.chambers[CHAMBER], bench.lab.cell.air
    chamber.set_temperature(40)
    for celsius in (bench.cell.limits.max_temperature + 1, -100, math.nan):
        with pytest.raises(SettingRefused):
            chamber.set_temperature(celsius)
    assert bench.rig.make_safe(cool=False) == [] and air.target == 40
    assert bench.rig.make_safe() == [] and air.target == 25


@pytest.mark.parametrize("models", SOURCES)
@pytest.mark.parametrize("state", ["fresh from power-on", "charging", "discharging"])
def test_a_stranger_makes_any_state_safe_without_limits(models, state):
    bench = Bench(models)
    if "charging" in state:
        bench.open().drive(0.5 if state == "charging" else -0.5)
        bench.rig.close()
    assert bench.new_rig().make_safe() == []
    assert not any(port.regulators for port in bench.lab.world.ports)


@pytest.mark.parametrize("model", SMUS)
def test_making_safe_stops_a_list(model):
    bench = Bench(model).open()
    bench.source.begin_playing(square_wave(0.3, seconds=30))
    bench.rig.close()
    assert bench.new_rig().make_safe() == []
    assert bench.clock.now() < 2 and bench.truth.current == 0


def test_dead_instruments_hold_up_no_other_and_are_named():
    dead = ["keithley-2460", "keysight-b2900", "rigol-dp832", ANALYZER, CHAMBER]
    bench = Bench(" ".join([*dead, "keithley-2450"])).open()
    bench.rig.sources["keithley-2450"].drive(-1.0, 3.0, 60)
    for name in dead:
        bench.lab.inject(name, "power_cycle", 1000)
    before = bench.truth.charge_ah
    doubts = bench.rig.make_safe()
    assert sorted(doubt.split()[0] for doubt in doubts) == sorted(dead)
    seconds_at_one_ampere = (before - bench.truth.charge_ah) * 3600
    assert seconds_at_one_ampere < 2


@pytest.mark.parametrize(("models", "victim", "current"), DRIVING)
def test_an_instrument_that_hears_but_does_not_answer_is_switched_off_all_the_same(models, victim, current):
    bench = driving(models, current)
    bench.rig.close()
    bench.lab.inject(victim, "missing_reply", 1000)
    assert len(bench.new_rig().make_safe()) == 1
    assert bench.truth.current == 0


def test_making_safe_leaves_another_instrument_at_the_address_alone():
    bench = driving("keithley-2460", 0.5)
    bench.rig.close()
    wrong = InstrumentSpec("mine", "keithley-2450", "SIM::there")
    (doubt,) = Rig([wrong], lambda _: bench.lab.connect(bench.specs[0]), bench.clock).make_safe()
    assert "MODEL 2460" in doubt and bench.truth.current == pytest.approx(0.5)


@pytest.mark.parametrize("model", [*SMUS, *PAIR.split(), ANALYZER, CHAMBER, THERMOMETER])
def test_the_wrong_instrument_at_an_address_is_refused_quickly(model):
    bench = Bench("keithley-2450" if model == THERMOMETER else THERMOMETER)
    wrong = InstrumentSpec("mine", model, "SIM::there")
    rig = Rig([wrong], lambda _: bench.lab.connect(bench.specs[0]), bench.clock)
    with pytest.raises(Unreachable if model == CHAMBER else WrongInstrument, match="SIM::there"):
        rig.open()
    assert bench.clock.now() < 5
