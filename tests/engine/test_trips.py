import numpy as np
import pytest
from pytest import approx

from bench.engine.endings import Trip
from bench.engine.limits import FrozenMeter, Limits
from bench.errors import CellbenchError
from bench.storage.records import Flag
from tests.rehearsal import (
    at_time,
    bench_text,
    campaign_of,
    current_after,
    fault,
    go_on,
    plain_cell,
    protocol_text,
    rehearse,
)

CHARGE = protocol_text("charge: {current: 0.5 A, until: full}", "rest: 1 min", sample_every="1 s")
WARM_LIMITS = "max_temperature: 50 degC, min_charge_temperature: 5 degC"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def assert_tripped(done, words):
    assert (done.run.status, done.outcome.status) == ("tripped", "tripped")
    assert words in done.outcome.message
    assert done.outcome.message in [event.message for event in done.run.events]
    assert current_after(done.lab) == approx(0, abs=1e-4)


@pytest.mark.parametrize(("kind", "source"), [("smu", "smu"), ("supply-load", "load"), ("broadband", "smu")])
@pytest.mark.parametrize(("trouble", "words"), [("missing_cell", "missing"), ("reversed_cell", "reversed")])
def test_a_missing_or_reversed_cell_gets_no_current(path, kind, source, trouble, words):
    done = rehearse(path, CHARGE, bench_text(kind, **{source: fault(trouble, "0 s")}))
    assert_tripped(done, words)
    assert done.lab.cell.throughput_ah < 1e-3


@pytest.mark.parametrize("trouble", ["missing_cell", "open_sense", "frozen_reading", "switched_off"])
@pytest.mark.parametrize(("kind", "source"), [("smu", "smu"), ("supply-load", "load"), ("broadband", "smu")])
def test_trouble_under_load_trips_within_a_minute(path, kind, source, trouble):
    steps = protocol_text("discharge: {current: 0.5 A, until: empty}", "rest: 1 min", sample_every="1 s")
    done = rehearse(path, steps, bench_text(kind, **{source: fault(trouble, "5 min")}))
    assert_tripped(done, "")
    assert done.run.samples.time[-1] < 360


@pytest.mark.parametrize(
    "step",
    [
        "charge: {current: 0.1 A, until: full, sample_every: 1 h}",
        "sweep: {amplitude: 0.1 A, from: 0.01 Hz, to: 0.005 Hz, points: 3}",
    ],
)
def test_heat_trips_between_samples_and_during_a_long_sweep(path, step):
    bench = bench_text("broadband", probe=fault("hot_cell", "2 min"))
    done = rehearse(path, protocol_text(step), bench, plain_cell(limits=WARM_LIMITS))
    assert_tripped(done, "max_temperature")
    assert done.run.steps[0].end_time < 240
    assert done.run.steps[0].end_reason == "tripped"


def test_a_load_that_freezes_while_the_supply_charges_is_noticed(path):
    steps = protocol_text("charge: {current: 0.5 A, for: 2 min}", "rest: 10 s", sample_every="1 s")
    done = rehearse(path, steps, bench_text("supply-load", load=fault("frozen_reading", "1 min")))
    assert_tripped(done, "voltage is frozen")


def test_a_cold_cell_may_discharge_but_not_charge(path):
    steps = protocol_text("discharge: {current: 0.5 A, for: 1 min}", "charge: {current: 0.5 A, for: 1 min}")
    cell = plain_cell(limits=WARM_LIMITS, simulation="room_temperature: -5 degC")
    text = bench_text("broadband").replace('"watlow-f4t"', '"keithley-dmm6500"')
    done = rehearse(path, steps, text, cell)
    assert_tripped(done, "too cold to charge")
    assert done.run.steps[0].end_reason == "time"
    assert done.lab.cell.max_current < 1e-4


def test_more_charge_than_the_cell_can_hold_trips(path):
    steps = protocol_text("repeat: {times: 3, steps: [{charge: {current: 1C, for: 60 %}}]}")
    done = rehearse(path, steps, cell=plain_cell(soc=10, simulation="capacity: 10 Ah"))
    assert_tripped(done, "more than it can hold")
    assert done.lab.cell.charge_ah == approx(1.25, abs=0.01)


def test_the_reading_that_trips_is_stored_and_flagged(path):
    def overcharge(lab):
        lab.cell.soc = 1.05

    done = rehearse(path, protocol_text("rest: 1 h"), prepare=at_time(95, overcharge))
    assert_tripped(done, "max_voltage")
    flagged = done.run.samples.flags & Flag.BEYOND_LIMITS > 0
    assert np.array_equal(flagged, done.run.samples.voltage > 4.05)
    assert flagged[-1]


def test_the_cell_is_watched_during_a_slow_analyzer_point(path):
    def drain(lab):
        lab.cell.soc = -0.05

    steps = protocol_text("sweep: {amplitude: 10 mA, from: 2 mHz, to: 1 mHz, points: 2}")
    done = rehearse(path, steps, prepare=at_time(100, drain))
    assert_tripped(done, "min_voltage")
    assert done.run.samples.time[-1] < 115


@pytest.mark.parametrize(
    ("bench", "step"),
    [
        ("broadband", "prs: {amplitude: 0.9 A, from: 1 Hz, to: 100 Hz}"),
        ("smu", "prs: {amplitude: 0.9 A, from: 1 Hz, to: 10 Hz}"),
        ("smu", "sweep: {amplitude: 100 mA, from: 1 kHz, to: 1 Hz, points: 4}"),
    ],
)
def test_a_swing_beyond_the_limits_is_never_played(path, bench, step):
    done = rehearse(path, protocol_text(step, "rest: 1 s"), bench, plain_cell(soc=2, ohms=0.7))
    assert_tripped(done, "would swing")
    assert done.lab.cell.min_voltage > 2.95
    with pytest.raises(CellbenchError, match="--force"):
        go_on(path)
    assert [step.end_reason for step in go_on(path, skip=True).run.steps] == ["skipped", "time"]


def test_an_online_spectrum_that_would_swing_too_far_is_left_out(path):
    online = "online: {interval: 4 min, sweep: {amplitude: 100 mA, from: 1 kHz, to: 10 Hz, points: 3}}"
    steps = protocol_text(f"charge: {{current: 0.5 A, until: full, {online}}}")
    done = rehearse(path, steps, cell=plain_cell(soc=50, ohms=0.7))
    assert done.run.status == "completed"
    assert len(done.run.spectra) >= 2
    assert any("left out" in event.message for event in done.run.events)
    assert done.lab.cell.max_voltage < 4.05


@pytest.mark.parametrize(
    ("voltage", "current", "words"),
    [
        (np.nan, 0, "not a number"),
        (3.5, np.nan, "not a number"),
        (3.5, 1.03, "max_charge"),
        (3.5, -1.03, "max_disch"),
    ],
)
def test_limits_refuse(voltage, current, words):
    limits = Limits(campaign_of(CHARGE, "smu", plain_cell()).cell)
    with pytest.raises(Trip, match=words):
        limits.check_voltage(voltage)
        limits.check_current(current, 0.0)


def test_a_coarse_meter_on_a_plateau_is_frozen_only_once_much_charge_has_passed():
    meter = FrozenMeter(capacity_ah=1.0)
    for _ in range(30):
        meter.changed()
        for _ in range(100):
            meter.repeated(1e-4)
    with pytest.raises(Trip, match="frozen"):
        for _ in range(210):
            meter.repeated(1e-4)


def test_what_a_cell_loses_between_charges_does_not_add_up_to_a_trip(path):
    def self_discharge(lab):
        lab.cell.soc -= 0.1

    charge = "charge: {current: 1C, until: full}"
    cell = plain_cell(soc=0, ohms=0.001, simulation="capacity: 1.2 Ah")
    steps = protocol_text(charge, "rest: 2 min", charge)
    done = rehearse(path, steps, cell=cell, prepare=at_time(1.2 * 3600 + 60, self_discharge))
    assert done.outcome.status == "completed"
    assert sum(step.charge_ah for step in done.run.steps) == approx(1.32, abs=0.01)


def test_a_large_cell_of_high_resistance_is_not_taken_for_a_missing_one(path):
    done = rehearse(path, protocol_text("hold: {voltage: full, for: 5 s}"), cell=plain_cell(50, "50 Ah", 2))
    assert done.run.samples.current[-1] == approx(0.5 / 2, rel=0.01)
    assert done.outcome.status == "completed"


def test_a_cell_that_rests_at_its_limit_may_be_measured_gently(path):
    cell = plain_cell(soc=100).replace("4.05 V", "4.0 V")
    done = rehearse(path, protocol_text("sweep: {amplitude: 10 mA, frequencies: [1 kHz, 1 Hz]}"), cell=cell)
    assert done.run.spectra[0].impedance == approx([0.05, 0.05], rel=0.02)


def test_the_trial_of_a_waveform_does_not_itself_pass_a_limit(path):
    steps = protocol_text("prs: {amplitude: 0.9 A, from: 1 Hz, to: 50 Hz}")
    done = rehearse(path, steps, cell=plain_cell(soc=60, ohms=30))
    assert "would swing" in done.outcome.message
    assert 2.95 < done.lab.cell.min_voltage < done.lab.cell.max_voltage < 4.051


def test_settling_under_a_bias_is_not_taken_for_swing(path):
    cell = plain_cell(soc=90).replace("circuit: R0", "circuit: R0-p(R1,C1)")
    cell = cell.replace("R0: 0.05", "R0: 0.03, R1: 0.05, C1: 4")
    steps = protocol_text("prs: {amplitude: 50 mA, bias: 0.9 A, from: 5 Hz, to: 20 Hz}")
    assert rehearse(path, steps, cell=cell).run.steps[0].end_reason == "done"


def test_a_charge_goes_on_when_the_trial_of_an_online_waveform_meets_the_limit(path):
    online = "online: {interval: 5 s, prs: {amplitude: 0.4 A, from: 5 Hz, to: 50 Hz}}"
    steps = protocol_text(f"charge: {{current: 0.5 A, until: full, {online}}}")
    done = rehearse(path, steps, cell=plain_cell(soc=97.2).replace("4.05 V", "4.0 V"))
    assert "left out" in done.run.events.where(kind="warning")[0].message
    assert done.run.steps[0].end_time == approx(0.003 * 3600 / 0.5, abs=6)  # or one pair of trials later
