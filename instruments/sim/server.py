"""Serves a lab's doubles on loopback sockets, in the time of the lab's clock."""

import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from instruments.sim.double import Double
from instruments.sim.lab import Lab

_HOST = "127.0.0.1"
_LONGEST_WAIT = 0.05
_MOST_UNSENT = 64_000_000  # a client that asks and never reads is dropped


class _Socket:
    """One double's listening socket, and its one connection."""

    def __init__(self, double: Double, selector: selectors.BaseSelector) -> None:
        self._double, self._selector = double, selector
        self._listener = socket.create_server((_HOST, 0))
        self._listener.setblocking(False)
        selector.register(self._listener, selectors.EVENT_READ)
        self._client: socket.socket | None = None
        self._unsent = bytearray()
        self.address = f"TCPIP0::{_HOST}::{self._listener.getsockname()[1]}::SOCKET"

    def close(self) -> None:
        self._drop()
        self._listener.close()

    def work(self, now: float) -> float:
        """Do all that can be done without waiting. Returns when there will be more to send."""
        if self._client and self._double.client is not self._client:
            self._drop()
        self._read(now)
        self._accept(now)
        outbox = self._double.outbox
        while outbox and outbox[0][0] <= now:
            self._unsent += outbox.popleft()[1]
        self._write()
        return now + 1e-3 if self._unsent else outbox[0][0] if outbox else now + _LONGEST_WAIT

    def _accept(self, now: float) -> None:
        try:
            client, _ = self._listener.accept()
        except OSError:
            return
        self._read(now)  # a client that reconnects may have closed its last connection only just now
        if self._client or not self._double.accept(client):
            client.close()
            return
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(client, selectors.EVENT_READ)
        self._client = client

    def _read(self, now: float) -> None:
        for _ in range(64):
            if not self._client or self._double.client is not self._client:
                return
            try:
                data = self._client.recv(1 << 16)
            except BlockingIOError:
                return
            except OSError:
                data = b""
            if not data:
                self._drop()
                return
            _acknowledge_now(self._client)
            self._double.receive(data, now)

    def _write(self) -> None:
        if not (self._client and self._unsent):
            return
        try:
            del self._unsent[: self._client.send(self._unsent)]
        except BlockingIOError:
            if len(self._unsent) > _MOST_UNSENT:
                self._drop()
        except OSError:
            self._drop()

    def _drop(self) -> None:
        if self._client:
            if self._double.client is self._client:
                self._double.hang_up()
            self._selector.unregister(self._client)
            self._client.close()
            self._client = None
            self._unsent.clear()


def _acknowledge_now(client: socket.socket) -> None:
    """Or a client that leaves Nagle's algorithm on waits 40 ms after every command without a reply."""
    if quick := getattr(socket, "TCP_QUICKACK", None):
        client.setsockopt(socket.IPPROTO_TCP, quick, 1)


class Server:
    """Listens from its creation. Call `work` for as long as it is to answer, then `close`."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        with ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            self._sockets = {}
            for name, double in lab.doubles.items():
                self._sockets[name] = _Socket(double, self._selector)
                stack.callback(self._sockets[name].close)
            self.close = stack.pop_all().close
        self.addresses = {name: each.address for name, each in self._sockets.items()}

    def work(self) -> None:
        """Advance the lab and serve its clients, then wait briefly for more to do."""
        lab = self._lab
        with lab.lock:
            lab.advance()
            due = min(each.work(lab.clock.now()) for each in self._sockets.values())
            due = min(due, lab.world.next_event)
        self._selector.select(min(max(due - lab.clock.now(), 0.0), _LONGEST_WAIT))


@contextmanager
def serve(lab: Lab) -> Iterator[dict[str, str]]:
    """Serve from a thread, and give each instrument's VISA address by its name.

    The lab's clock must run by itself. Hold `lab.lock` to look at the lab meanwhile.
    """
    server, stop = Server(lab), threading.Event()

    def work() -> None:
        try:
            while not stop.is_set():
                server.work()
        finally:
            server.close()

    thread = threading.Thread(target=work, name="doubles", daemon=True)
    thread.start()
    try:
        yield server.addresses
    finally:
        stop.set()
        thread.join()
