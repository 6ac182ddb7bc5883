"""Each fault, as a client meets it."""

import itertools
import json

import numpy as np
import pytest
from pytest import approx

from instruments.clock import VirtualClock
from instruments.sim.faults import timetable
from instruments.sim.lab import DOUBLES
from instruments.sim.settings import FAULTS, Flaws, RandomFaults, ScheduledFault
from tests.sim.benches import Client, connect, make_lab, sourcing_voltage

READ = ':READ? "defbuffer1", SOUR, READ'


def struck_by(fault, seconds=None, volts=4):
    """A source meter, just after the fault."""
    smu = sourcing_voltage(volts, 0.5, flaws=Flaws(faults=(ScheduledFault(fault, 10, seconds),)))
    assert smu.ask("*LANG?") == "SCPI"
    smu.wait(10)
    return smu


def test_a_late_reply_answers_the_next_query():
    smu = struck_by("late_reply", 3)
    with pytest.raises(TimeoutError):
        smu.ask("*LANG?")
    assert [smu.ask(":OUTP?"), smu.ask("*IDN?")] == ["SCPI", "1"]
    smu.wire.open(1)
    assert smu.ask("*LANG?") == "SCPI"


def test_a_reply_split_by_a_time_out_loses_its_head():
    smu = struck_by("split_reply", 3)
    with pytest.raises(TimeoutError):
        smu.ask("*IDN?")
    tail, whole = smu.wire.read_line(2).decode(), smu.ask("*IDN?") + "\n"
    assert whole.endswith(tail) and whole != tail


def test_a_briefly_split_reply_is_whole():
    assert struck_by("split_reply", 0.1).ask("*LANG?") == "SCPI"


def test_garbling_changes_a_few_bytes_anywhere():
    smu, hits = struck_by("garbled_reply", 100), np.zeros(5)
    for _ in range(50):
        changed = np.frombuffer(smu.send("*LANG?").wire.read_bytes(5, 1), np.uint8) != list(b"SCPI\n")
        assert 1 <= changed.sum() <= 3
        hits += changed
    assert hits.all()


def test_one_reply_goes_missing():
    smu = struck_by("missing_reply")
    with pytest.raises(TimeoutError):
        smu.ask("*IDN?")
    assert smu.ask("*LANG?") == "SCPI"


def test_a_dropped_link_leaves_the_output_on():
    smu = struck_by("dropped_link")
    with pytest.raises(ConnectionError):
        smu.ask("*LANG?")
    with pytest.raises(ConnectionError):
        smu.wire.open(1)
    smu.wait(1)
    assert Client(smu.lab).ask(":OUTP?") == "1"


def test_a_power_cycle_is_away_for_a_while_and_restores_the_defaults():
    smu = struck_by("power_cycle")
    assert smu.cell.current == 0
    with pytest.raises(TimeoutError):
        smu.wire.open(2)
    assert smu.wait(3).current < 0
    assert Client(smu.lab).ask(":OUTP?;:OUTP:VOLT:SMOD?;:SOUR:VOLT:ILIM?") == "0;NORM;1.050000E-04"


def test_switching_off_by_hand_keeps_the_settings():
    assert struck_by("switched_off").numbers(":OUTP?;:SOUR:VOLT?") == [0, 4]


def test_frozen_readings_repeat_while_the_cell_moves_on():
    smu = struck_by("frozen_reading", 100)
    first = smu.ask(READ)
    smu.wait(50)
    assert smu.ask(READ) == first
    smu.wait(51)
    assert smu.numbers(READ)[0] == approx(smu.cell.voltage, abs=1e-4)


def test_an_open_sense_lead_turns_a_discharge_into_a_charge_up_to_the_protection():
    smu = struck_by("open_sense", volts=3).send(":SOUR:VOLT:PROT PROT5")
    assert smu.numbers(READ) == approx([0, 0.5], abs=1e-3)
    assert smu.wait(48 * 3600).voltage == approx(5)
    assert smu.ask(":SOUR:VOLT:PROT:TRIP?") == "1"


def test_an_open_thermocouple_overflows():
    meter = connect("keithley-dmm6500").send(':SENS:FUNC "TEMP"')
    meter.lab.inject(meter.name, "open_sense")
    assert meter.number(":READ?") == 9.9e37


def test_a_hot_cell_heats_up_and_cools_again():
    smu = struck_by("hot_cell", 600)
    assert [smu.wait(600).temperature, smu.wait(600).temperature] == approx([85, 25], abs=0.01)


def test_a_missing_cell_takes_no_current():
    smu = struck_by("missing_cell")
    assert smu.numbers(READ + ";:SOUR:VOLT:ILIM:TRIP?") == approx([4, 0, 0], abs=1e-4)


def test_a_reversed_cell_reads_negative_and_is_discharged_by_a_charge():
    smu = struck_by("reversed_cell")
    assert smu.numbers(READ) == approx([-smu.cell.voltage, 0.5], abs=1e-4)
    assert smu.cell.current == -0.5


def test_random_faults_follow_their_seed_and_their_mean_interval():
    def faults(run_seed, own_seed=None):
        flaws = Flaws(random_faults=RandomFaults(FAULTS, 50, own_seed))
        return list(itertools.islice(timetable(flaws, run_seed, "smu"), 1000))

    assert faults(1) == faults(1) == faults(2, own_seed=1) != faults(2)
    assert faults(1)[-1].at == approx(50_000, rel=0.1)
    assert {fault.kind for fault in faults(1)} == set(FAULTS)


def test_a_restored_lab_keeps_the_faults_that_last_and_those_to_come():
    flaws = Flaws(faults=(ScheduledFault("power_cycle", 1), ScheduledFault("hot_cell", 20, 500),
                          ScheduledFault("missing_cell", 200)))  # fmt: skip
    first = make_lab("keithley-2450", flaws=flaws, clock=VirtualClock(0))
    first.clock.sleep(100)
    first.advance()
    second = make_lab("keithley-2450", flaws=flaws, clock=VirtualClock(100))
    second.restore(json.loads(json.dumps(first.snapshot())))
    smu = Client(second)
    smu.wait(101)
    assert second.doubles[smu.name].faults == {"hot_cell": 520, "missing_cell": np.inf}


@pytest.mark.parametrize("model", DOUBLES)
def test_every_double_survives_every_fault(model):
    lab = make_lab(model)
    for fault in FAULTS:
        lab.inject(model, fault, 1)
    lab.clock.sleep(1000)
    lab.advance()
    assert (lab.doubles[model].faults, lab.world.polarity) == ({}, 1)
    assert lab.cell.voltage == approx(3.5, abs=1e-3)


def test_an_instrument_takes_one_connection_at_a_time():
    first = connect("keithley-2450")
    with pytest.raises(ConnectionRefusedError):
        Client(first.lab)
    first.wire.close()
    assert Client(first.lab).ask("*LANG?") == "SCPI"
