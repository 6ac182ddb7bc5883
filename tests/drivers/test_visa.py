"""The pyvisa transport against a plain loopback socket."""

import socket

import pytest

from instruments import visa
from instruments.clock import WallClock
from instruments.errors import Unreachable
from instruments.rig import Rig
from instruments.transport import InstrumentSpec


def spec_at(port):
    return InstrumentSpec("smu", "keithley-2450", f"TCPIP0::127.0.0.1::{port}::SOCKET")


@pytest.fixture
def ends():
    with socket.create_server(("127.0.0.1", 0)) as server:
        transport = visa.connect(spec_at(server.getsockname()[1]))
        transport.open(10)
        with server.accept()[0] as instrument:
            yield transport, instrument
        transport.close()


def test_lines_and_binary_data_arrive_whole(ends):
    transport, instrument = ends
    transport.write(b"*IDN?\n", 10)
    assert instrument.recv(100) == b"*IDN?\n"
    instrument.sendall(b"one\r\n#14\n\x00\n\xff\ntwo\n")
    assert transport.read_line(10) == b"one\r\n"
    assert transport.read_bytes(8, 10) == b"#14\n\x00\n\xff\n"
    assert transport.read_line(10) == b"two\n"


@pytest.mark.parametrize("sent", [b"", b"3.7"])
def test_silence_or_half_a_line_times_out(ends, sent):
    transport, instrument = ends
    instrument.sendall(sent)
    with pytest.raises(TimeoutError):
        transport.read_line(0.05)


def test_a_closed_connection_is_noticed_without_waiting_for_the_deadline(ends):
    transport, instrument = ends
    instrument.close()
    with pytest.raises(ConnectionResetError):
        transport.read_line(3600)


def test_a_write_that_nobody_reads_times_out(ends):
    transport, _ = ends
    with pytest.raises(TimeoutError):
        transport.write(bytes(64_000_000), 0.1)


def test_a_refused_port_is_named():
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", 0))
        spec = spec_at(taken.getsockname()[1])
        with pytest.raises(Unreachable, match=f"{spec.address}.*switched on"):
            Rig([spec], visa.connect, WallClock()).open()


def test_an_address_that_visa_cannot_parse_is_a_link_fault():
    with pytest.raises(ConnectionError):
        visa.connect(InstrumentSpec("smu", "keithley-2450", "no address")).open(10)
