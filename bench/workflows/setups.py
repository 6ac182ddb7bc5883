"""The whole difference between a real run and a simulated one: the clock, the wires and the guards."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.engine.locks import hold_instruments
from bench.engine.state import RunState
from bench.engine.watchdog import Watchdog
from bench.protocol.values import Campaign
from instruments import visa
from instruments.clock import Clock, VirtualClock, WallClock
from instruments.rig import Rig
from instruments.transport import Connector


@dataclass(frozen=True)
class Setup:
    clock: Clock
    connect: Connector
    promise: Callable[[float], None] = lambda seconds: None  # to the watchdog
    surroundings: Callable[[], dict[str, Any]] = dict  # saved with each checkpoint
    notes: tuple[str, ...] = ()


@contextmanager
def real_setup(campaign: Campaign, path: Path) -> Iterator[Setup]:
    from wakepy import keep

    specs = campaign.bench.instruments
    with ExitStack() as stack:
        stack.enter_context(hold_instruments(specs, path))
        with warnings.catch_warnings(action="ignore"):
            is_awake = stack.enter_context(keep.running(on_fail="pass")).active
        watchdog = Watchdog(specs, path)
        stack.callback(watchdog.dismiss)
        notes = (
            () if is_awake else ("This PC could not be kept awake. Make sure that it does not go to sleep.",)
        )
        yield Setup(WallClock(), visa.connect, watchdog.promise, notes=notes)


@contextmanager
def simulated_setup(campaign: Campaign, seed: int, state: RunState, downtime: float) -> Iterator[Setup]:
    from bench.simulation import build_lab

    saved = state.surroundings
    clock = VirtualClock(saved.get("clock", 0.0))
    lab = build_lab(campaign.bench, campaign.cell, clock, seed)
    if saved:
        lab.restore(saved["lab"])
        # New doubles are as after a power cycle, and in that state would drain the cell.
        with closing(Rig(campaign.bench.instruments, lab.connect, clock)) as rig:
            rig.make_safe()
        clock.sleep(downtime)
    yield Setup(clock, lab.connect, surroundings=lambda: {"lab": lab.snapshot(), "clock": clock.now()})
