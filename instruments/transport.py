"""The wire under a SCPI link. Simulation replaces this and the clock, and nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol


@dataclass(frozen=True)
class InstrumentSpec:
    """One entry of a bench file."""

    name: str
    model: str
    address: str
    options: Mapping[str, Any] = field(default_factory=dict)


class Transport(Protocol):
    """Moves bytes. Raises TimeoutError past a deadline, and another OSError when the link is down."""

    def open(self, timeout: float) -> None: ...

    def close(self) -> None:
        """Never raises. What the instrument still had to say on this connection is gone."""

    def write(self, message: bytes, timeout: float) -> None:
        """Send one message, its line ending included."""

    def read_line(self, timeout: float) -> bytes:
        """Receive up to and including the next LF."""

    def read_bytes(self, count: int, timeout: float) -> bytes: ...


Connector = Callable[[InstrumentSpec], Transport]
