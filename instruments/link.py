"""SCPI messages over a transport: deadlines, strict replies, and proof that replies are in step."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from instruments.clock import Clock
from instruments.transport import InstrumentSpec, Transport

TIMEOUT = 2.0  # for an exchange that involves no measuring time to speak of
SERIAL_BITS_PER_BYTE = 10
NETWORK_BYTES_PER_SECOND = 100e3  # far below what any LAN, USB or GPIB port manages

# The forms of numbers. A reply that has lost its head or its tail matches neither of the first two.
SCIENTIFIC = r"[+-]?\d\.\d+[Ee][+-]\d\d"
DECIMAL = r"[+-]?\d+\.\d+"
NUMBER = r"[+-]?\d+(?:\.\d*)?(?:[Ee][+-]?\d+)?"


class Malformed(Exception):
    """A reply that cannot be the answer to what was asked."""


LINK_FAULTS = (OSError, Malformed)


class Marker(NamedTuple):
    """A harmless query, and a pattern for its reply."""

    query: str
    reply: str


@cache
def reply_form(pattern: str) -> re.Pattern[bytes]:
    return re.compile(f"(?:{pattern})\r?\n".encode("ascii"))


class Link:
    """Tries each exchange once. After a fault `in_step` is false until `reopen` and `prove_in_step`."""

    def __init__(
        self,
        spec: InstrumentSpec,
        transport: Transport,
        clock: Clock,
        *,
        ending: str = "\n",
        on_event: Callable[[str], None] | None = None,
        on_wait: Callable[[float], None] | None = None,
    ) -> None:
        self.spec = spec
        self.clock = clock
        self.timeout = TIMEOUT
        self.in_step = False
        self._transport = transport
        self._ending = ending
        self._on_event = on_event or (lambda _: None)
        self._on_wait = on_wait or (lambda _: None)
        self._marker = 0  # which of the two markers is being waited for
        self._unanswered = 0  # how often it has been sent

    def __str__(self) -> str:
        return f"{self.spec.name} ({self.spec.model} at {self.spec.address})"

    def tell(self, news: str) -> None:
        self._on_event(f"{self.spec.name}: {news}")

    def pause(self, seconds: float) -> None:
        self._on_wait(seconds)
        self.clock.sleep(seconds)

    def close(self) -> None:
        self.in_step = False
        self._transport.close()

    def reopen(self) -> None:
        self.close()
        self._on_wait(self.timeout)
        self._transport.open(self.timeout)

    def prove_in_step(self, markers: tuple[Marker, Marker], check_first: Callable[[str], None]) -> None:
        """Flush late replies, which on serial, GPIB and USB outlive the connection.

        Replies keep their order. So once a marker is answered, only replies to copies of that marker
        can still be on their way. If the other one is then sent just once and answered, none can.
        `check_first` sees the first marker's reply, since a wrong instrument may not know the second.
        """
        flushed = False
        while True:
            self._unanswered += 1
            reply = self._await_marker(markers[self._marker])
            if self._marker == 0:
                check_first(reply)
            sent_once = self._unanswered == 1
            self._marker, self._unanswered = 1 - self._marker, 0
            if flushed and sent_once:
                self._marker, self.in_step = 0, True
                return
            flushed = True

    def _await_marker(self, marker: Marker) -> str:
        self.send(marker.query)
        deadline = self.clock.now() + self.timeout
        self._on_wait(self.timeout)
        line = b""
        with suppress(TimeoutError):
            while (left := deadline - self.clock.now()) > 0:
                line = self._transport.read_line(left)
                if reply_form(marker.reply).fullmatch(line):
                    return line.decode("ascii", "replace").strip()
        if line:
            raise Malformed(f"{marker.query} was answered with {line[:80]!r}")
        raise TimeoutError(f"{marker.query} was not answered in time")

    def encode(self, message: str) -> bytes:
        return (message + self._ending).encode("ascii")

    def send(self, message: str) -> None:
        data = self.encode(message)
        timeout = self.timeout + self.transfer_seconds(len(data))
        was_in_step, self.in_step = self.in_step, False
        self._on_wait(timeout)
        self._transport.write(data, timeout)
        self.in_step = was_in_step

    def exchange(self, message: bytes, form: re.Pattern[bytes], seconds: float = 0.0) -> re.Match[bytes]:
        """The sampling loop's query: an encoded message, a `reply_form`, and the time the work takes."""
        timeout = self.timeout + seconds
        self.in_step = False  # stays so if anything interrupts, Ctrl-C included
        self._on_wait(self.timeout + timeout)
        self._transport.write(message, self.timeout)
        try:
            line = self._transport.read_line(timeout)
        except TimeoutError:
            raise TimeoutError(f"{message.decode().strip()} was not answered in time") from None
        match = form.fullmatch(line)
        if match is None:
            raise Malformed(f"{message.decode().strip()} was answered with {line[:80]!r}")
        self.in_step = True
        return match

    def ask(self, query: str, pattern: str = r"[ -~]+", seconds: float = 0.0) -> str:
        """A reply that matches `pattern` as a whole."""
        return self.exchange(self.encode(query), reply_form(pattern), seconds)[0].decode("ascii").strip()

    def ask_block(self, query: str, max_bytes: int) -> bytes:
        """The data of a definite-length block."""
        timeout = self.timeout + self.transfer_seconds(max_bytes)
        self.send(query)
        self.in_step = False

        def receive(count: int, pattern: bytes) -> bytes:
            self._on_wait(timeout)
            data = self._transport.read_bytes(count, timeout)
            if not re.fullmatch(pattern, data, re.DOTALL):
                raise Malformed(f"{query} was answered with a broken block")
            return data

        size = int(receive(int(receive(2, rb"#[1-9]")[1:]), rb"\d+"))
        if size > max_bytes:
            raise Malformed(f"{query} announced {size} bytes, where {max_bytes} at most are due")
        data = receive(size + 1, rb".*\n")
        self.in_step = True
        return data[:-1]

    def transfer_seconds(self, size: int) -> float:
        if self.spec.address.upper().startswith("ASRL"):
            return float(size * SERIAL_BITS_PER_BYTE / self.spec.options.get("baud_rate", 9600))
        return size / NETWORK_BYTES_PER_SECOND
