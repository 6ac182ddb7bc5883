"""Time for the engine, the drivers and the doubles: the wall's, or one that jumps."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float:
        """Seconds from an arbitrary origin. Never decreases."""

    def sleep(self, seconds: float) -> None:
        """Let time pass. A negative amount passes none."""

    def patience(self) -> float:
        """The longest sleep that leaves the caller responsive to its user and its watchdog."""


class WallClock:
    def now(self) -> float:
        # Monotonic, and unlike time.monotonic it is also fine-grained on Windows.
        return time.perf_counter()

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)

    def patience(self) -> float:
        return 0.2


class VirtualClock:
    def __init__(self, start: float = 0.0) -> None:
        self._now = start

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now += seconds

    def patience(self) -> float:
        return float("inf")
