"""A log of everything on the wire, for bug reports."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from instruments.clock import Clock
from instruments.transport import Transport

LONGEST_SHOWN = 400


class TracedTransport:
    """Writes a line an action: seconds, instrument, then > sent, < received, ! failed or * opened, closed."""

    def __init__(self, transport: Transport, name: str, clock: Clock, log: TextIO, start: float) -> None:
        self._transport = transport
        self._name = name
        self._clock = clock
        self._log = log
        self._start = start

    def open(self, timeout: float) -> None:
        self._note("*", "open")
        with self._noting_faults():
            self._transport.open(timeout)

    def close(self) -> None:
        self._note("*", "close")
        self._transport.close()

    def write(self, message: bytes, timeout: float) -> None:
        self._note(">", _shown(message))
        with self._noting_faults():
            self._transport.write(message, timeout)

    def read_line(self, timeout: float) -> bytes:
        with self._noting_faults():
            line = self._transport.read_line(timeout)
        self._note("<", _shown(line))
        return line

    def read_bytes(self, count: int, timeout: float) -> bytes:
        with self._noting_faults():
            data = self._transport.read_bytes(count, timeout)
        self._note("<", _shown(data))
        return data

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as fault:
            self._note("!", repr(fault))
            raise

    def _note(self, sign: str, text: str) -> None:
        # A full disk or a closed log must not look like a broken link, least of all while making safe.
        with suppress(OSError, ValueError):
            self._log.write(f"{self._clock.now() - self._start:.4f} {self._name} {sign} {text}\n")
            self._log.flush()


def _shown(data: bytes) -> str:
    text = data[:LONGEST_SHOWN].decode("latin-1").encode("unicode_escape").decode("ascii")
    return text if len(data) <= LONGEST_SHOWN else f"{text}... ({len(data)} bytes)"
