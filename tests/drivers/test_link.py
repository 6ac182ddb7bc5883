"""The link against a line like a serial one, on which closing discards nothing."""

import io
import random
from collections import deque

import pytest

from instruments.clock import VirtualClock
from instruments.drivers.base import IDENTITY, Driver
from instruments.drivers.setting import Setting
from instruments.errors import SettingRefused, Unreachable, WrongInstrument
from instruments.link import DECIMAL, SCIENTIFIC, Link, Malformed, Marker, reply_form
from instruments.trace import TracedTransport
from instruments.transport import InstrumentSpec

SPEC = InstrumentSpec("echo", "echo", "ASRL1::INSTR")


class SerialLine:
    """Answers `ECHO? n` with n. Replies keep their order, each after the delay that `delays` gives."""

    def __init__(self, clock):
        self.clock, self.queue, self.delays = clock, deque(), lambda: 0.0
        self.replies = {"*IDN?": "ACME,ECHO,1,1.0", "*OPC?": "1", ":SYST:ERR?": '0,"No error"', ":GAIN?": "2"}

    def open(self, timeout):
        pass

    def close(self):
        pass

    def write(self, message, timeout):
        text = message.decode().strip()
        reply = text.removeprefix("ECHO? ") if text.startswith("ECHO?") else self.replies.get(text)
        if reply and (delay := self.delays()) is not None:
            start = max(self.clock.now(), self.queue[-1][0] if self.queue else 0)
            self.queue.append((start + delay, reply.encode("latin-1") + b"\n"))

    def read_line(self, timeout):
        if not self.queue or self.queue[0][0] > self.clock.now() + timeout:
            self.clock.sleep(timeout)
            raise TimeoutError
        ready, line = self.queue.popleft()
        self.clock.sleep(ready - self.clock.now())
        return line

    def read_bytes(self, count, timeout):
        ready, line = self.queue.popleft()
        if line[count:]:
            self.queue.appendleft((ready, line[count:]))
        return line[:count]


class Echo(Driver):
    identity_pattern = "ACME,ECHO,"
    markers = (IDENTITY, Marker("*OPC?", "1"))

    def settings(self):
        return [Setting(":GAIN", 2)]

    def safe_settings(self):
        return []

    def echo(self, number):
        return self.attempt(lambda: int(self.link.ask(f"ECHO? {number}", r"\d+")))


def echo_on_a_line(**callbacks):
    clock = VirtualClock()
    line = SerialLine(clock)
    return Echo(Link(SPEC, line, clock, **callbacks), {}, None), line


@pytest.mark.parametrize("seed", range(20))
def test_a_late_reply_never_answers_another_query(seed):
    events, dice = [], random.Random(seed)
    driver, line = echo_on_a_line(on_event=events.append)
    driver.open()
    # Late by less and by more than a time-out, or lost, and so are the replies that recovery asks for.
    line.delays = lambda: dice.choices([0.0, 1.9, 2.5, 7.0, None], [30, 2, 2, 1, 1])[0]
    answered = 0
    for number in [1, 2, 1, 3] * 50:  # 1 is also a marker's reply
        try:
            assert driver.echo(number) == number
            answered += 1
        except Unreachable:
            pass
    assert answered > 180
    assert len(events) > 10


def test_replies_left_by_an_earlier_controller_are_flushed():
    driver, line = echo_on_a_line()
    for message in (b"ECHO? 7\n", b"ECHO? 1\n", b"ECHO? 8\n"):
        line.write(message, 1)
    driver.open()
    assert driver.echo(5) == 5


def test_an_interruption_between_query_and_reply_leaves_no_offset(monkeypatch):
    driver, line = echo_on_a_line()
    driver.open()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(line, "read_line", lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
        driver.echo(5)
    assert driver.echo(6) == 6


def test_first_contact_fails_quickly_and_says_where():
    driver, line = echo_on_a_line()
    line.delays = lambda: None
    with pytest.raises(Unreachable, match=r"echo at ASRL1::INSTR.*\*IDN\? was not answered.*cable"):
        driver.open()
    assert line.clock.now() < 5


def test_an_absence_of_half_a_minute_is_ridden_out_and_a_longer_one_is_not():
    driver, line = echo_on_a_line()
    driver.open()
    line.delays = lambda: None if line.clock.now() < 30 else 0.0
    assert driver.echo(4) == 4
    start, line.delays = line.clock.now(), lambda: None
    with pytest.raises(Unreachable):
        driver.echo(4)
    assert 30 < line.clock.now() - start < 60


def test_every_wait_is_announced_with_its_deadline():
    deadline = [0.0]

    def on_wait(seconds):
        assert line.clock.now() <= deadline[0] + 1e-9
        deadline[0] = line.clock.now() + seconds

    driver, line = echo_on_a_line(on_wait=on_wait)
    driver.open()
    line.delays = lambda: None
    with pytest.raises(Unreachable):
        driver.echo(4)
    assert line.clock.now() <= deadline[0]


def test_another_instrument_at_the_address_is_refused():
    driver, line = echo_on_a_line()
    line.replies["*IDN?"] = "ACME,TOASTER,1,1.0"
    with pytest.raises(WrongInstrument, match="TOASTER"):
        driver.open()


def test_so_is_another_unit_of_the_same_model_after_a_fault():
    driver, line = echo_on_a_line()
    driver.open()
    line.replies["*IDN?"] = "ACME,ECHO,2,1.0"
    driver.link.close()
    with pytest.raises(WrongInstrument, match="but was 'ACME,ECHO,1"):
        driver.echo(1)


@pytest.mark.parametrize(
    ("query", "reply", "message"),
    [
        (":GAIN?", "1.5", r"sent :GAIN 2 but answers :GAIN\? with '1.5'"),
        (":SYST:ERR?", '-222,"Range"', "-222"),
    ],
)
def test_a_clipped_or_rejected_setting_is_refused(query, reply, message):
    driver, line = echo_on_a_line()
    line.replies[query] = reply
    with pytest.raises(SettingRefused, match=message):
        driver.open()


@pytest.mark.parametrize(("pattern", "whole"), [(SCIENTIFIC, b"3.712300E+00\n"), (DECIMAL, b"3.7123\r\n")])
def test_a_number_without_its_head_is_no_number(pattern, whole):
    assert reply_form(pattern).fullmatch(whole)
    assert not any(reply_form(pattern).fullmatch(whole[cut:]) for cut in range(1, len(whole)))


def test_a_block_may_hold_line_feeds_but_not_outgrow_its_bound():
    driver, line = echo_on_a_line()
    line.replies["DATA?"] = "#14a\nb\xff"
    assert driver.link.ask_block("DATA?", 4) == b"a\nb\xff"
    with pytest.raises(Malformed, match="announced 4 bytes"):
        driver.link.ask_block("DATA?", 3)


def test_the_trace_shows_both_directions_and_faults_and_survives_its_file():
    clock, log = VirtualClock(), io.StringIO()
    link = Link(SPEC, TracedTransport(SerialLine(clock), "echo", clock, log, 0.0), clock)
    link.ask("ECHO? 3")
    with pytest.raises(TimeoutError):
        link.ask("NOTHING?")
    assert log.getvalue().splitlines() == [
        r"0.0000 echo > ECHO? 3\n",
        r"0.0000 echo < 3\n",
        r"0.0000 echo > NOTHING?\n",
        "2.0000 echo ! TimeoutError()",
    ]
    log.close()
    assert link.ask("ECHO? 4") == "4"
