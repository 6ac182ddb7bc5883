"""Making the HDF5 file from the journal.

While a run lives its file is extended in place, uncompressed, since HDF5 never reuses the space of a
compressed chunk that has grown. A process extends only a file that it made and closed itself. Any other
may have been open when its writer died, and is replaced by one built beside it.
"""

import atexit
import errno
import logging
import shutil
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from bench.storage.database import Database, read_database
from bench.storage.files import JOURNAL, RESERVE_BYTES, beside, draft_of, signature
from bench.storage.hdf5_reader import read_hdf5
from bench.storage.hdf5_writer import Hdf5Writer, write_hdf5
from bench.storage.layout import (
    ROWS_A_PIECE,
    SAMPLE_TYPE,
    SAMPLES_A_PIECE,
    SPECTRA,
    STEPS,
    TABLES,
    Parts,
    Source,
    State,
    pieces,
    to_json,
)
from bench.storage.records import SAMPLE_COLUMNS

_log = logging.getLogger(__name__)
_SHORTEST_PAUSE = 1.0  # seconds
_PAUSE_PER_SECOND_OF_WORK = 4  # leaves the file free for viewers, and the processor for the run


def seal(path: Path, status: str | None = None) -> None:
    """Replace the file by a compressed one that has been checked against the journal."""
    with read_database(beside(path, JOURNAL)) as database, draft_of(path) as draft:
        state = database.state()
        if status:
            state = replace(state, stamp=replace(state.stamp, status=status))
        _build(draft, database, state, compress=True)
        with read_hdf5(draft) as written:
            if not _same(database, written, state):
                raise OSError(errno.EIO, "the file does not read back as it was written")


class Publisher:
    """Keeps the file of a live run up to date, from a thread of its own."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._published: State | None = None
        self._signature: tuple[int, ...] = ()
        self._wanted = threading.Event()
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def adopt(self, state: State) -> None:
        """Note that this process has just written and closed the file."""
        self._published, self._signature = state, signature(self._path)

    def request(self) -> None:
        self._wanted.set()
        if self._thread is None:
            self._thread = threading.Thread(target=self._serve, name="publisher", daemon=True)
            self._thread.start()
            atexit.register(self.stop)

    def stop(self) -> None:
        self._stopping.set()
        self._wanted.set()
        if self._thread is not None:
            self._thread.join()
            atexit.unregister(self.stop)

    def _serve(self) -> None:
        while self._wanted.wait() and not self._stopping.is_set():
            self._wanted.clear()
            started = time.monotonic()
            if not self.update():
                self._wanted.set()
            worked = time.monotonic() - started
            self._stopping.wait(max(_SHORTEST_PAUSE, _PAUSE_PER_SECOND_OF_WORK * worked))

    def update(self) -> bool:
        """Whether the file now holds all that was committed. A failure here never harms the run."""
        try:
            with read_database(beside(self._path, JOURNAL)) as database:
                self._update(database, database.state())
        except Exception:
            _log.debug("%s stays behind its journal for now", self._path, exc_info=True)
            return False
        return True

    def _update(self, database: Database, state: State) -> None:
        since = self._published if signature(self._path) == self._signature else None
        if since and since.stamp == state.stamp:
            return
        _require_room(self._path, state.sample_count - (since.sample_count if since else 0))
        if since:
            with write_hdf5(self._path, new=False) as writer:
                self._published = None
                _copy(database, writer, state, since)
        else:
            with draft_of(self._path) as draft:
                _build(draft, database, state, compress=False)
        self.adopt(state)


def _require_room(path: Path, samples: int) -> None:
    """The last of a disk belongs to the journal."""
    if shutil.disk_usage(path.parent).free < samples * SAMPLE_TYPE.itemsize + 2 * RESERVE_BYTES:
        raise OSError(errno.ENOSPC, "the disk is nearly full")


def _build(draft: Path, database: Database, state: State, *, compress: bool) -> None:
    with write_hdf5(draft, new=True, compress=compress) as writer:
        writer.create(state.header, state.sample_count)
        _copy(database, writer, state, None)


def _copy(database: Database, writer: Hdf5Writer, state: State, since: State | None) -> None:
    for start, stop in pieces(since.sample_count if since else 0, state.sample_count, SAMPLES_A_PIECE):
        writer.put_samples(start, database.samples(list(SAMPLE_COLUMNS), start, stop))
    for table in TABLES:
        first = since.row_counts[table.name] if since else 0
        if since and table is STEPS:
            first = database.first_step_changed_since(since.stamp.revision)
        for start, stop in pieces(first, state.row_counts[table.name], ROWS_A_PIECE):
            rows = database.rows(table, start, stop)
            writer.put_rows(table, start, rows)
            if table is SPECTRA:
                for number, cells in enumerate(rows, start):
                    writer.put_spectrum(number, cells, database.parts(number))
    if state.stamp.status != "completed":
        writer.put_checkpoint(state.checkpoint)
    writer.put_stamp(state.stamp)


def _same(original: Source, copy: Source, state: State) -> bool:
    found, names = copy.state(), list(SAMPLE_COLUMNS)
    if (found.stamp, found.sample_count, found.row_counts) != (
        state.stamp,
        state.sample_count,
        state.row_counts,
    ):
        return False
    samples = (
        _same_arrays(original.samples(names, *piece), copy.samples(names, *piece))
        for piece in pieces(0, state.sample_count, SAMPLES_A_PIECE)
    )
    rows = (
        to_json(original.rows(table, *piece)) == to_json(copy.rows(table, *piece))
        for table in TABLES
        for piece in pieces(0, state.row_counts[table.name], ROWS_A_PIECE)
    )
    spectra = (_same_arrays(original.parts(n), copy.parts(n)) for n in range(state.row_counts[SPECTRA.name]))
    return all(samples) and all(rows) and all(spectra)


def _same_arrays(one: Parts, other: Parts) -> bool:
    return one.keys() == other.keys() and all(
        np.asarray(one[name]).tobytes() == np.asarray(other[name]).tobytes() for name in one
    )
