"""What must be done every second or so, whatever step is running: commit, take requests, show life."""

import math
import shutil
from collections.abc import Callable
from pathlib import Path
from time import monotonic, sleep

from bench.engine.control import Control
from bench.engine.endings import Halt, Pause
from bench.engine.recorder import Recorder
from bench.errors import CellbenchError
from instruments.clock import Clock

# Below this a run stops, while it can still say so and the rest of the PC can still work.
DISK_RESERVE = 20_000_000
_COMMIT_EVERY = 0.7
_COMMIT_OVERDUE = 1.0
# A commit, or an instrument's upkeep, waits for a moment at which it will not make a sample late.
_TIME_FOR_A_CHORE = 0.045
_REQUESTS_EVERY = 0.1
_KEEP_ALIVE_EVERY = 2.0


class Supervisor:
    def __init__(
        self,
        recorder: Recorder,
        clock: Clock,
        control: Control,
        path: Path,
        promise: Callable[[float], None],
        keep_alive: Callable[[], None],
    ) -> None:
        self.is_winding_down = False  # nothing may then get in the way of making the bench safe
        self._recorder = recorder
        self._clock = clock
        self._control = control
        self._folder = path.parent
        self._promise = promise
        self._keep_alive = keep_alive
        self._longest_sleep = min(clock.patience(), _KEEP_ALIVE_EVERY)
        self._committed = self._asked = monotonic()
        self._kept_alive = recorder.now()

    def wait_until(self, deadline: float) -> None:
        """Let the run's time reach `deadline`. Raises `Halt` or `Pause` on request."""
        while True:
            now = self._recorder.now()
            if monotonic() - self._asked >= _REQUESTS_EVERY:
                self._attend(deadline - now)
                now = self._recorder.now()
            if deadline - now > _TIME_FOR_A_CHORE or now - self._kept_alive > _KEEP_ALIVE_EVERY:
                self._kept_alive = now
                self._keep_alive()
            seconds = deadline - self._recorder.now()
            self._clock.sleep(min(seconds, self._longest_sleep))
            if seconds <= self._longest_sleep:
                return

    def idle(self) -> None:
        """Wait a moment for a person: in real time, whatever the run's clock."""
        sleep(2 * _REQUESTS_EVERY)
        self._attend(math.inf)

    def linger(self, seconds: float) -> None:
        """Let time pass while winding down, deaf to requests."""
        self._promise(seconds)
        self._clock.sleep(seconds)

    def before_exchange(self, seconds: float) -> None:
        """An instrument may now keep us for this long. A link that is recovering calls it again and again."""
        self._promise(seconds)
        if monotonic() - self._committed > _COMMIT_OVERDUE and not self.is_winding_down:
            self.commit()
            self._take_request(may_pause=False)

    def commit(self) -> None:
        self._committed = monotonic()
        self._recorder.commit()
        if shutil.disk_usage(self._folder).free < DISK_RESERVE:
            raise CellbenchError(f"The disk that holds {self._folder} is full. Make room, then resume.")

    def _attend(self, seconds_to_spare: float) -> None:
        self._asked = now = monotonic()
        self._promise(0.0)
        self._take_request(may_pause=True)
        if now - self._committed > _COMMIT_EVERY and seconds_to_spare > _TIME_FOR_A_CHORE:
            self.commit()

    def _take_request(self, may_pause: bool) -> None:
        if self._control.signal_name:
            raise Halt(f"Interrupted by {self._control.signal_name}.", "interrupted")
        request = self._control.peek()
        if request == "stop":
            raise Halt("Stopped on request.", "stopped")
        if request == "pause" and may_pause:
            raise Pause
