"""The watchdog: switches a bench off when its controller dies or falls silent."""

import json
import os
import queue
import signal
import sys
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from bench.engine.locks import InstrumentBusy, hold_instruments, holder_of
from bench.engine.notify import notify
from bench.engine.processes import Identity
from bench.engine.watchdog import DISMISSED
from bench.errors import CellbenchError
from instruments import visa
from instruments.clock import WallClock
from instruments.rig import Rig
from instruments.transport import InstrumentSpec

SILENCE = 4.0
_TICK = 0.25
# An instrument may take a while to notice that the dead controller's connection has gone.
_TRIES = 5


def _wait_for_trouble() -> str:
    """How the controller was lost, or nothing if it dismissed us."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(OSError):
            for line in sys.stdin.buffer:
                lines.put(line)
        lines.put(b"")

    threading.Thread(target=listen, daemon=True).start()
    silent_ticks = 0
    while silent_ticks * _TICK < SILENCE:
        try:
            line = lines.get(timeout=_TICK)
        except queue.Empty:
            silent_ticks += 1
            continue
        if line in (b"", DISMISSED):
            return "" if line else "died"
        silent_ticks = 0
    return "hung"


def _make_safe(specs: list[InstrumentSpec], controller: Identity) -> list[str]:
    """Leaves alone any instrument that a new run has taken in the meantime."""
    with ExitStack() as held:
        ours = []
        for spec in specs:
            try:
                held.enter_context(hold_instruments([spec], patience=1.0))
            except InstrumentBusy:
                holder = holder_of(spec)
                if holder is not None and holder.process != controller:
                    continue
            except OSError:
                pass  # no lock must not mean no safety
            ours.append(spec)
        rig = Rig(ours, visa.connect, WallClock(), limits=None)
        held.callback(rig.close)
        return rig.make_safe()


def _note_in_run(run: Path, message: str) -> None:
    from bench.storage.journal import Journal
    from bench.storage.ownership import hold_run
    from bench.storage.records import Event

    with suppress(CellbenchError, OSError), hold_run(run):
        journal = Journal.reopen(run)
        journal.add_event(Event("watchdog", message, (journal.checkpoint or {}).get("time", 0.0)))
        journal.finish("interrupted" if journal.status in ("running", "paused") else journal.status)


def main() -> None:
    # A shutdown sends this to everyone, and the controller may not live to make the bench safe.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    orders = json.loads(sys.stdin.buffer.readline())
    controller, run = Identity(**orders["controller"]), Path(orders["run"])
    specs = [InstrumentSpec(**spec) for spec in orders["instruments"]]
    visa.resource_manager()  # slow, and there is no time for it when the controller dies
    print("ready", flush=True)
    if trouble := _wait_for_trouble():
        # An instrument takes one connection at a time, and a hung controller still has it.
        controller.kill()
        for _ in range(_TRIES):
            if not (doubts := _make_safe(specs, controller)):
                break
            time.sleep(1.0)
        outcome = (
            f"CHECK THE BENCH. {' '.join(doubts)}" if doubts else "The watchdog switched all outputs off."
        )
        message = f"The controller {trouble}. {outcome}"
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        try:
            _note_in_run(run, message)
        finally:
            notify(f"cellbench: {run.name} interrupted", message)
    os._exit(0)  # the listening thread may still hold standard input


if __name__ == "__main__":
    main()
