"""Who may write a run. The locks are the operating system's, so they end with their process."""

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from bench.errors import CellbenchError, InputError
from bench.storage.files import beside, locate

_OWNER = ".lock"
_MENDER = ".mending"
_PATIENCE = 1.0  # seconds; far longer than is_held keeps a lock
_held_descriptors: set[int] = set()

if sys.platform == "win32":
    import msvcrt

    def try_lock(descriptor: int, *, shared: bool = False) -> bool:
        """Lock an open file until it is closed. False if someone else has it."""
        # Windows has no shared lock here, so two that only look must outwait each other.
        for _ in range(5 if shared else 1):
            with contextlib.suppress(PermissionError):
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
                return True
            time.sleep(0.002)
        return False

else:
    import fcntl

    def try_lock(descriptor: int, *, shared: bool = False) -> bool:
        """Lock an open file until it is closed. False if someone else has it."""
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    def _forget_locks() -> None:
        """A forked child would keep its dead parent's run looking alive."""
        while _held_descriptors:
            os.close(_held_descriptors.pop())

    os.register_at_fork(after_in_child=_forget_locks)


@contextlib.contextmanager
def hold_run(path: str | os.PathLike[str]) -> Iterator[None]:
    """Be the run's only writer. Makes its folder if need be."""
    run = locate(path)
    with contextlib.ExitStack() as stack:
        try:
            run.parent.mkdir(parents=True, exist_ok=True)
            taken = stack.enter_context(_locked(beside(run, _OWNER), _PATIENCE))
        except OSError as error:
            raise InputError(f"{path}: cannot write in its folder ({error.strerror}).") from error
        if not taken:
            raise CellbenchError(f"{path} is in use by another cellbench process. See `cellbench status`.")
        while _is_locked(beside(run, _MENDER)):
            time.sleep(0.05)
        yield


@contextlib.contextmanager
def hold_to_mend(path: Path) -> Iterator[bool]:
    """Whether the caller may write a run that nobody holds. One who takes it meanwhile waits."""
    with _locked(beside(path, _MENDER), 0) as taken:
        yield taken and not is_held(path)


def is_held(path: str | os.PathLike[str]) -> bool:
    return _is_locked(beside(locate(path), _OWNER))


def _is_locked(lock: Path) -> bool:
    try:
        with lock.open("rb") as file:
            return not try_lock(file.fileno(), shared=True)
    except OSError:
        return False


@contextlib.contextmanager
def _locked(lock: Path, patience: float) -> Iterator[bool]:
    give_up = time.monotonic() + patience
    while (descriptor := _take(lock)) is None and time.monotonic() < give_up:
        time.sleep(0.01)
    try:
        yield descriptor is not None
    finally:
        if descriptor is not None and descriptor in _held_descriptors:
            _release(lock, descriptor)


def _take(lock: Path) -> int | None:
    descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        # The last holder may have deleted the file since it was opened here.
        with contextlib.suppress(FileNotFoundError):
            if try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), lock.stat()):
                _held_descriptors.add(descriptor)
                return descriptor
    except OSError:
        os.close(descriptor)
        raise
    os.close(descriptor)
    return None


def _release(lock: Path, descriptor: int) -> None:
    _held_descriptors.remove(descriptor)
    # Windows deletes only a file that nobody has open; elsewhere only the holder may delete it.
    if sys.platform == "win32":
        os.close(descriptor)
    with contextlib.suppress(OSError):
        lock.unlink()
    if sys.platform != "win32":
        os.close(descriptor)
