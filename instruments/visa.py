"""The transport to real instruments, through pyvisa."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from instruments.transport import InstrumentSpec, Transport


def connect(spec: InstrumentSpec) -> Transport:
    return VisaTransport(spec)


@cache
def resource_manager() -> Any:
    """On a vendor's VISA library if there is one, else on pyvisa-py. Kept, since the search is slow."""
    import pyvisa

    return pyvisa.ResourceManager()


class VisaTransport:
    def __init__(self, spec: InstrumentSpec) -> None:
        self._spec = spec
        self._resource: Any = None
        self._session: Any = None  # pyvisa-py's own, for a socket
        self._timeout = 0.0

    def open(self, timeout: float) -> None:
        import pyvisa

        self.close()
        with _as_os_errors():
            manager = resource_manager()
            self._resource = _Opening(manager, self._spec.address, timeout).result()
            self._timeout = 0.0
            self._resource.read_termination = "\n"
            if isinstance(self._resource, pyvisa.resources.SerialInstrument):
                self._resource.baud_rate = self._spec.options.get("baud_rate", 9600)
            session = getattr(manager.visalib, "sessions", {}).get(self._resource.session)
            if session and isinstance(getattr(session, "interface", None), socket.socket):
                self._session = session
                # With Nagle's algorithm, a command followed by a query costs 40 ms.
                session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                session.interface.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)

    def close(self) -> None:
        resource, self._resource, self._session = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    def write(self, message: bytes, timeout: float) -> None:
        with _as_os_errors():
            self._set_timeout(timeout)
            if self._session:
                self._session.interface.sendall(message)  # pyvisa-py's own write can block for good
            else:
                self._resource.write_raw(message)

    def read_line(self, timeout: float) -> bytes:
        with _as_os_errors():
            self._await_data(timeout)
            return bytes(self._resource.read_raw())

    def read_bytes(self, count: int, timeout: float) -> bytes:
        with _as_os_errors():
            self._await_data(timeout)
            # Binary data is full of LFs, and each would end a read.
            with self._resource.read_termination_context(None):
                return bytes(self._resource.read_bytes(count))

    def _set_timeout(self, timeout: float) -> None:
        if self._resource is None:
            raise ConnectionError("the link is not open")
        timeout = max(timeout, 1e-3)
        if timeout != self._timeout:
            self._resource.timeout = timeout * 1000
            if self._session:
                self._session.interface.settimeout(timeout)
            self._timeout = timeout

    def _await_data(self, timeout: float) -> None:
        """pyvisa-py would spin until its deadline on a socket that the instrument has closed."""
        self._set_timeout(timeout)
        nothing_buffered = self._session and not getattr(self._session, "_pending_buffer", True)
        if nothing_buffered and not self._session.interface.recv(1, socket.MSG_PEEK):
            raise ConnectionResetError("the instrument closed the connection")


class _Opening:
    """Opens a resource on a thread, since name look-ups and VXI-11 take no notice of `open_timeout`."""

    def __init__(self, manager: Any, address: str, timeout: float) -> None:
        self._lock = threading.Lock()
        self._outcome: Any = None
        self._abandoned = False
        thread = threading.Thread(target=self._open, args=(manager, address, timeout), daemon=True)
        thread.start()
        thread.join(timeout)

    def _open(self, manager: Any, address: str, timeout: float) -> None:
        try:
            outcome = manager.open_resource(address, open_timeout=round(timeout * 1000))
        except Exception as error:
            outcome = error
        with self._lock, suppress(Exception):
            self._outcome = outcome
            if self._abandoned and not isinstance(outcome, Exception):
                outcome.close()  # or it would hold the instrument's only connection

    def result(self) -> Any:
        with self._lock:
            self._abandoned = self._outcome is None
        if self._abandoned:
            raise TimeoutError("no connection in time")
        if isinstance(self._outcome, Exception):
            raise self._outcome
        return self._outcome


@contextmanager
def _as_os_errors() -> Iterator[None]:
    """pyvisa and its back ends raise all sorts, down to a bare Exception."""
    try:
        yield
    except OSError:
        raise
    except Exception as error:
        if getattr(error, "abbreviation", None) == "VI_ERROR_TMO":
            raise TimeoutError("timed out") from error
        raise ConnectionError(str(error)) from error
