"""The Keithley doubles, and through them the SCPI parser, against the manuals' facts."""

import numpy as np
import pytest
from pytest import approx

from instruments.sim.settings import Flaws
from tests.sim.benches import R0, connect, keithley, sourcing_current, sourcing_voltage

GUARD = (
    ':TRIG:LOAD "Empty"',
    ":TRIG:BLOC:SOUR:STAT 1, ON",
    ":TRIG:BLOC:BRAN:COUN:RES 2, 7",
    ':TRIG:BLOC:MEAS 3, "defbuffer1"',
    ":TRIG:BLOC:BRAN:LIM:CONS 4, OUT, 2.5, 3.6, 8, 3",
    ":TRIG:BLOC:DEL:CONS 5, 0.2",
    ":TRIG:BLOC:BRAN:EVEN 6, COMM, 2",
    ":TRIG:BLOC:BRAN:COUN 7, 150, 3",
    ":TRIG:BLOC:SOUR:STAT 8, OFF",
    ":INIT",
)


@pytest.mark.parametrize(
    "message",
    [
        ":SOUR:VOLT 1.5",
        "source1:voltage:level:immediate:amplitude +15E-1\r",
        "*RST;:stat:pres;:*CLS;  :Sour:Volt:Lev\t1.5 ;",
        ":SOUR:FUNC VOLT;*CLS;VOLT 1.5",
    ],
)
def test_a_command_has_many_spellings(message):
    smu = keithley().send(message)
    assert (smu.number(":SOUR:VOLT?"), smu.error()) == (1.5, 0)


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (":SOURC:VOLT 1", -113),
        (":SOUR2:VOLT 1", -113),
        (":SOUR:VOLT 1;OUTP ON", -113),
        (":SOUR:VOLT", -109),
        (":SOUR:VOLT 1,2", -108),
        (":SOUR:VOLT nan", -104),
        (":SOUR:VOLT 1e999", -222),
        (":SOUR:CURR 1.06", -222),
        (":SOUR:CURR:RANG 0.1;:SOUR:CURR 0.2", -222),
        (":SENS:FUNC VOLT", -104),
        (":SENS:VOLT:NPLC 11", -222),
        (":SOUR:VOLT:PROT 5", -224),
        (":FORM:DATA REAL,64", -108),
        (":SOUR:LIST:CURR " + ",".join(["0.1"] * 101), -223),
        (":TRAC:MAKE 'a;b', 10;:TRAC:MAKE \"a;b\", 10,", 1115),
        (":TRAC:MAKE 'b', 9", -222),
        (':FORM:DATA REAL;:READ? "defbuffer1", DATE', 1133),
        ("\x00\xff?", -102),
    ],
)
def test_errors_are_queued(message, code):
    smu = keithley().send(message)
    assert (smu.error(), smu.error()) == (code, 0)


@pytest.mark.parametrize(
    "message",
    [
        ":SENS:CURR:PROT 0.1",
        ":SENS:VOLT:PROT 5",
        ":SOUR:VOLT:MODE FIX",
        ":FORM:ELEM VOLT,CURR",
        ":TRIG:COUN 1",
        ":TRIG:SOUR IMM",
        ":ARM:COUN 1",
        ":TRAC:FEED SENS",
        ":SYST:RSEN ON",
        ":SYST:AZER ON",
        ":OUTP:PROT ON",
    ],
)
def test_the_2400s_commands_are_refused(message):
    assert keithley().send(message).error() == -113


def test_a_rejected_query_gives_no_reply_and_a_bad_header_ends_its_message():
    smu = keithley()
    with pytest.raises(TimeoutError):
        smu.ask(":SYST:RSEN?;*IDN?", timeout=3)
    assert smu.lab.clock.now() == approx(3)
    assert smu.ask(":SOUR:CURR 9;:SYST:ERR:COUN?") == "2"


def test_any_bytes_leave_it_answering():
    random, smu = np.random.default_rng(0), keithley()
    for line in GUARD * 30:
        garbled = bytearray(line.encode())
        garbled[random.integers(len(garbled))] = random.integers(256)
        smu.wire.write(bytes(garbled) + b"\n", 1)
        smu.wait(0.1)
    smu.wire.open(1)
    assert "MODEL 2450" in smu.ask("*IDN?")


@pytest.mark.parametrize(("volts", "amperes"), [(4.0, 0.5), (3.0, -0.5)])
def test_the_current_limit_works_in_both_directions(volts, amperes):
    smu = sourcing_voltage(volts, 0.5)
    assert smu.numbers(':READ? "defbuffer1", SOUR, READ;:SOUR:VOLT:ILIM:TRIP?') == approx(
        [3.5 + amperes * R0, amperes, 1], abs=1e-4
    )
    assert smu.numbers(':SOUR:VOLT:READ:BACK OFF;:READ? "defbuffer1", SOUR') == [volts]
    smu.wait(4000)
    assert smu.ask(":SOUR:VOLT:ILIM:TRIP?") == "0"


def test_a_voltage_limit_below_the_cell_draws_all_the_current_there_is():
    smu = sourcing_current(0.001).send(":SOUR:CURR:VLIM 2")
    assert (smu.wait(1).current, smu.ask(":SOUR:CURR:VLIM:TRIP?")) == (-1.05, "1")


def test_the_normal_off_state_drains_the_cell_and_a_reset_brings_it_back():
    smu = sourcing_voltage(4, 0.5).send(":SENS:CURR:RANG 1;:OUTP OFF")
    assert smu.wait(1).current == 0
    assert smu.send(":OUTP:VOLT:SMOD NORM").wait(1).current == approx(-0.1)
    assert smu.ask("*RST;:OUTP:CURR:SMOD?") == "NORM"
    assert smu.wait(1).current == approx(-1e-5)


@pytest.mark.parametrize(("span", "offset"), [(1, 900e-6), (0.1, 15e-6)])
def test_zero_amperes_is_the_ranges_offset(span, offset):
    assert sourcing_current(0).send(f":SOUR:CURR:RANG {span}").wait(1).current == approx(offset)


def test_a_fixed_measure_range_moves_the_limit_without_an_error():
    smu = sourcing_voltage(4, 0.5).send(":SENS:CURR:RANG 0.1")
    assert (smu.number(":SOUR:VOLT:ILIM?"), smu.error()) == (approx(0.105), 0)


@pytest.mark.parametrize("message", [":ROUT:TERM REAR", ":SENS:CURR:RSEN OFF"])
def test_rewiring_switches_the_output_off(message):
    assert sourcing_voltage(4, 0.5).send(message).ask(":OUTP?") == "0"


def test_the_cell_is_only_on_the_terminals_that_the_bench_names():
    smu = sourcing_voltage(4, 0.5, options={"terminals": "rear"})
    assert smu.wait(1).current == 0
    assert smu.send(":ROUT:TERM REAR;:OUTP ON").wait(1).current == 0.5


def test_a_quicker_reading_is_noisier():
    def noise_and_seconds(cycles):
        smu = sourcing_current(0).send(f":SENS:VOLT:NPLC {cycles};AZER OFF;:SOUR:CURR:READ:BACK OFF")
        readings = np.array([smu.number(":READ?") for _ in range(500)])
        assert readings == approx(np.round(readings, 5), abs=1e-9)
        return readings.std(), smu.lab.clock.now() / 500

    assert noise_and_seconds(0.01) == approx((100e-6, 1 / 3000), rel=0.1)
    assert noise_and_seconds(1) == approx((14e-6, 0.02), rel=0.1)


def test_gain_offset_and_two_wire_leads():
    flaws = Flaws(voltage_gain_error=0.01, voltage_offset=0.002, current_offset=0.001, lead_resistance=0.1)
    smu = sourcing_current(1, flaws=flaws)
    assert smu.numbers(':READ? "defbuffer1", READ, SOUR') == approx([3.55 * 1.01 + 0.002, 1.001], abs=1e-4)
    assert smu.number(":SENS:VOLT:RSEN OFF;:OUTP ON;:READ?") == approx(3.65 * 1.01 + 0.002, abs=1e-4)


def test_a_user_buffer_drops_readings_when_full_unless_it_wraps():
    smu = sourcing_current(0).send(':TRAC:MAKE "b", 10;:SENS:COUN 13')
    indices = ':TRAC:ACT? "b";:TRAC:ACT:STAR? "b";END? "b"'
    smu.ask(':READ? "b"')
    assert smu.ask(indices) == "10;1;10"
    smu.ask(':TRAC:CLE "b";FILL:MODE CONT, "b";:READ? "b"')
    assert smu.ask(indices) == "10;4;3"
    assert smu.ask(':FETC? "b", READ, REL') == smu.ask(':TRAC:DATA? 3, 3, "b", READ, REL')


@pytest.mark.parametrize(("settings", "layout"), [("REAL", "<f8"), ("SRE;BORD NORM", ">f4")])
def test_binary_readings(settings, layout):
    smu = sourcing_current(0.5).send(f':FORM:DATA {settings};:READ? "defbuffer1", SOUR, READ')
    block = smu.wire.read_bytes(3 + 2 * int(layout[-1]), 1)
    assert (block[:2], block[-1:]) == (b"#0", b"\n")
    assert np.frombuffer(block[2:-1], layout) == approx([0.5, 3.525], abs=1e-4)


def test_a_list_sweep_holds_commands_behind_a_wait_and_ends_with_the_output_off():
    smu = sourcing_current(0).send(":SOUR:LIST:CURR 0.1, -0.2", ":SOUR:LIST:CURR:APP 0.3")
    smu.send(":SOUR:SWE:CURR:LIST 1, 0.5, 2;:INIT;*WAI")
    points = np.reshape(smu.numbers(':TRAC:DATA? 1, 6, "defbuffer1", SOUR, READ, REL', timeout=9), (6, 3))
    assert points[:, 0] == approx([0.1, -0.2, 0.3] * 2, abs=2e-5)
    assert points[:, 1] == approx(3.5 + R0 * points[:, 0], abs=2e-4)
    assert all(np.diff(points[:, 2]) > 0.54)  # the delay is not the period
    assert smu.ask(":OUTP?;:TRIG:STAT?").startswith("0;IDLE")


def test_a_list_holds_2500_levels():
    smu = keithley().send(*[":SOUR:LIST:CURR:APP " + ",".join(["0.1"] * 100)] * 26)
    assert (smu.ask(":SOUR:LIST:CURR:POIN?"), smu.error()) == ("2500", -223)


def test_the_dead_man_lasts_as_long_as_the_heartbeat():
    smu = sourcing_current(0.1).send(*GUARD)
    for _ in range(10):
        assert smu.send("*TRG").wait(20).current == approx(0.1)
    assert smu.number(":FETC?") == approx(smu.cell.voltage, abs=1e-4)
    assert smu.send(":SOUR:CURR 0.2").error() == smu.send(":READ?").error() == -221
    smu.wire.close()
    assert smu.wait(48 * 3600).current == 0
    assert smu.cell.charge_ah * 3600 / 0.1 == approx(180 + 150 * (0.2 + 0.06), abs=1)


def test_the_dead_man_opens_on_a_reading_outside_its_window():
    smu = sourcing_current(1, soc=0.545).send(*GUARD)
    assert smu.wait(25).current == 0
    assert smu.cell.max_voltage == approx(3.6, abs=1e-4)


def test_a_model_that_loops_without_waiting_does_not_hang_the_lab():
    smu = keithley().send(":TRIG:BLOC:BRAN:EVEN 1, COMM, 3;ALW 2, 1;:TRIG:BLOC:SOUR:STAT 3, ON;:INIT")
    smu.wait(1e6)
    assert smu.ask(":OUTP?;*TRG;:OUTP?") == "0;1"


def test_the_2460_has_seven_amperes():
    smu = connect("keithley-2460").send(":SOUR:FUNC CURR;CURR:RANG 4.5;:SOUR:CURR 5;:OUTP ON")
    assert (smu.wait(1).current, smu.number(":SOUR:CURR:RANG?")) == approx((5, 5))
