"""Each driver's exact traffic, with commands and replies as the makers' manuals give them.

No double takes part, so a mistake that a driver shares with its double still shows.
"""

import math
import struct
from collections import deque
from contextlib import contextmanager

import numpy as np
import pytest

from instruments.clock import VirtualClock
from instruments.errors import BadReading, SettingRefused, WrongInstrument
from instruments.rig import Rig
from instruments.roles import CellLimits, Playlist
from instruments.transport import InstrumentSpec

LIMITS = CellLimits(min_voltage=2.5, max_voltage=4.25, max_charge_current=1.5, max_discharge_current=3.0)


class Wire:
    """Holds a driver to a script: a line is a command, or `query -> reply`."""

    def __init__(self, model, ending="\n", **options):
        self.ending, self.script, self.unread = ending, deque(), b""
        spec = InstrumentSpec("it", model, "TCPIP0::127.0.0.1::5025::SOCKET", options)
        self.driver = Rig([spec], lambda _: self, VirtualClock(), limits=LIMITS).drivers["it"]

    @contextmanager
    def expect(self, *scripts):
        self.script += [line.strip(" ") for text in scripts for line in text.split("\n") if line.strip()]
        yield self.driver
        assert not self.script and not self.unread

    def open(self, timeout):
        pass

    def close(self):
        pass

    def write(self, message, timeout):
        sent, _, reply = self.script.popleft().partition(" -> ")
        assert message.decode() == sent + self.ending
        if reply:
            self.unread += (reply + self.ending).encode("latin-1")

    def read_line(self, timeout):
        return self.read_bytes(self.unread.index(b"\n") + 1, timeout)

    def read_bytes(self, count, timeout):
        data, self.unread = self.unread[:count], self.unread[count:]
        return data


def read_back(settings):
    """From lines of `header value = reply`: each query with its reply."""
    rows = [line.strip().split(" = ") for line in settings.strip().splitlines()]
    return "\n".join(f"{command.split()[0]}? -> {reply}" for command, reply in rows)


def sent(settings):
    return "\n".join(line.split(" = ")[0] for line in settings.strip().splitlines())


def applied(settings):
    return f"{sent(settings)}\n{read_back(settings)}"


def configured(settings, errors=':SYST:ERR? -> 0,"No error;0;0 0"'):
    return f"*CLS\n{sent(settings)}\n{errors}\n{read_back(settings)}"


KEITHLEY_OFF = ":ABOR\n" + applied(":OUTP:CURR:SMOD HIMP = HIMP\n:OUTP:VOLT:SMOD HIMP = HIMP\n:OUTP OFF = 0")
KEITHLEY_SETTINGS = """
    :OUTP:CURR:SMOD HIMP = HIMP
    :OUTP:VOLT:SMOD HIMP = HIMP
    :ROUT:TERM FRON = FRON
    :SENS:VOLT:RSEN ON = 1
    :SENS:CURR:RSEN ON = 1
    :SOUR:VOLT:PROT PROT5 = PROT5
    :SOUR:VOLT:RANG {volts} = {volts}
    :SENS:VOLT:RANG {volts} = {volts}
    :SOUR:VOLT:READ:BACK ON = 1
    :SOUR:CURR:READ:BACK ON = 1
    :SOUR:VOLT:DEL 0 = 0
    :SOUR:CURR:DEL 0 = 0
    :FORM:ASC:PREC 9 = 9
"""
KEITHLEY_REST = """
    :SOUR:CURR 0 = 0
    :SOUR:CURR:RANG 0.0001 = 1E-04
    :SOUR:CURR:VLIM {volts} = {volts}
    :SENS:VOLT:NPLC 1 = 1
    :SENS:CURR:NPLC 1 = 1
    :SENS:VOLT:AZER OFF = 0
    :SENS:CURR:AZER OFF = 0
"""
KEITHLEY_READ = ':READ? "defbuffer1",SOUR,READ;:SOUR:VOLT:ILIM:TRIP?;:OUTP?'


def keithley_at_rest(model=2450, volts=20):
    wire, settings = Wire(f"keithley-{model}"), KEITHLEY_SETTINGS.format(volts=volts)
    with wire.expect(
        f"*IDN? -> KEITHLEY INSTRUMENTS,MODEL {model},04407385,1.7.16a\n*LANG? -> SCPI\n*LANG? -> SCPI",
        KEITHLEY_OFF,
        "*RST;:OUTP:SMOD HIMP\n:SYST:LFR? -> 60",
        configured(settings),
    ) as smu:
        smu.open()
    with wire.expect(
        read_back(settings),
        ":ABOR",
        configured(KEITHLEY_REST.format(volts=volts)),
        configured(':SENS:FUNC "VOLT" = "VOLT:DC"\n:SOUR:FUNC CURR = CURR'),
        configured(":OUTP ON = 1"),
    ):
        smu.rest()
    return wire


@pytest.mark.parametrize(("model", "volts", "amperes", "span"), [(2450, 20, 0.5, 1), (2460, 7, 2.5, 4)])
def test_keithley_discharges_by_sourcing_the_end_voltage(model, volts, amperes, span):
    wire = keithley_at_rest(model, volts)
    with wire.expect(
        ":OUTP? -> 1",
        configured(":SOUR:VOLT 3 = 3"),
        configured(f":SENS:CURR:RANG {span} = {span}\n:SOUR:VOLT:ILIM {amperes} = {amperes}"),
        configured(':SOUR:FUNC VOLT = VOLT\n:SENS:FUNC "CURR" = "CURR:DC"'),
    ) as smu:
        smu.drive(-amperes, 3.0, 3600)
    with wire.expect(f"{KEITHLEY_READ} -> 3.712300E+00,-4.999000E-01;1;1"):
        assert smu.read() == (3.7123, -0.4999, False)
    with wire.expect(f"{KEITHLEY_READ} -> 3.000000E+00, -2.384862E-06;0;1\n" * 2):
        assert smu.read() == (3.0, -2.384862e-6, True)
    with wire.expect(f"{KEITHLEY_READ} -> 9.9e+37,1.000000E-01;1;1"), pytest.raises(BadReading):
        smu.read()
    with wire.expect(KEITHLEY_OFF):
        smu.off()


def test_keithley_never_goes_on_with_a_limit_that_it_moved():
    with (
        keithley_at_rest().expect(
            ":OUTP? -> 1",
            configured(":SOUR:VOLT 4.2 = 4.2"),
            configured(":SENS:CURR:RANG 0.1 = 0.1\n:SOUR:VOLT:ILIM 0.02 = 0.105"),
            ":SOUR:VOLT:ILIM? -> 0.105",
        ) as smu,
        pytest.raises(SettingRefused, match=r"0\.105"),
    ):
        smu.drive(0.02, 4.2, 3600)


def test_keithley_takes_a_list_in_hundreds_and_closes_it_with_no_current():
    with keithley_at_rest().expect(
        ":OUTP? -> 1",
        configured("""
            :SOUR:CURR:RANG 1 = 1
            :SOUR:CURR:VLIM 4.25 = 4.25
            :SENS:VOLT:NPLC 10 = 10
            :SENS:CURR:NPLC 10 = 10
            :SENS:VOLT:AZER OFF = 0
        """),
        f"""
        *CLS
        :SOUR:LIST:CURR {",".join(["0.5,-0.5"] * 50)}
        :SOUR:LIST:CURR:APP 0.5,-0.5,0
        :SOUR:SWE:CURR:LIST 1,0.666067,1,OFF,"defbuffer1"
        :TRAC:CLE "defbuffer1"
        :SYST:ERR? -> 0,"No error;0,0,0"
        :SOUR:LIST:CURR:POIN? -> 103
        *CLS
        :INIT
        :SYST:ERR? -> 0,"No error;0,0,0"
        """,
    ) as smu:
        smu.begin_playing(Playlist(np.array([0.5, -0.5]), 1.0, repeats=51))


def test_keithley_in_another_command_set_is_told_apart():
    script = "*IDN? -> KEITHLEY INSTRUMENTS,MODEL 2450,04407385,1.7.16a\n" + "*LANG? -> TSP\n" * 2
    with Wire("keithley-2450").expect(script) as smu, pytest.raises(WrongInstrument, match="Choose SCPI"):
        smu.open()


B2900_ERRORS = ':SYST:ERR? -> +0,"No error"'
B2900_OFF = ":OUTP:OFF:MODE HIZ = HIZ\n:OUTP:ON:AUTO OFF = 0\n"
B2900_SETTINGS = f"""{B2900_OFF}    :OUTP:PROT OFF = 0
    :OUTP:FILT OFF = 0
    :SENS:REM ON = 1
    :SENS:FUNC "VOLT","CURR" = "VOLT","CURR"
    :SOUR:VOLT:RANG:AUTO OFF = 0
    :SOUR:CURR:RANG:AUTO OFF = 0
    :SENS:VOLT:RANG:AUTO OFF = 0
    :SENS:CURR:RANG:AUTO OFF = 0
    :SOUR:VOLT:RANG 20 = +2.00000000E+001
    :SOUR:WAIT OFF = 0
    :SENS:WAIT OFF = 0
    :FORM:ELEM:SENS VOLT,CURR,TIME = VOLT,CURR,TIME
    :FORM:BORD SWAP = SWAP
"""
B2900_ZERO = """
    :OUTP:OFF:AUTO OFF = 0
    :SOUR:CURR 0 = +0.000000E+00
    :SOUR:CURR:MODE FIX = FIX
    :SOUR:CURR:RANG 0.0001 = +1.000000E-04
    :SENS:VOLT:PROT 6 = +6.000000E+00
    :SENS:VOLT:RANG 20 = +2.000000E+01
    :SENS:VOLT:APER 0.02 = +2.000000E-02
    :FORM:DATA ASC = ASC
"""
B2900_REST = "\n".join(
    [
        ":ABOR (@1)",
        *(
            configured(each, B2900_ERRORS)
            for each in (B2900_ZERO, ":SOUR:FUNC:MODE CURR = CURR", ":OUTP ON = 1")
        ),
    ]
)
B2900_LIST = (
    ":OUTP? -> 1\n"
    + configured(
        """
        :SOUR:CURR:RANG 1.5 = +1.500000E+00
        :SENS:VOLT:PROT 4.25 = +4.250000E+00
        :SENS:VOLT:APER 0.000128 = +1.280000E-04
        :TRIG:TRAN:SOUR TIM = TIM
        :TRIG:TRAN:TIM 0.000128 = +1.280000E-04
        :TRIG:TRAN:COUN 2 = +2
        :TRIG:ACQ:SOUR TIM = TIM
        :TRIG:ACQ:TIM 0.000128 = +1.280000E-04
        :TRIG:ACQ:COUN 2 = +2
        :TRIG:ACQ:DEL 0 = +0.000000E+00
        """,
        B2900_ERRORS,
    )
    + "\n:SOUR:LIST:CURR 1.35,-1.35"
)
TWO_LEVELS = Playlist(np.array([1.35, -1.35]), 128e-6)


def b2900_at_rest():
    wire = Wire("keysight-b2900")
    with wire.expect(
        "*IDN? -> Keysight Technologies,B2901BL,MY61390645,5.0.2029.1911\n:OUTP? -> 0\n:ABOR (@1)",
        applied(B2900_OFF + ":OUTP OFF = 0"),
        "*RST;:OUTP:OFF:MODE HIZ",
        configured(B2900_SETTINGS, B2900_ERRORS),
    ) as smu:
        smu.open()
    with wire.expect(read_back(B2900_SETTINGS), B2900_REST):
        smu.rest()
    return wire


def test_b2900_charges_in_compliance():
    wire, read = b2900_at_rest(), ":OUTP? -> 1\n:MEAS? (@1);:SENS:CURR:PROT:TRIP?;:OUTP?"
    with wire.expect(
        ":OUTP? -> 1",
        configured(":SOUR:VOLT 4.2 = +4.200000E+00", B2900_ERRORS),
        configured(":SENS:CURR:PROT 1.2 = +1.200000E+00\n:SENS:CURR:RANG 1.5 = +1.500000E+00", B2900_ERRORS),
        configured(":SOUR:FUNC:MODE VOLT = VOLT", B2900_ERRORS),
    ) as smu:
        smu.drive(1.2, 4.2, 3600)
    with wire.expect(f"{read} -> +3.700001E+00,+1.200000E+00,+1.000001E-06;1;1"):
        assert smu.read() == (3.700001, 1.2, False)
    with wire.expect(f"{read} -> +9.910000E+37,+1.200000E+00,+1.000001E-06;1;1"), pytest.raises(BadReading):
        smu.read()


def test_b2900_plays_on_its_timer_and_sends_binary_blocks():
    wire, columns = b2900_at_rest(), {"TIME": (1.0, 1.000128), "VOLT": (3.75, 3.5), "CURR": (1.25, -1.25)}
    with wire.expect(
        B2900_LIST,
        ":SOUR:LIST:CURR:POIN? -> +2",
        configured(":SOUR:CURR:MODE LIST = LIST\n:OUTP:OFF:AUTO ON = 1", B2900_ERRORS),
        f":INIT (@1)\n{B2900_ERRORS}",
    ) as smu:
        smu.begin_playing(TWO_LEVELS)
    with wire.expect(
        ":OUTP? -> 1\n*OPC? -> 1",
        applied(":FORM:DATA REAL,64 = REAL,64"),
        *(
            f":FETC:ARR:{name}? (@1) -> #216{struct.pack('<2d', *values).decode('latin-1')}\n" * 2
            for name, values in columns.items()
        ),
        ":OUTP? -> 0\n" * 2,
        read_back(B2900_SETTINGS),
        ":OUTP? -> 0\n" * 2,
        B2900_REST,
    ):
        recording = smu.collect_recording()
    assert recording.time == pytest.approx([0, 128e-6])
    assert (tuple(recording.voltage), tuple(recording.current)) == (columns["VOLT"], columns["CURR"])


def test_b2900_that_holds_a_shorter_list_is_refused():
    with (
        b2900_at_rest().expect(B2900_LIST, ":SOUR:LIST:CURR:POIN? -> +1\n" * 2) as smu,
        pytest.raises(SettingRefused, match="only 2500"),
    ):
        smu.begin_playing(TWO_LEVELS)


def test_im3590():
    wire, accepted = Wire("hioki-im3590", ending="\r\n"), "*ESR? -> 0"
    mode = ":HEAD OFF = OFF\n:MODE LCR = LCR\n:BATT ON = ON\n:TRIG EXT = EXTERNAL\n:LEV CC = CC\n"
    with wire.expect(
        "*IDN? -> HIOKI,IM3590,123456789,V1.00\n:HEAD? -> :HEADER ON",
        applied(mode + ":LEV:CCURR 1e-05 = 0.01E-03\n:FREQ 1000 = 1.0000E+03"),
        configured(
            mode
            + """:RANG:AUTO ON = ON
            :RANG:LOWZ ON = ON
            :SPEE SLOW = SLOW
            :AVER OFF = OFF
            :MEAS:ITEM 5,0,0 = 5,0,0
            :MEAS:VAL 18 = 18
            :MEAS:OUTP:AUTO OFF = OFF
            :FORM:DATA ASC = ASCII""",
            accepted,
        ),
    ) as analyzer:
        analyzer.open()
    point = ":FREQ 15600 = 15.600E+03\n:LEV:CCURR 0.05 = 50.00E-03"
    with wire.expect(":BATT? -> ON", configured(point, accepted), "*TRG"):
        analyzer.begin_point(15600.04, 0.05 * math.sqrt(2))
    with wire.expect(":MEAS?;:FREQ?;:BATT? -> 0, 50.000E-03,-53.13;15.600E+03;ON\n" * 2):
        assert analyzer.collect_point() == (15600, pytest.approx(0.03 - 0.04j, rel=1e-4))
    with (
        wire.expect(":BATT? -> ON\n*CLS", sent(point), "*ESR? -> 16"),
        pytest.raises(SettingRefused, match="execution"),
    ):
        analyzer.begin_point(15600, 0.05 * math.sqrt(2))


def test_dp832():
    wire, errors = Wire("rigol-dp832", channel=2), ':SYST:ERR? -> 0,"No error"'
    protection = """
        :INST:NSEL? -> 2
        :OUTP:OVP:VAL? CH2 -> 4.270
        :OUTP:OCP:VAL? CH2 -> 1.660
        :OUTP:OVP? -> ON
        :OUTP:OCP? -> ON
    """
    with wire.expect(
        f"""
        *IDN? -> RIGOL TECHNOLOGIES,DP832,DP8C277M00511,00.01.19
        :OUTP? CH1 -> ON
        :OUTP CH2,OFF
        :INST:NSEL 2
        :TIME OFF
        :OUTP? CH2 -> OFF
        :INST:NSEL? -> 2
        :TIME? -> OFF
        *CLS
        :INST:NSEL 2
        :OUTP:OVP:VAL CH2,4.27
        :OUTP:OCP:VAL CH2,1.66
        :OUTP:OVP ON
        :OUTP:OCP ON
        {errors}
        """,
        protection,
    ) as supply:
        supply.open()
    with wire.expect(
        protection,
        configured(
            """
            :INST:NSEL 2 = 2
            :TIME OFF = OFF
            :SOUR2:CURR 0.5 = 0.500
            :SOUR2:VOLT 4.2 = 4.200
            :TIME:GROUP 1 = 1
            :TIME:CYCLE N,1 = N,1
            :TIME:ENDS OFF = OFF
            """,
            errors,
        ),
        f"*CLS\n:TIME:PARA 0,4.200,0.500,3660\n{errors}\n:TIME:PARA? 0,1 -> #90000000200,4.200,0.5000,3660;",
        configured(":TIME ON = ON", errors),
        f"*CLS\n:OUTP CH2,ON\n{errors}\n:OUTP? CH2 -> ON",
    ):
        supply.drive(0.5, 4.2, 3600)
    with wire.expect(":MEAS:ALL? CH2 -> 4.0114,0.5000,2.006\n:OUTP:CVCC? CH2 -> CC\n:OUTP? CH2 -> ON"):
        assert supply.read() == (4.0114, 0.5, False)


def test_dl3021():
    wire = Wire("rigol-dl3021")
    settings = ":SOUR:FUNC:MODE BATT = BATT\n:SOUR:SENS 1 = 1\n:SOUR:BATT:VEN 1 = 1\n:SOUR:BATT:TEN 0 = 0"
    with wire.expect(
        "*IDN? -> RIGOL TECHNOLOGIES,DL3021,DL3A204800938,00.01.05.00.01\n:SOUR:INP:STAT? -> 1",
        applied(":SOUR:INP:STAT OFF = 0"),
        applied(settings),
    ) as load:
        load.open()
    with wire.expect(
        read_back(settings),
        applied(":SOUR:CURR:VON 3 = 3.000000\n:SOUR:BATT:VST 2.98 = 2.980000"),
        applied(":SOUR:BATT:LEV:IMM 2 = 2.000000\n:SOUR:BATT:RANG 4 = 4.000000"),
        applied(":SOUR:INP:STAT ON = 1"),
    ):
        load.drive(-2.0, 3.0, 3600)
    # One unit sent a stray 0 after each measurement, which then heads the next reply.
    with wire.expect(":MEAS:VOLT? -> 3.612000\n:MEAS:CURR? -> 01.999800\n:SOUR:INP:STAT? -> 01"):
        assert load.read() == (3.612, -1.9998, False)
    # The floor is no latch: the load may stop, and the cell recover.
    with wire.expect(":MEAS:VOLT? -> 3.150000\n:MEAS:CURR? -> 0.000067\n:SOUR:INP:STAT? -> 1\n" * 2):
        assert load.read().at_voltage


def test_f4t():
    wire = Wire("watlow-f4t")
    with wire.expect(
        """
        :UNIT:TEMPERATURE? -> F
        :SOURCE:CLOOP1:SPOINT? -> 77.0
        :UNIT:TEMPERATURE? -> F
        :UNIT:TEMPERATURE? -> F
        :UNIT:TEMPERATURE C
        :UNIT:TEMPERATURE? -> C
        :SOURCE:CLOOP1:RACTION? -> OFF
        """
    ) as chamber:
        chamber.open()
    with wire.expect(
        ":UNIT:TEMPERATURE? -> C",
        ":SOURCE:CLOOP1:SPOINT? -> 25.0\n" * 2,
        applied(":SOURCE:CLOOP1:SPOINT 35 = 35.0"),
    ):
        chamber.set_temperature(35)
    with wire.expect(":UNIT:TEMPERATURE? -> C\n:SOURCE:CLOOP1:PVALUE? -> 26.4\n" * 2):
        assert chamber.temperature() == 26.4


def test_dmm6500():
    wire = Wire("keithley-dmm6500")
    with wire.expect(
        "*IDN? -> KEITHLEY INSTRUMENTS,MODEL DMM6500,04407385,1.7.16a\n*LANG? -> SCPI\n*LANG? -> SCPI\n*RST",
        configured("""
            :SENS:FUNC "TEMP" = "TEMP"
            :SENS:TEMP:UNIT CELS = CELS
            :SENS:TEMP:TRAN TC = TC
            :SENS:TEMP:TC:TYPE K = K
            :SENS:TEMP:TC:RJUN:RSEL SIM = SIM
            :SENS:TEMP:TC:RJUN:SIM 23 = 23
            :SENS:TEMP:ODET ON = 1
        """),
    ) as meter:
        meter.open()
    with wire.expect(':SENS:FUNC?;:READ? -> "TEMP";2.534000E+01\n' * 2):
        assert meter.temperature() == 25.34
    with wire.expect(':SENS:FUNC?;:READ? -> "TEMP";9.900000E+37'), pytest.raises(BadReading):
        meter.temperature()
