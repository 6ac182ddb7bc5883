"""The server, `cellbench sim`, and drivers that others wrote for the real instruments."""

import signal
import socket
import subprocess
import sys
import warnings
from contextlib import closing

import pytest
from pytest import approx

from bench.protocol.loading import load_bench
from bench.protocol.values import Bench, Document
from bench.workflows.serving import served_bench
from instruments.clock import WallClock
from instruments.sim.server import serve
from tests.sim.benches import R0, make_lab
from tests.support import COMMAND, ROOT, wait_for

LINES = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}


@pytest.fixture
def served():
    """Give a lab of one instrument and its address. The double must end with no error in its queue."""
    running = []

    def start(model):
        lab = make_lab(model, clock=WallClock(), capacity_ah=100)
        running.append((lab.doubles[model], server := serve(lab)))
        return lab, server.__enter__()[model]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        yield start
    for double, server in running:
        server.__exit__(None, None, None)
        assert not double.errors


def dial(address):
    _, host, port, _ = address.split("::")
    return socket.create_connection((host, int(port)), timeout=10)


def ask(connection, message):
    connection.sendall(message + b"\n")
    with connection.makefile("rb") as replies:
        return replies.readline()


def test_pymeasure_operates_the_2450(served):
    from pymeasure.instruments.keithley import Keithley2450

    lab, address = served("keithley-2450")
    smu = Keithley2450(address, **LINES)
    with closing(smu.adapter):
        smu.reset()
        smu.use_front_terminals()
        smu.apply_current(current_range=1, compliance_voltage=4.2)
        smu.measure_voltage()
        smu.current_output_off_state = "HIMP"
        smu.source_current = 0.5
        smu.enable_source()
        assert smu.voltage == approx(3.5 + 0.5 * R0, abs=2e-4)
        smu.disable_source()
        assert (smu.source_enabled, lab.cell.current) == (False, 0)
        smu.write(":SENS:CURR:PROT 0.1")
        assert [error[0] for error in smu.check_errors()] == [-113]


def test_qcodes_operates_the_2450(served):
    from qcodes.instrument_drivers.Keithley import Keithley2450

    with closing(Keithley2450("smu", served("keithley-2450")[1], visalib="@py")) as smu:
        smu.terminals("front")
        smu.source.function("voltage")
        smu.source.range(20)
        smu.source.voltage(3.0)
        smu.source.limit(0.2)
        smu.sense.function("current")
        smu.sense.four_wire_measurement(True)
        with smu.output_enabled.set_to(True):
            assert smu.sense.current() == approx(-0.2, abs=1e-4)
            assert smu.source.limit_tripped()
            with smu.buffer("b", 100) as buffer:
                smu.sense.count(3)
                smu.sense.current()
                buffer.elements(["source_value", "measurement"])
                assert buffer.number_of_readings() == 3
                assert list(map(float, buffer.get_data(1, 2))) == approx([3.5 - 0.2 * R0, -0.2] * 2, abs=1e-4)
        assert not smu.output_enabled()


def test_qcodes_operates_the_dp832(served):
    from qcodes.instrument_drivers.rigol import RigolDP832

    with closing(RigolDP832("supply", served("rigol-dp832")[1], visalib="@py", terminator="\n")) as supply:
        supply.ch1.set_voltage(4.1)
        supply.ch1.set_current(1)
        supply.ch1.ovp_value(4.25)
        supply.ch1.ovp_state("on")
        supply.ch1.state("on")
        assert (supply.ch1.voltage(), supply.ch1.current(), supply.ch1.power()) == approx(
            (3.55, 1, 3.55), abs=2e-3
        )
        assert (supply.ch1.mode(), supply.ch1.ovp_value(), supply.ch2.state()) == (
            "ConstantCurrent",
            4.25,
            "OFF",
        )


def test_qcodes_operates_the_b2900(served):
    from qcodes.instrument_drivers.Keysight import KeysightB2962A

    with closing(KeysightB2962A("b2900", served("keysight-b2900")[1], visalib="@py")) as smu:
        smu.ch1.source_mode("current")
        smu.ch1.voltage_limit(4.2)
        smu.ch1.remote_sensing("on")
        smu.ch1.source_current(-1.2)
        smu.ch1.enable("on")
        assert (smu.ch1.voltage(), smu.ch1.current()) == approx((3.5 - 1.2 * R0, -1.2), abs=3e-4)


def test_pymeasure_and_qcodes_operate_the_dmm6500(served):
    from pymeasure.instruments.keithley import KeithleyDMM6500
    from qcodes.instrument_drivers.Keithley import Keithley6500

    _, address = served("keithley-dmm6500")
    meter = KeithleyDMM6500(address, visa_library="@py")
    with closing(meter):
        meter.mode = "temperature"
        meter.temperature_nplc = 2
        assert meter.temperature == approx(25, abs=0.1)
    with closing(Keithley6500("dmm", address, visalib="@py")) as other:
        assert other.amplitude() == approx(25, abs=0.1)


def test_a_second_connection_is_closed_and_a_reconnection_is_not(served):
    _, address = served("keithley-2450")
    for _ in range(20):
        with dial(address) as first:
            assert ask(first, b"*LANG?") == b"SCPI\n"
    with dial(address) as first, dial(address) as second:
        assert second.recv(1) == b""
        first.sendall(b"*LA")
        assert ask(first, b"NG?") == b"SCPI\n"


def test_the_cell_goes_on_charging_with_nobody_connected(served):
    lab, address = served("keithley-2450")
    with dial(address) as connection:
        connection.sendall(b":SOUR:VOLT 4;VOLT:ILIM 1;:OUTP ON\n")
    wait_for(lambda: lab.cell.charge_ah * 3600 > 0.2, "the cell to charge")
    assert lab.doubles["keithley-2450"].client is None


def test_faults_reach_the_socket(served):
    lab, address = served("keithley-2450")
    with dial(address) as connection:
        lab.inject("keithley-2450", "late_reply", 0.2)
        began = lab.clock.now()
        assert ask(connection, b"*LANG?") == b"SCPI\n"
        assert lab.clock.now() - began >= 0.2
        lab.inject("keithley-2450", "dropped_link")
        assert connection.recv(1) == b""


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no signals to send")
def test_sim_writes_a_bench_that_answers_and_ends_cleanly(tmp_path, ending):
    mine, written = tmp_path / "mine.yaml", tmp_path / "new folder" / "served.yaml"
    mine.write_text(
        "instruments:\n  µ: {model: keithley-2450, address: GPIB0::1, terminals: rear}\n", "utf-8"
    )
    arguments = ["sim", "--bench", mine, "--cell", "lir2032", "--write", written]
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as sim:
        try:
            wait_for(written.exists, "the bench file")
            (spec,) = load_bench(written).instruments
            with dial(spec.address) as connection:
                assert b"MODEL 2450" in ask(connection, b"*IDN?")
        finally:
            sim.send_signal(ending)
        output, errors = sim.communicate(timeout=30)
    assert (sim.returncode, errors) == (0, b"")
    assert spec.address.encode() in output
    assert (spec.name, spec.options, load_bench(written).name) == ("µ", {"terminals": "rear"}, "mine")


def test_sim_never_overwrites_a_file_of_the_users(cli, tmp_path):
    mine = tmp_path / "mine.yaml"
    mine.write_text("name: mine\n", "utf-8")
    for target in (mine, tmp_path, mine / "below.yaml"):
        result = cli("sim", "--bench", "smu", "--cell", "lir2032", "--write", target)
        assert result.returncode == 2
        assert "--write" in result.stderr
    assert mine.read_text("utf-8") == "name: mine\n"


def test_a_served_bench_finds_its_calibration_from_any_folder(tmp_path):
    text = "instruments: {a: {model: via, address: GPIB0::1, calibration: cal/a.json}}"
    bench = Bench(
        Document(str(tmp_path / "b.yaml"), text), "b", (), calibrations={"a": Document("a.json", "")}
    )
    assert str(tmp_path.resolve() / "cal" / "a.json") in served_bench(bench, {"a": "GPIB0::2"})
