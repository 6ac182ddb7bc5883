"""The plain cell's voltage is 3 V + SOC x 1 V + I x 50 mOhm, and it holds 1 Ah."""

import math

import numpy as np
import pytest
from pytest import approx

from bench.storage.records import Flag
from tests.rehearsal import current_after, plain_cell, protocol_text, rehearse

BENCHES = ["smu", "supply-load", "broadband"]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.mark.parametrize("bench", BENCHES)
def test_charge_hold_and_discharge_follow_the_algebra(path, bench):
    steps = protocol_text(
        "charge: {current: 0.5 A, until: full}",
        "hold: {voltage: full, until: 50 mA}",
        "discharge: {current: 0.5 A, until: 3.5 V}",
        sample_every="2 s",
    )
    done = rehearse(path, steps, bench)
    charge, hold, discharge = done.run.steps
    assert [step.end_reason for step in done.run.steps] == ["voltage", "current", "voltage"]
    assert charge.charge_ah == approx(0.475, abs=0.006)
    assert charge.charge_wh == approx(charge.charge_ah * (3.525 + 4.0) / 2, rel=2e-3)
    assert charge.charge_ah + hold.charge_ah == approx(0.4975, abs=0.002)
    assert discharge.discharge_ah == approx(0.9975 - 0.525, abs=0.003)
    assert done.lab.cell.max_voltage < 4.005
    assert current_after(done.lab) == approx(0, abs=1e-4)


def test_a_hold_decays_with_the_cells_time_constant(path):
    steps = protocol_text("hold: {voltage: 3.52 V, until: 40 mA}", sample_every="1 s")
    (hold,) = rehearse(path, steps).run.steps
    assert hold.end_time - hold.start_time == approx(0.05 * 3600 * math.log(0.4 / 0.04), rel=0.02)


def test_amounts_end_a_step_between_samples(path):
    steps = protocol_text(
        "discharge: {current: 1C, for: 95 s}",
        "charge: {current: 0.7 A, for: 33 mAh}",
        "discharge: {current: 0.9 A, for: 10 %, until: 3.1 V}",
        sample_every="1 min",
    )
    done = rehearse(path, steps)
    timed, by_charge, by_share = done.run.steps
    assert [step.end_reason for step in done.run.steps] == ["time", "charge", "charge"]
    times = done.run.step(0).samples.time
    assert times - times[0] == approx([0, 60, 95], abs=1e-3)
    assert (by_charge.charge_ah, by_share.discharge_ah) == approx((0.033, 0.1), rel=1e-4)
    assert done.lab.cell.charge_ah == approx(0.033 - 0.1 - timed.discharge_ah, abs=2e-4)


def test_state_of_charge_is_known_once_the_cell_has_been_full(path):
    steps = protocol_text("charge: {current: 0.2 A, until: full}", "discharge: {current: 1C, until: 70 %}")
    run = rehearse(path, steps, cell=plain_cell(soc=90)).run
    assert np.isnan(run.step(0).samples.soc[:-1]).all()
    assert run.steps[1].end_reason == "soc"
    assert run.steps[1].discharge_ah == approx(0.3, rel=1e-3)
    assert run.samples.soc[-1] == approx(0.7, abs=1e-4)


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize(
    "step", ["charge: {current: 1C, until: 3.4 V}", "discharge: {current: 1C, until: 3.6 V}"]
)
def test_a_step_whose_end_is_met_passes_no_current(path, bench, step):
    done = rehearse(path, protocol_text(step), bench)
    assert done.run.steps[0].end_reason == "already_met"
    assert len(done.run.samples) == 1
    assert max(done.lab.cell.max_current, -done.lab.cell.min_current) < 2e-4


def test_a_timed_charge_stops_at_full_and_says_so(path):
    done = rehearse(path, protocol_text("charge: {current: 1C, for: 50 min}"))
    assert done.run.steps[0].end_reason == "voltage"
    assert done.lab.cell.max_voltage < 4.002
    assert any("was full before" in event.message for event in done.run.events)


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.parametrize(("kind", "watts"), [("charge", 2.0), ("discharge", -2.0)])
def test_power_is_held(path, bench, kind, watts):
    run = rehearse(path, protocol_text(f"{kind}: {{power: 2 W, for: 20 min}}"), bench).run
    assert run.samples.voltage * run.samples.current == approx(watts, rel=0.008)
    assert run.steps[0].charge_wh - run.steps[0].discharge_wh == approx(watts / 3, rel=3e-3)


def test_sampling_does_not_drift(path):
    times = rehearse(path, protocol_text("rest: 10 min", sample_every="0.3 s")).run.samples.time
    assert times - times[0] == approx(0.3 * np.arange(2001), abs=1e-6)


def test_a_rest_can_end_on_a_voltage(path):
    cell = plain_cell().replace("circuit: R0", "circuit: p(R0,C0)").replace("R0: 0.05", "R0: 0.05, C0: 1000")
    steps = protocol_text(
        "discharge: {current: 1C, for: 6 min}", "rest: {for: 1 h, until: 3.39 V}", sample_every="1 s"
    )
    rest = rehearse(path, steps, cell=cell).run.steps[1]
    assert rest.end_reason == "voltage"
    assert rest.end_time - rest.start_time == approx(50 * math.log(0.05 / 0.01), abs=4)


@pytest.mark.parametrize(("soc", "signs"), [(100, [-1, 1]), (90, [1, -1, 1])])
def test_ocv_goes_down_and_up_from_full(path, soc, signs):
    run = rehearse(path, protocol_text("ocv: {current: C/5}"), cell=plain_cell(soc, ohms=0.01)).run
    direction = np.sign(run.samples.current[np.abs(run.samples.current) > 0.1])
    assert list(direction[np.r_[True, np.diff(direction) != 0]]) == signs
    assert run.steps[0].discharge_ah == approx(0.997, abs=0.003)


def test_a_soak_begins_when_the_air_has_arrived(path):
    run = rehearse(path, protocol_text("temperature: {set: 40 degC, soak: 10 min}"), "broadband").run
    # The double's air lags by 180 s, and must come within 0.5 K of a 15 K step.
    assert run.steps[0].end_time - run.steps[0].start_time == approx(180 * math.log(30) + 600, abs=45)
    assert run.samples.temperature[-1] == approx(40, abs=0.3)


def test_the_chamber_is_left_at_room_temperature(path):
    done = rehearse(path, protocol_text("temperature: {set: 40 degC}"), "broadband")
    current_after(done.lab, 3600)
    assert done.lab.cell.temperature == approx(25, abs=0.1)


@pytest.mark.parametrize(
    ("bench", "step"),
    [
        ("smu", "sweep: {amplitude: 50 mA, from: 1 kHz, to: 1 Hz, points: 7}"),
        ("supply-load", "sweep: {amplitude: 50 mA, bias: -200 mA, from: 1 kHz, to: 1 Hz, points: 7}"),
        ("smu", "prs: {amplitude: 0.5 A, from: 0.5 Hz, to: 20 Hz}"),
        ("broadband", "sweep: {amplitude: 0.5 A, bias: 0.2 A, from: 1 kHz, to: 1 Hz, points: 7}"),
        ("broadband", "prs: {amplitude: 0.5 A, from: 1 Hz, to: 1 kHz}"),
        ("broadband", "chirp: {amplitude: 0.5 A, from: 1 Hz, to: 1 kHz}"),
    ],
)
def test_every_way_of_measuring_finds_the_resistor(path, bench, step):
    done = rehearse(path, protocol_text(step, sample_every="1 s"), bench)
    (spectrum,) = done.run.spectra
    assert (done.run.steps[0].end_reason, spectrum.usable, spectrum.step) == ("done", True, 0)
    assert spectrum.impedance == approx(0.05, rel=0.03)
    assert spectrum.voltage == approx(3.5, abs=0.02)
    assert (np.diff(done.run.samples.time) >= 0).all()
    counted = done.run.steps[0].charge_ah - done.run.steps[0].discharge_ah
    assert counted == approx(done.lab.cell.charge_ah, abs=1e-4)


@pytest.mark.parametrize(
    ("bench", "measurement"),
    [
        ("smu", "sweep: {amplitude: 20 mA, from: 1 kHz, to: 0.2 Hz, points: 8}"),
        ("broadband", "prs: {amplitude: 0.3 A, from: 2 Hz, to: 200 Hz}"),
    ],
)
def test_online_spectra_are_tagged_and_sampling_goes_on(path, bench, measurement):
    steps = protocol_text(
        "charge: {current: 0.1 A, until: full}",
        f"discharge: {{current: 0.5 A, for: 35 min, online: {{interval: 10 min, {measurement}}}}}",
        sample_every="2 s",
    )
    done = rehearse(path, steps, bench, plain_cell(soc=99))
    spectra, samples = done.run.spectra, done.run.step(1).samples
    assert [spectrum.soc for spectrum in spectra] == approx(1 - np.arange(1, 4) / 12, abs=0.003)
    assert [spectrum.current for spectrum in spectra] == [-0.5] * 3
    assert all(spectrum.impedance == approx(0.05, rel=0.03) for spectrum in spectra)
    assert np.diff(samples.time).max() < 4
    assert 0 < np.count_nonzero(samples.flags & Flag.EXCITED) < 0.1 * len(samples)
    assert done.run.steps[1].discharge_ah == approx(0.5 * 35 / 60, rel=2e-3)


def test_loops_run_in_order_and_count_cycles(path):
    steps = protocol_text(
        "for_each: {name: t, in: [1 s, 2 s], steps: [{rest: {for: $t, label: outer}}]}",
        "cycle: {times: 5, steps: [{rest: 1 s}, {rest: {for: 3 s, label: rare, every: 2}}]}",
        "repeat: {times: 2, steps: [{cycle: {times: 1, steps: [Rest for 1 second]}}]}",
        "rest: 1 s",
    )
    run = rehearse(path, steps).run
    assert [step.settings["end"]["seconds"] for step in run.label("outer").steps] == [1, 2]
    assert [step.cycle for step in run.label("rare").steps] == [1, 2, 4]
    assert [step.cycle for step in run.steps if not step.label] == [1, 2, 3, 4, 5, 6, 7, 0]


def test_cycling_ends_when_the_capacity_has_faded(path):
    cycle = (
        "cycle: {times: 1000000000, until_capacity: 90 %, steps: [{charge: {current: 1C, until: full}},"
        " {discharge: {current: 1C, until: empty}}, {ocv: {current: 1C, every: 100}}]}"
    )
    cell = plain_cell(ohms=0.005, simulation="aging: {capacity_fade: 3 %}")
    run = rehearse(path, protocol_text(cycle, sample_every="1 min"), cell=cell).run
    capacities = [step.discharge_ah for step in run.steps if step.kind == "discharge"]
    assert run.status == "completed"
    assert capacities[-1] <= 0.9 * capacities[0] < capacities[-2]


def test_the_same_seed_gives_the_same_run(tmp_path):
    steps = protocol_text(
        "charge: {current: 1C, for: 1 min}", "prs: {amplitude: 0.5 A, from: 5 Hz, to: 50 Hz}"
    )
    first, again, other = (
        rehearse(tmp_path / f"{name}.h5", steps, "broadband", seed=seed).run
        for name, seed in (("first", 7), ("again", 7), ("other", 8))
    )
    assert np.array_equal(first.samples.voltage, again.samples.voltage)
    assert np.array_equal(first.spectra[0].impedance, again.spectra[0].impedance)
    assert not np.array_equal(first.samples.voltage, other.samples.voltage)


def test_an_ocv_run_starts_from_full_even_after_a_fast_charge(path):
    steps = protocol_text("charge: {current: 1C, until: full}", "ocv: {current: C/2}", sample_every="1 min")
    _, ocv = rehearse(path, steps, cell=plain_cell(soc=70, ohms=0.2)).run.steps
    assert ocv.discharge_ah == approx(1 - 2 * 0.5 * 0.2, abs=1e-3)


def test_an_end_is_found_on_time_between_seldom_samples(path):
    ends = ("discharge: {current: 1C, until: empty}", "hold: {voltage: empty, until: C/10}")
    done = rehearse(path, protocol_text(*ends, sample_every="10 min"), cell=plain_cell(soc=3, ohms=0.01))
    seconds = [np.ptp(done.run.step(index).samples.time) for index in (0, 1)]
    assert seconds == approx([0.02 * 3600, 0.01 * 3600 * math.log(10)], abs=0.6)
    assert len(done.run.samples) == 4


def test_the_charge_between_a_sample_and_an_online_waveform_is_counted(path):
    online = "online: {interval: 19 s, prs: {amplitude: 0.1 A, from: 10 Hz, to: 100 Hz}}"
    done = rehearse(path, protocol_text(f"discharge: {{current: 0.9 A, for: 30 s, {online}}}"), "broadband")
    assert len(done.run.spectra) == 1
    assert done.lab.cell.charge_ah == approx(-0.9 * 30 / 3600, rel=0.02)


def test_a_hold_makes_the_state_of_charge_known_from_above_too(path):
    steps = protocol_text("hold: {voltage: full, until: C/20}", "discharge: {current: 1C, until: 98 %}")
    cell = plain_cell(soc=100).replace("[3.0, 4.0]", "[3.0, 4.003]")
    assert rehearse(path, steps, cell=cell).run.steps[1].discharge_ah == approx(0.02, rel=1e-3)


def test_a_hold_counts_its_way_to_a_state_of_charge(path):
    steps = protocol_text("discharge: {current: C/10, until: empty}", "hold: {voltage: full, until: 20 %}")
    _, hold = rehearse(path, steps, cell=plain_cell(soc=0, ohms=0.9)).run.steps
    assert (hold.end_reason, hold.charge_ah) == ("soc", approx(0.2, rel=1e-3))
