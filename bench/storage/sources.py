"""Choosing between a run's journal and its HDF5 file, and saying what is wrong with either."""

import sqlite3
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import h5py

from bench.errors import InputError
from bench.storage.database import NewerFormat, read_database
from bench.storage.files import JOURNAL, beside
from bench.storage.hdf5_reader import DAMAGE, NotARun, read_hdf5, read_stamp
from bench.storage.layout import Source
from bench.storage.records import FORMAT_VERSION

T = TypeVar("T")
_FAILURES = (*DAMAGE, sqlite3.Error, NewerFormat, NotARun)


def read_source(path: Path, action: Callable[[Source], T], *, use_journal: bool = True) -> T:
    """Open the run, apply `action`, and close it again, so that no writer is ever kept waiting."""
    journal = beside(path, JOURNAL)
    while True:
        # A run may end or resume during the read. Its journal then goes or comes: read it again.
        from_journal = use_journal and journal.exists()
        try:
            with read_database(journal) if from_journal else read_hdf5(path) as source:
                found = action(source)
        except _FAILURES as error:
            if from_journal == (use_journal and journal.exists()):
                raise _explain(path, error, from_journal) from error
        else:
            if from_journal == (use_journal and journal.exists()):
                return found


def has_stray_journal(path: Path) -> bool:
    """Whether the journal is another run's, or older than the file: someone has moved files about."""
    if not beside(path, JOURNAL).exists():
        return False
    try:
        filed = read_stamp(path)
    except NewerFormat:
        return True
    journaled = read_source(path, lambda source: source.stamp())
    return filed is not None and (filed.run_id != journaled.run_id or filed.revision > journaled.revision)


def _explain(path: Path, error: Exception, from_journal: bool) -> InputError:
    if isinstance(error, InputError):
        return error
    if isinstance(error, NewerFormat):
        problem = (
            f"is in run format {error}, and this cellbench reads up to {FORMAT_VERSION}. Upgrade cellbench."
        )
    elif from_journal:
        problem = (
            f"has a journal that cannot be read ({error}). Move {path.name}{JOURNAL} elsewhere "
            "to use the run as it was last written to the file."
        )
    elif path.is_dir():
        problem = "is a folder. Name a run file in it."
    elif isinstance(error, FileNotFoundError | NotADirectoryError):
        problem = "does not exist."
    elif isinstance(error, PermissionError):
        problem = "cannot be read: permission was denied, or another program has locked it."
    elif isinstance(error, NotARun):
        problem = "is an HDF5 file, but not a cellbench run."
    elif path.stat().st_size == 0:
        problem = "is empty. Copy it again from where it came."
    elif not h5py.is_hdf5(path):
        problem = (
            "is not a cellbench run: it is not an HDF5 file. `cellbench import` reads other tools' files."
        )
    else:
        problem = (
            f"is {'truncated' if 'truncated' in str(error) else f'damaged ({error})'}. Copy it again from "
            f"where it came, with the {path.name}{JOURNAL} files if the run had not ended."
        )
    return InputError(f"{path} {problem}")
