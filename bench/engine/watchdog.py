"""The controller's side of the watchdog: starts it, and shows it signs of life while there are any."""

import json
import math
import subprocess
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from time import monotonic

from bench.engine.processes import Identity, end, start_apart
from bench.errors import CellbenchError
from instruments.transport import InstrumentSpec

BEAT = b"beat\n"
DISMISSED = b"dismissed\n"
_BEAT_EVERY = 0.5
# How far the engine may overrun what it promised, for a slow disk or a busy PC.
GRACE = 10.0


class Watchdog:
    def __init__(self, specs: Sequence[InstrumentSpec], run: Path) -> None:
        self._orders = {
            "controller": asdict(Identity.of_this_process()),
            "instruments": [{**vars(spec), "options": dict(spec.options)} for spec in specs],
            "run": str(run),
        }
        self._promised = math.inf
        self._beats_overdue = 0
        self._dismissed = threading.Event()
        self._process = self._start()
        self._thread = threading.Thread(target=self._beat, name="watchdog", daemon=True)
        self._thread.start()

    def promise(self, seconds: float) -> None:
        """The engine will call again within this time. If it does not, it has hung."""
        self._promised, self._beats_overdue = monotonic() + seconds, 0

    def dismiss(self) -> None:
        self._dismissed.set()
        self._thread.join(2 * _BEAT_EVERY)
        with suppress(OSError, ValueError):
            self._send(DISMISSED)
        end(self._process)

    def _start(self) -> subprocess.Popen[bytes]:
        process = start_apart("bench.engine.watchdog_process")
        assert process.stdin and process.stdout
        with suppress(OSError):
            process.stdin.write(json.dumps(self._orders).encode() + b"\n")
            process.stdin.flush()
        if not process.stdout.readline():
            end(process)
            raise CellbenchError(
                "The watchdog did not start, so no output was switched on. Reinstall cellbench."
            )
        return process

    def _beat(self) -> None:
        while not self._dismissed.wait(_BEAT_EVERY):
            # Counted rather than timed, so that a PC waking from sleep is not taken for a hang.
            self._beats_overdue += monotonic() > self._promised
            with suppress(OSError, ValueError, CellbenchError):
                if self._process.poll() is not None and not self._dismissed.is_set():
                    end(self._process)
                    self._process = self._start()
                if self._beats_overdue * _BEAT_EVERY < GRACE:
                    self._send(BEAT)

    def _send(self, line: bytes) -> None:
        assert self._process.stdin
        self._process.stdin.write(line)
        self._process.stdin.flush()
