"""Looking at and steering a run from another process."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from bench.engine.control import Control
from bench.engine.locks import InstrumentBusy, hold_instruments, holder_of
from bench.engine.runner import Resumption
from bench.errors import CellbenchError
from bench.protocol.values import Bench
from bench.storage.ownership import is_held
from bench.storage.reading import open_run
from instruments import visa
from instruments.clock import WallClock
from instruments.rig import Rig

_ANSWER_WITHIN = 90.0
# How long `off` lets a controller make its own bench safe, before ending it.
_STOP_WITHIN = 2.5
_READINGS = ("time", "voltage", "current", "temperature", "soc")


def status_of(path: Path) -> dict[str, Any]:
    with open_run(path) as run:
        count, progress, events = len(run.samples), run.progress, run.events
        latest = run.samples[max(0, count - 1) :]
        readings = {name: float(latest[name][0]) if count else math.nan for name in _READINGS}
        is_live = run.status in ("running", "paused")
        return {
            "run": str(path),
            "name": run.header.name,
            "status": run.status,
            "simulated": run.header.simulated,
            "steps": len(run.steps),
            "samples": count,
            "spectra": len(run.spectra),
            "cycle": int(latest["cycle"][0]) if count else 0,
            **{name: None if math.isnan(value) else value for name, value in readings.items()},
            "step": run.steps[-1].settings.get("description", run.steps[-1].kind) if run.steps else None,
            "fraction": progress.fraction if progress else None,
            "seconds_left": progress.seconds_left if progress else None,
            "seconds_since_update": max(0.0, time.time() - progress.updated)
            if progress and is_live
            else None,
            "last_event": events[-1].message if events else None,
        }


def pause(path: Path) -> str:
    """Returns the status that the run then has."""
    return _ask(path, "pause", lambda status: status != "running")


def stop(path: Path) -> str:
    return _ask(path, "stop", lambda status: status not in ("running", "paused"))


def resume_in_its_controller(path: Path, resumption: Resumption) -> bool:
    """True if the run was paused, and now goes on in its own controller. False once nobody holds it."""
    first_seen = _last_commit(path)
    give_up = time.monotonic() + _ANSWER_WITHIN
    # The holder may be a watchdog, or a controller that is closing the file.
    while is_held(path):
        status = _status(path)
        if status in ("running", "paused") and _last_commit(path) != first_seen:
            if status == "running":
                raise CellbenchError(
                    f"{path} is running already. `cellbench status` shows how far it has got."
                )
            return _wake(path, resumption)
        if time.monotonic() > give_up:
            raise CellbenchError(
                f"{path} is held by a process that does not answer. `cellbench off` ends it."
            )
        time.sleep(0.1)
    return False


def switch_off(bench: Bench) -> list[str]:
    """Switch every output off, and tell of each run that had to be stopped for it."""
    holders = {holder for spec in bench.instruments if (holder := holder_of(spec))}
    told = []
    for holder in holders:
        if holder.run:
            with suppress(OSError):
                Control(holder.run).send("stop")
            told.append(f"Stopped {holder.run}. It can be resumed.")
    with ExitStack() as held:
        try:
            held.enter_context(hold_instruments(bench.instruments, patience=_STOP_WITHIN))
        except (InstrumentBusy, OSError):
            # An instrument takes one connection at a time, and a hung controller still has it.
            for holder in holders & {holder_of(spec) for spec in bench.instruments}:
                holder.process.kill()
            with suppress(InstrumentBusy, OSError):
                held.enter_context(hold_instruments(bench.instruments, patience=_STOP_WITHIN))
        rig = Rig(bench.instruments, visa.connect, WallClock(), limits=None)
        held.callback(rig.close)
        if doubts := rig.make_safe():
            raise CellbenchError(
                "\n".join([*told, "Not every output is known to be off. Check by hand:", *doubts])
            )
    return told


def _wake(path: Path, resumption: Resumption) -> bool:
    with open_run(path) as run:
        seen = len(run.events)
    Control(path).send(" ".join(["resume", *(name for name, wanted in vars(resumption).items() if wanted)]))
    give_up = time.monotonic() + _ANSWER_WITHIN
    while time.monotonic() < give_up:
        with open_run(path) as run:
            for event in run.events[seen:]:
                if event.kind == "resumed":
                    return True
                if event.kind in ("paused", "tripped", "failed", "stopped", "interrupted"):
                    raise CellbenchError(f"{path}: {event.message}")
            if run.status == "interrupted":
                return False
        time.sleep(0.1)
    raise _no_answer(path)


def _ask(path: Path, request: str, is_done: Callable[[str], bool]) -> str:
    status = _status(path)
    if status not in ("running", "paused"):
        raise CellbenchError(
            f"{path} is not running: it is {status}. To switch a bench off, use `cellbench off`."
        )
    if not is_done(status):
        Control(path).send(request)
    give_up = time.monotonic() + _ANSWER_WITHIN
    while not is_done(status := _status(path)):
        if time.monotonic() > give_up:
            raise _no_answer(path)
        time.sleep(0.1)
    if not is_held(path):
        Control(path).clear()
    return status


def _no_answer(path: Path) -> CellbenchError:
    return CellbenchError(
        f"The controller of {path} does not answer. `cellbench off` ends it and makes the bench safe."
    )


def _status(path: Path) -> str:
    with open_run(path) as run:
        return run.status


def _last_commit(path: Path) -> float | None:
    with open_run(path) as run:
        return run.progress.updated if run.progress else None
