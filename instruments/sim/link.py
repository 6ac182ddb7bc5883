"""A connection to a double in this process. Its waits and time-outs pass on the lab's clock."""

from instruments.clock import Clock
from instruments.sim.double import Double


class InProcessTransport:
    def __init__(self, double: Double, clock: Clock) -> None:
        self._double, self._world, self._clock = double, double.world, clock
        self._received = b""

    def open(self, timeout: float) -> None:
        self.close()
        self._world.advance(self._clock.now())
        if "power_cycle" in self._double.faults:
            self._clock.sleep(timeout)
            raise TimeoutError("nothing answers at this address")
        if not self._double.accept(self):
            raise ConnectionRefusedError("the instrument refused the connection")

    def close(self) -> None:
        self._received = b""
        if self._double.client is self:
            self._double.hang_up()

    def write(self, message: bytes, timeout: float) -> None:
        self._double.receive(message, self._connected_now())

    def read_line(self, timeout: float) -> bytes:
        deadline = self._clock.now() + timeout
        while not (end := self._received.find(b"\n") + 1):
            self._receive(deadline)
        return self._take(end)

    def read_bytes(self, count: int, timeout: float) -> bytes:
        deadline = self._clock.now() + timeout
        while len(self._received) < count:
            self._receive(deadline)
        return self._take(count)

    def _take(self, count: int) -> bytes:
        taken, self._received = self._received[:count], self._received[count:]
        return taken

    def _connected_now(self) -> float:
        now = self._clock.now()
        if now >= self._world.next_event:
            self._world.advance(now)
        if self._double.client is not self:
            raise ConnectionResetError("the connection is closed")
        return now

    def _receive(self, deadline: float) -> None:
        outbox, clock = self._double.outbox, self._clock
        while True:
            now = self._connected_now()
            if outbox and outbox[0][0] <= deadline and outbox[0][0] < self._world.next_event:
                ready, piece = outbox.popleft()
                clock.sleep(ready - now)
                self._received += piece
                return
            if now >= deadline:
                # As with VISA, the head of a reply that a time-out cuts in two is lost.
                self._received = b""
                raise TimeoutError("no reply in time")
            clock.sleep(max(min(deadline, self._world.next_event) - now, 1e-6))
