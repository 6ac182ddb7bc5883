"""The files that lie beside a run, and durable ways to put them in place and take them away."""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.errors import CellbenchError

JOURNAL = ".journal"
RESERVE = ".reserve"
RESERVE_BYTES = 4 * 2**20
_SQLITE_SIDE_FILES = ("-wal", "-shm")


class StorageError(CellbenchError):
    """A run could not be written: a full disk, say."""


def cannot_write(path: Path, error: Exception) -> StorageError:
    return StorageError(f"{path} could not be written ({error}). Check that its disk is there and has room.")


def locate(path: str | os.PathLike[str]) -> Path:
    """One name for a run, whatever links lead to it and wherever the process moves to."""
    return Path(os.path.realpath(path))


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def signature(path: Path) -> tuple[int, ...]:
    """Changes when the file does. Empty if it is missing."""
    with contextlib.suppress(OSError):
        found = path.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns
    return ()


@contextlib.contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A file to fill, which takes the place of `path` in one step if all goes well."""
    draft = beside(path, ".draft")
    try:
        draft.unlink(missing_ok=True)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        _patiently(lambda: draft.replace(path))
        _sync_folder(path.parent)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_journal(path: Path) -> None:
    """The database goes first: without its log it would be a journal of the past."""
    for suffix in ("", *_SQLITE_SIDE_FILES):
        _remove(beside(path, JOURNAL + suffix))
    _remove(beside(path, RESERVE))


def set_journal_aside(path: Path) -> None:
    """Make way for a new journal. One that has lost its run may hold the only copy of some data."""
    if beside(path, JOURNAL).exists():
        number = 1
        while beside(orphan := path.with_stem(f"{path.stem}.orphan-{number}"), JOURNAL).exists():
            number += 1
        for suffix in ("", *_SQLITE_SIDE_FILES):
            with contextlib.suppress(FileNotFoundError):
                beside(path, JOURNAL + suffix).rename(beside(orphan, JOURNAL + suffix))
    remove_journal(path)


def _remove(path: Path) -> None:
    _patiently(lambda: path.unlink(missing_ok=True))


def _patiently(action: Callable[[], object]) -> None:
    """Windows refuses to replace or delete a file while a reader or a virus scanner has it open."""
    for _ in range(40 if sys.platform == "win32" else 0):
        with contextlib.suppress(PermissionError):
            action()
            return
        time.sleep(0.05)
    action()


def _sync_folder(folder: Path) -> None:
    # Windows and some network file systems cannot do this.
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
