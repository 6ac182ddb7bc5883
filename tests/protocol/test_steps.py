import numpy as np
import pytest

from bench.analysis.requests import Estimate
from bench.protocol.steps import End

EXAMPLE = """\
name: example
parameters: {cycles: 20}
sample_every: 1 s
steps:
  - temperature: {set: 25 degC, soak: 30 min}
  - charge: {current: C/2, until: full}
  - hold: {voltage: full, until: C/50}
  - rest: 1 h
  - ocv: {current: C/26}
  - repeat:
      times: 9
      steps:
        - discharge: {current: 1C, for: 10 %}
        - rest: 1 min
        - prs: {amplitude: 1.35 A, from: 0.2 Hz, to: 3.5 kHz}
  - sweep:
      amplitude: 50 mA
      bias: 200 mA
      from: 10 kHz
      to: 0.1 Hz
      per_decade: 10
      estimate: [kk, {fit: {circuit: randles-sei, method: arcs}}]
  - cycle:
      times: $cycles
      until_capacity: 80 %
      steps:
        - charge: {current: 1C, until: 4.2 V}
        - sweep: {amplitude: 20 mA, from: 3 kHz, to: 12 Hz, points: 25, every: 10}
        - Discharge at 1C until 3.0 V
"""
FULL = "charge: {current: 1 A, until: full}"


def test_a_protocol_with_every_kind_of_step(load):
    climate, charge, hold, rest, ocv, repeat, sweep, cycle = load(EXAMPLE, cycles=5).protocol.steps
    assert (climate.chamber, climate.celsius, climate.soak_seconds) == ("chamber", 25, 1800)
    assert (charge.current, charge.end, charge.where) == (1.0, End(voltage=4.2), "p.yaml:6")
    assert (hold.voltage, hold.end, hold.max_current) == (4.2, End(current=0.04), 2.0)
    assert rest.end == End(seconds=3600)
    assert ocv.current == pytest.approx(2 / 26)
    discharge, _, prs = repeat.body(9)
    assert (repeat.passes, discharge.current, discharge.end) == (9, -2.0, End(charge_ah=0.2))
    assert (prs.instrument, prs.by_analyzer, prs.low, prs.high) == ("smu", False, 0.2, 3500)
    assert (sweep.instrument, sweep.by_analyzer, sweep.source, sweep.bias) == ("analyzer", True, "smu", 0.2)
    assert sweep.frequencies == pytest.approx(np.logspace(4, -1, 51))
    assert sweep.estimates == (Estimate("kk"), Estimate("fit", {"circuit": "randles-sei", "method": "arcs"}))
    assert (cycle.passes, cycle.until_capacity) == (5, 0.8)
    assert [n for n in range(1, 25) if cycle.body(n)[1].runs_on(n)] == [1, 10, 20]


@pytest.mark.parametrize(
    ("sentence", "mapping"),
    [
        (
            "Discharge at C/10 for 10 hours or until 3.3 V",
            "discharge: {current: 0.2 A, for: 10 h, until: 3.3 V}",
        ),
        ("Charge at 200mA until > 4.1V", "charge: {current: 0.2 A, until: 4.1 V}"),
        ("Charge at 0.5 C for 45 m", "charge: {current: 1 A, for: 45 min}"),
        ("Discharge at 500 mW until <3 V", "discharge: {power: 0.5 W, until: empty}"),
        ("Hold at 4100 mV until 50 mA", "hold: {voltage: 4.1 V, until: 0.05 A}"),
        ("Hold at 4.2 V for 20 sec or until C/50", "hold: {voltage: full, for: 20 s, until: 40 mA}"),
        ("Hold at 1 A for 1 hr", "discharge: {current: 1 A, for: 1 h}"),
        ("Hold at -1 A for 1 hr", "charge: {current: 1 A, for: 1 h}"),
        ("Rest for 1e1 minutes (2 second period)", "rest: {for: 600 s, sample_every: 2 s}"),
        ("Rest for 1 hour or until 3.5 V", "rest: {for: 1 h, until: 3.5 V}"),
    ],
)
def test_a_pybamm_sentence_is_the_step_that_it_says(step, sentence, mapping):
    assert step(sentence) == step(mapping)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("charge: {current: 1 A}", "can never end; add `until: full`"),
        ("charge: {until: full}", "exactly one"),
        ("charge: {current: 1 A, power: 2 W, until: full}", "exactly one"),
        ("charge: {current: 1 A, until: 4.3 V}", "from 2.9 V to 4.25 V"),
        ("charge: {current: 1 A, until: empty}", "use `discharge`"),
        ("charge: {current: 1 A, until: C/50}", "then `hold`"),
        ("charge: {current: 1 A, until: 4,2 V}", "as in 4.2 V"),
        ("charge: {current: 1 A, until: ful}", "full or empty"),
        ("charge: {current: 1, until: full}", "1 A"),
        ("charge: {curent: 1 A, until: full}", "did you mean `current`?"),
        ("charge: {current:1 A, until: full}", "space after the colon"),
        ("charge: {current: 1 A, current: 2 A, until: full}", "repeated"),
        ("charge: {current: 2.1 A, until: full}", "max_charge_current, 2 A; use at most 2 A"),
        ("charge: {current: 0 A, until: full}", "above zero"),
        ("charge: {current: 1 nA, until: full}", "at least 1 uA"),
        ("charge: {current: 1 A, until: 50 %}", "not known before the cell has been full or empty"),
        ("charge: 1 A", "takes keys and values"),
        ("discharge: {current: -1 A, until: empty}", "no sign"),
        ("discharge: {current: 3.5 A, until: empty}", "beyond smu; use at most 3 A"),
        ("discharge: {power: 10 W, until: empty}", "3.333 A is beyond smu"),
        ("discharge: {current: 1 A, until: full}", "use `charge`"),
        ("discharge: {current: 1 A, until: 2 V}", "outside the cell's limits"),
        ("discharge: {current: 1 A, for: 3 V}", "30 min"),
        ("hold: {voltage: full}", "can never end"),
        ("hold: {voltage: 4.4 V, until: C/50}", "outside the cell's limits"),
        ("hold: {voltage: full, until: 4.1 V}", "never changes"),
        ("hold: {voltage: full, until: 0 A}", "never quite reaches zero"),
        ("hold: {voltage: full, until: 10 nA}", "can resolve"),
        ("hold: {voltage: full, until: 1 A, current: 1 A}", "met at once"),
        ("hold: {voltage: full, until: C/50, current: 2.5 A}", "either way"),
        ("rest: 10", "10 min"),
        ("rest: .nan", "30 min"),
        ("rest: {until: 3.5 V}", "lacks `for`"),
        ("rest: {for: 1 s, every: 2}", "none around this"),
        ("rest: {for: 1 s, sample_every: 1 ms}", "0.05 s or more"),
        ("rest: {for: 1 s, using: analyzer}", "choose from smu"),
        ("rest: {for: 1 s, estimate: [fit]}", "does not work on a rest step"),
        ("rest: {for: $long}", "declare it under `parameters`"),
        ("rest: !!python/name:os.getcwd 1 s", "remove it"),
        ("ocv: {current: 1.2C}", "max_charge_current"),
        ("temperature: 55 degC", "at most 50 degC"),
        ("temperature: {set: -100 degC}", "-70 to 180 degC"),
        ("sweep: {amplitude: 10 mA, from: 1 kHz}", "add `from` and `to`"),
        ("sweep: {amplitude: 10 mA, from: 1 kHz, to: 1 Hz, points: 1000000}", "1 to 2,000"),
        ("sweep: {amplitude: 10 mA, from: 1 kHz, to: 1 Hz, per_decade: 900}", "use 666"),
        ("sweep: {amplitude: 10 mA, from: 1 kHz, to: 1 Hz, points: 9, per_decade: 3}", "keep one"),
        ("sweep: {amplitude: 10 mA, from: 1 MHz, to: 1 Hz, using: analyzer}", "1 mHz to 200 kHz"),
        ("sweep: {amplitude: 1 A, from: 1 kHz, to: 1 Hz, using: analyzer}", "to 141.4 mA"),
        ("prs: {amplitude: 1 A, bias: 1.5 A, from: 1 Hz, to: 1 kHz}", "use at most 500 mA"),
        ("prs: {amplitude: 1 A, bias: -2.5 A, from: 1 Hz, to: 1 kHz}", "nearest that works is 500 mA"),
        ("repeat: {times: 0, steps: [rest: 1 s]}", "from 1 to"),
        ("repeat: {times: 2.5, steps: [rest: 1 s]}", "whole number"),
        ("repeat: {times: 2, steps: []}", "at least one step"),
        ("cycle: {times: 9, until_capacity: 80 %, steps: [rest: 1 s]}", "add a `discharge`"),
        ("cycle: {times: 2, steps: [cycle: {times: 2, steps: [rest: 1 s]}]}", "`repeat`"),
        ("for_each: {name: i, in: [0,5 A], steps: [Charge at $i for 1 s]}", "as in 0.5 A"),
        ("chrage: {current: 1 A, until: full}", "did you mean `charge`?"),
        ("{charge: null, current: 1 A}", "indent it further"),
        ("Discharge at 2 Ohm for 1 hour", "fixed resistance"),
        ("Charge at 4.2 V for 1 hour", "Hold at 4.2 V"),
        ("Charge at 1 A until < 4.1 V", "moves away"),
        ("Charge at 1 A", "can never end"),
        ("Wait a bit", "Rest for 10 minutes"),
    ],
)
def test_a_wrong_step_gets_one_error_with_its_line_and_cure(errors, text, cure):
    (error,) = errors(["rest: 1 s", text])
    assert error.startswith("p.yaml:3: ")
    assert cure in error


def test_a_sweep_goes_to_an_analyzer_that_can_do_it_and_else_to_a_player(step):
    band = "from: 1 kHz, to: 1 Hz"
    assert step(f"sweep: {{amplitude: 0.1 A, {band}}}").instrument == "analyzer"
    assert step(f"sweep: {{amplitude: 1 A, {band}}}").instrument == "smu"
    assert step(f"sweep: {{amplitude: 0.1 A, {band}, using: smu}}").instrument == "smu"
    assert step(f"sweep: {{amplitude: 1 mA, {band}}}", bench="via").instrument == "via"
    assert step(f"sweep: {{amplitude: 9 mA, {band}}}", bench="via").instrument == "analyzer"


@pytest.mark.parametrize("kind", ["prs", "chirp"])
def test_a_supply_and_a_load_play_no_waveform(errors, kind):
    (error,) = errors([f"{kind}: {{amplitude: 0.1 A, from: 0.1 Hz, to: 1 Hz}}"], bench="supply-load")
    assert "too slow" in error


def test_the_nearest_design_that_is_suggested_works(errors, step):
    current, band = sorted(errors(["prs: {amplitude: 1.35 A, from: 0.2 Hz, to: 3.5 kHz}"], bench="smu"))
    amplitude = current.rpartition(" is ")[2]
    low, high = band.rpartition(" from ")[2].rstrip(".").split(" to ")
    assert amplitude == "1.05 A"
    assert step(f"prs: {{amplitude: {amplitude}, from: {low}, to: {high}}}", bench="smu").seconds > 5


def test_online_spectra_ride_on_the_current_of_their_step(step, errors):
    sweep = "sweep: {amplitude: 0.1 A, frequencies: [1 kHz]}"
    text = "charge: {current: %s, until: full, online: {interval: 10 min, " + sweep + "}}"
    online = step(text % "1 A").online
    assert (online.interval, online.measurement.bias, online.measurement.frequencies) == (600, 1.0, (1000,))
    assert "use at most 50 mA" in errors([text % "1.95 A"])[0]


def test_a_hold_is_limited_by_the_weaker_of_cell_and_source(step):
    hold = "hold: {voltage: full, until: C/50}"
    assert (step(hold).max_current, step(hold, bench="smu").max_current) == (2.0, 1.05)


def test_a_supply_cannot_hold_a_cell_down(errors, step):
    hold = "hold: {voltage: 3.5 V, until: C/50}"
    assert step("Charge at 1 A until 3.5 V", hold, bench="supply-load").source == "supply+load"
    assert "while discharging" in errors(["Discharge at 1 A until 3.5 V", hold], bench="supply-load")[0]


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("discharge: {current: C/100, until: empty}", 125),  # a cell with a quarter more than its rating
        ("charge: {power: 42 mW, until: full}", 250),
        ("ocv: {current: C/26, rest: 2 days}", 3 * 26 * 1.25 + 48),
        ("hold: {voltage: full, for: 30 days}", 720),
        ("hold: {voltage: full, until: C/200}", 250),
        ("rest: 52 weeks", 52 * 168),
        ("temperature: {set: 10 degC, soak: 48 h}", 54),
        ("sweep: {amplitude: 10 mA, frequencies: [1 mHz, 1 mHz]}", 2 / 3.6),
    ],
)
def test_a_time_cap_clears_the_longest_that_the_step_can_rightly_take(step, text, hours):
    assert hours < step(text).time_cap / 3600 < 5 * hours


def test_a_state_of_charge_is_an_end_once_the_cell_has_been_full(step, errors):
    assert step(FULL, "discharge: {current: 1 A, until: 50 %}").end == End(soc=0.5)
    assert errors(["Charge at 1 A until 4.0 V", "discharge: {current: 1 A, until: 50 %}"])[0].startswith(
        "p.yaml:3"
    )


def test_charging_in_the_cold_is_found_whichever_pass_it_is_on(errors, load):
    cold, warm = "temperature: {set: 0 degC%s}", "temperature: {set: 25 degC%s}"
    assert "at 0 degC (set at p.yaml:2)" in errors([cold % "", FULL])[0]
    load([cold % "", "Discharge at 1 A until 3 V", "Hold at 3 V until C/50", warm % "", FULL])
    loop = "repeat: {times: %d, steps: [{%s}, {%s}, {%s}]}"
    load([loop % (1, "rest: 1 s", FULL, cold % "")])
    assert errors([loop % (2, "rest: 1 s", FULL, cold % "")])
    load([loop % (50, cold % ", every: 10", warm % ", every: 5", FULL)])
    assert errors([loop % (50, cold % ", every: 10", warm % ", every: 20", FULL)])


def test_notes_say_what_cannot_be_watched_or_left_safe(load):
    assert any("cannot be watched" in note for note in load([FULL], bench="smu").notes)
    assert not any("watched" in note for note in load([FULL], bench="broadband").notes)
    assert not any("set point" in note for note in load([FULL]).notes)
    assert any("PC dies" in note and "set point" in note for note in load(["temperature: 30 degC"]).notes)


def test_a_waveform_on_a_discharge_has_a_caveat_of_its_own(load):
    prs = "prs: {amplitude: 0.1 A, from: 1 Hz, to: 50 Hz%s}"
    apart = load(["Discharge at 0.5 A until 3 V", prs % ""], bench="smu").notes
    together = load([prs % ", bias: -0.5 A"], bench="smu").notes
    assert any("PC dies" in note for note in set(together) - set(apart))


def test_label_may_stand_beside_a_short_step(step):
    assert step("{rest: 1 h, label: off}").label == "off"


def test_an_uncalibrated_via_is_noted_where_it_is_used(load):
    sweep = "sweep: {amplitude: 1 mA, from: 1 kHz, to: 100 Hz, using: %s}"
    assert any("no calibration" in note for note in load([sweep % "via"], bench="via").notes)
    assert not any("no calibration" in note for note in load([sweep % "analyzer"], bench="via").notes)
