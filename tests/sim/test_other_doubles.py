"""The B2900 at direct current, the analyzer, the supply, the load, the chamber and the thermometer."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

from instruments.sim.settings import Flaws
from tests.sim.benches import R0, Client, connect, make_lab, one_pair, paper_cell

HOUR = 3600


def test_b2900_measuring_switches_the_output_on_unless_told_not_to():
    assert connect("keysight-b2900").ask(":MEAS:VOLT? (@1);:OUTP?").endswith(";1")
    assert connect("keysight-b2900").ask(":OUTP:ON:AUTO OFF;:MEAS:VOLT?;:OUTP?") == "+9.910000E+37;0"


def test_b2900_clamps_its_aperture_and_rounds_its_timer():
    smu = connect("keysight-b2900").send(":SENS:VOLT:APER 1E-6;:TRIG:ACQ:TIM 128.2E-6")
    assert smu.numbers(":SENS:CURR:APER?;:TRIG:ACQ:TIM?") == [8e-6, 128e-6]
    assert (smu.error(), smu.send(":TRIG:ACQ:TIM 19E-6").error()) == (0, -222)


def test_b2900_sends_its_fields_in_a_fixed_order_and_big_endian():
    smu = connect("keysight-b2900").send(":SOUR:VOLT 4;:SENS:CURR:PROT 1;:FORM:ELEM:SENS CURR,VOLT")
    block = smu.send(":FORM:DATA REAL,64;:MEAS?").wire.read_bytes(21, 1)
    assert block[:4] == b"#216"
    assert np.frombuffer(block[4:-1], ">f8") == approx([3.55, 1], abs=2e-4)


def test_b2900_protection_takes_a_step_in_compliance_for_a_fault():
    smu = connect("keysight-b2900").send(":OUTP:OFF:MODE HIZ;:SOUR:VOLT 4;:SENS:CURR:PROT 1;:OUTP ON")
    assert smu.wait(1).current == 1
    assert smu.send(":OUTP:PROT ON").wait(0.1).current == 0


def analyzer(**keywords):
    hioki = connect("hioki-im3590", impedance=paper_cell, **keywords)
    return hioki.send("*CLS;:BATT ON;:TRIG EXT;:LEV CC;:LEV:CCURR 0.05;:SPEE SLOW2;:MEAS:ITEM 5,0,0;VAL 18")


def test_hioki_takes_a_period_to_measure_and_adds_its_leads_and_gain():
    hioki = analyzer(flaws=Flaws(gain_error=0.02, lead_resistance=1e-3, lead_inductance=1e-7))
    for frequency in (0.1, 5000):
        status, modulus, phase = hioki.numbers(f":FREQ {frequency};*TRG;:MEAS?", timeout=11)
        expected = 1.02 * (paper_cell(frequency) + 1e-3 + 2j * math.pi * frequency * 1e-7)
        assert (status, cmath.rect(modulus, math.radians(phase))) == (0, approx(expected, rel=2e-3))
    assert hioki.lab.clock.now() == approx(10.2, abs=0.01)


def test_hioki_needs_its_battery_function_and_loses_it_in_a_reset():
    hioki = analyzer()
    assert hioki.numbers(":BATT OFF;*TRG;:MEAS?")[0] != 0
    assert hioki.ask(":BATT ON;*RST;:BATT?") == "OFF"


@pytest.mark.parametrize(
    ("message", "status"),
    [(":SYST:ERR?", 32), (":MEASure:MODE Z", 32), (":LEV:CCUR 0.01", 32), (":LEV:CCURR 0.08", 16),
     (":FREQ 3E5", 16), (":RANG:LOWZ ON;:LEV:CCURR 0.08", 0)],
)  # fmt: skip
def test_hioki_reports_errors_in_its_event_register(message, status):
    assert analyzer().send(message).numbers("*ESR?;*ESR?") == [status, 0]


def test_hioki_labels_replies_while_headers_are_on():
    hioki = analyzer().send(":HEAD ON;:FREQ 1234.567;:MEAS:ITEM 0,18,0;:FREQ?")
    assert hioki.wire.read_line(1) == b":FREQUENCY 1.2346E+03\r\n"
    assert [field.split()[0] for field in hioki.ask("*TRG;:MEAS?").split(",")] == ["0", "RS", "X"]


def supply(**keywords):
    return connect("rigol-dp832", **keywords).send(":SOUR1:VOLT 3.8", ":SOUR1:CURR 1")


def test_dp832_goes_from_constant_current_to_constant_voltage_and_cannot_sink():
    rigol = supply().send(":OUTP CH1,ON")
    assert rigol.numbers(":MEAS:ALL? CH1") == approx([3.55, 1, 3.55], abs=2e-3)
    assert rigol.ask(":OUTP:MODE?") == "CC"
    rigol.wait(1000)
    assert rigol.ask(":OUTP:MODE?") == "CV"
    assert rigol.send(":VOLT 3").wait(1).current == 0


def test_dp832_protection_switches_off_with_nobody_talking():
    rigol = supply().send(":OUTP:OVP:VAL CH1,3.7", ":OUTP:OVP ON", ":OUTP CH1,ON")
    cell = rigol.wait(48 * HOUR)
    assert (cell.max_voltage, cell.soc) == approx((3.7, 0.7 - R0), abs=1e-5)
    assert (rigol.ask(":OUTP? CH1"), rigol.ask(":OUTP:OVP:QUES?")) == ("OFF", "YES")


def test_dp832_timer_is_locked_while_it_runs_and_ends_the_charge():
    rigol = supply().send(":TIME:PARA 0,3.9,0.5,600", ":TIME:GROUP 1", ":TIME:CYCLE N,1", ":TIME:ENDS OFF")
    assert rigol.send(":TIME ON", ":OUTP CH1,ON", ":TIME:GROUP 2").error() == -221
    assert rigol.wait(48 * HOUR).charge_ah == approx(0.5 / 6)
    assert rigol.ask(":OUTP? CH1") == "OFF"


def test_dp832_reaches_the_cell_on_one_channel():
    rigol = supply(options={"channel": 3}).send(":OUTP CH1,ON")
    assert rigol.wait(1).current == 0
    assert rigol.send(":SOUR3:VOLT 6").error() == -222
    assert rigol.send(":SOUR3:VOLT 4", ":OUTP CH3,ON").wait(1).current == 3


def test_dl3021_von_is_a_floor_and_no_latch():
    load = connect("rigol-dl3021", impedance=one_pair)
    cell = load.send(":SOUR:CURR:LEV:IMM 1", ":SOUR:CURR:VON 3.2", ":SOUR:INP:STAT ON").wait(48 * HOUR)
    assert (cell.min_voltage, cell.soc) == approx((3.2, 0.2), abs=1e-5)
    assert (load.ask(":SOUR:INP:STAT?"), load.ask(":SOUR:FUNC?")) == ("1", "CC")


@pytest.mark.parametrize(
    ("cut_off", "drawn"), [("VST 3.3;VEN 1", 0.2 - R0), ("CST 100;CEN 1", 0.1), ("TIM 180;TEN 1", 0.05)]
)
def test_dl3021_keeps_its_battery_cut_offs(cut_off, drawn):
    load = connect("rigol-dl3021").send(":SOUR:FUNC:MODE BATT", ":SOUR:BATTARY:LEV:IMM 1")
    assert load.send(f":SOUR:BATT:{cut_off}", ":SOUR:INP:STAT ON").wait(48 * HOUR).charge_ah == approx(
        -drawn, abs=1e-5
    )
    assert load.ask(":SOUR:INP:STAT?") == "0"


def test_the_air_lags_behind_the_set_point_and_the_cell_behind_the_air():
    lab = make_lab("watlow-f4t", "keithley-dmm6500")
    chamber, meter = Client(lab), Client(lab, "keithley-dmm6500").send(':SENS:FUNC "TEMP"')
    assert chamber.number(":SOURCE:CLOOP1:PVALUE?") == approx(77, abs=0.1)
    chamber.send(":UNIT:TEMPERATURE C", ":SOURCE:CLOOP1:SPOINT 45").wait(180)
    assert chamber.number(":SOURCE:CLOOP1:PVALUE?") == approx(45 - 20 / math.e, abs=0.1)
    assert meter.number(":READ?") == approx(45 - 20 * (180 / math.e - 30 * math.exp(-6)) / 150, abs=0.2)
    assert chamber.wait(48 * HOUR).temperature == approx(45)


def test_f4t_ramps():
    chamber = connect("watlow-f4t").send(":UNIT:TEMPERATURE C", ":SOURCE:CLOOP1:RACTION SETPOINT")
    chamber.send(":SOURCE:CLOOP1:RRATE 0.5", ":SOURCE:CLOOP1:SPOINT 60").wait(1800)
    assert chamber.number(":SOURCE:CLOOP1:PVALUE?") == approx(25 + 0.5 * (30 - 3), abs=0.1)


@pytest.mark.parametrize("message", ["*IDN?", ":SYST:ERR?", ":UNIT:TEMPERATURE C;:UNIT:TEMPERATURE?"])
def test_f4t_knows_no_common_commands_or_chains(message):
    with pytest.raises(TimeoutError):
        connect("watlow-f4t").ask(message)
