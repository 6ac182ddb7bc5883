"""One run to an instrument. The operating system holds each lock, so none outlives its process."""

import hashlib
import json
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from bench.engine.processes import Identity
from bench.errors import CellbenchError
from instruments.transport import InstrumentSpec

# A watchdog or `off` holds an instrument only while it makes it safe.
_WAIT_FOR_A_PASSER_BY = 30.0
_WAIT_FOR_A_DYING_RUN = 1.0


class InstrumentBusy(CellbenchError):
    pass


@dataclass(frozen=True)
class Holder:
    process: Identity
    run: Path | None


def holder_of(spec: InstrumentSpec) -> Holder | None:
    try:
        with _lock(spec):
            return None
    except Timeout:
        return _read_holder(spec)


@contextmanager
def hold_instruments(
    specs: Iterable[InstrumentSpec], run: Path | None = None, patience: float | None = None
) -> Iterator[None]:
    """Unless `patience` gives the seconds, it waits for a command that passes, but not for a run."""
    with ExitStack() as held:
        for spec in specs:
            held.enter_context(_hold(spec, run, patience))
        yield


@contextmanager
def _hold(spec: InstrumentSpec, run: Path | None, patience: float | None) -> Iterator[None]:
    lock, began = _lock(spec), time.monotonic()
    while not lock.is_locked:
        try:
            lock.acquire(timeout=0.25)
        except Timeout:
            holder = _read_holder(spec)
            usual = _WAIT_FOR_A_DYING_RUN if holder and holder.run else _WAIT_FOR_A_PASSER_BY
            if time.monotonic() - began > (patience or usual):
                user = (
                    f"{holder.run or 'another command'} (process {holder.process.pid})"
                    if holder
                    else "another run"
                )
                raise InstrumentBusy(
                    f"{spec.name} at {spec.address} is in use by {user}. Wait for it to end, or stop it."
                ) from None
    note = _path(spec, ".json")
    try:
        me = Identity.of_this_process()
        with suppress(OSError):  # the note only helps others to name us
            note.write_text(json.dumps([me.pid, me.born, run and str(run)]), encoding="utf-8")
        yield
    finally:
        with suppress(OSError):
            note.unlink()
        lock.release()


def _read_holder(spec: InstrumentSpec) -> Holder | None:
    try:
        pid, born, run = json.loads(_path(spec, ".json").read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return Holder(Identity(pid, born), run and Path(run))


def _lock(spec: InstrumentSpec) -> FileLock:
    return FileLock(_path(spec, ".lock"), timeout=0, mode=0o666, thread_local=False)


def _path(spec: InstrumentSpec, suffix: str) -> Path:
    return _folder() / (hashlib.sha256(_canonical(spec.address).encode()).hexdigest()[:24] + suffix)


def _canonical(address: str) -> str:
    """The same for the usual spellings of one VISA address."""
    address = re.sub(r"\s", "", address.upper()).replace("::LOCALHOST::", "::127.0.0.1::")
    address = re.sub(r"^(TCPIP|USB|GPIB)::", r"\g<1>0::", address)
    return address.removesuffix("::INSTR").removesuffix("::INST0")


def _folder() -> Path:
    """Shared by all users of the PC, which the usual temporary folder is not."""
    everyones = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/tmp"
    folder = Path(os.environ.get("CELLBENCH_LOCKS") or Path(everyones, "cellbench-locks"))
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.chmod(0o777)
    return folder
