"""The writer of a live run. The journal is the truth, and the HDF5 file is made from it."""

import contextlib
import json
import os
import sqlite3
from collections.abc import Mapping
from dataclasses import asdict, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bench.spectrum import Spectrum
from bench.storage.database import connect
from bench.storage.files import (
    JOURNAL,
    RESERVE,
    RESERVE_BYTES,
    StorageError,
    beside,
    cannot_write,
    draft_of,
    locate,
    remove_journal,
    set_journal_aside,
)
from bench.storage.hdf5_reader import DAMAGE, read_stamp
from bench.storage.layout import (
    EVENTS,
    RESULTS,
    ROWS_A_PIECE,
    SAMPLE_TYPE,
    SAMPLES_A_PIECE,
    SPECTRA,
    STEPS,
    TABLES,
    Cells,
    Parts,
    Source,
    State,
    Table,
    count_samples,
    pack_samples,
    pieces,
    spectrum_parts,
    to_json,
)
from bench.storage.ownership import hold_to_mend
from bench.storage.publishing import Publisher, seal
from bench.storage.records import SAMPLE_COLUMNS, Event, Header, Progress, Result, Sample, StepRecord
from bench.storage.sources import has_stray_journal, read_source
from bench.storage.writing import new_run_file

LIVE_STATUSES = ("running", "paused")
# A commit a second makes tiny blobs. Joined at this size, a month of them is still quick to read.
_SAMPLES_TO_MERGE = 1024


class Journal:
    """Used from one thread, by the process that holds the run."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._database = connect(beside(path, JOURNAL), "mode=rw")
        self._database.execute("PRAGMA synchronous = FULL")
        self._database.execute(f"PRAGMA journal_size_limit = {2 * RESERVE_BYTES}")
        state = self._database.state()
        self.header = state.header
        self.status = state.stamp.status
        self._stamp = state.stamp
        self._checkpoint = state.checkpoint
        self._row_counts = dict(state.row_counts)
        self._committed_samples = self._first_unmerged = state.sample_count
        self._samples: list[Sample] = []
        self._blocks: list[NDArray[Any]] = []
        self._rows: dict[str, dict[int, Cells]] = {table.name: {} for table in TABLES}
        self._parts: dict[int, Parts] = {}
        self._publisher = Publisher(path)
        with contextlib.suppress(OSError):
            beside(path, RESERVE).write_bytes(os.urandom(RESERVE_BYTES))  # zeros might be compressed away

    @classmethod
    def create(cls, path: str | os.PathLike[str], header: Header) -> "Journal":
        path = locate(path)
        with new_run_file(path, header, "running"):
            pass
        try:
            journal = cls.reopen(path)
        except StorageError:
            path.unlink()
            remove_journal(path)
            raise
        journal._publisher.adopt(journal._database.state())
        return journal

    @classmethod
    def reopen(cls, path: str | os.PathLike[str]) -> "Journal":
        path = locate(path)
        try:
            if has_stray_journal(path) or not beside(path, JOURNAL).exists():
                set_journal_aside(path)
                with draft_of(beside(path, JOURNAL)) as draft:
                    read_source(path, lambda source: _restore(source, draft), use_journal=False)
            return cls(path)
        except (OSError, sqlite3.Error) as error:
            raise cannot_write(path, error) from error

    @property
    def checkpoint(self) -> dict[str, Any] | None:
        """The last one committed."""
        return json.loads(self._checkpoint)

    @property
    def sample_count(self) -> int:
        return self._committed_samples + sum(map(len, self._blocks)) + len(self._samples)

    @property
    def step_count(self) -> int:
        return self._row_counts[STEPS.name]

    @property
    def spectrum_count(self) -> int:
        return self._row_counts[SPECTRA.name]

    def add_sample(self, sample: Sample) -> None:
        self._samples.append(sample)

    def add_samples(self, columns: Mapping[str, NDArray[Any]]) -> None:
        self._pack()
        self._blocks += [
            pack_samples(columns, *piece) for piece in pieces(0, count_samples(columns), SAMPLES_A_PIECE)
        ]

    def put_step(self, step: StepRecord) -> None:
        """Add the next step, or replace an earlier one."""
        if not 0 <= step.index <= self.step_count:
            raise ValueError(f"step {step.index} cannot follow {self.step_count} steps")
        self._rows[STEPS.name][step.index] = STEPS.encode(step)
        self._row_counts[STEPS.name] = max(self.step_count, step.index + 1)

    def add_spectrum(self, spectrum: Spectrum) -> int:
        parts = spectrum_parts(spectrum)
        number = self._append(SPECTRA, spectrum)
        self._parts[number] = parts
        return number

    def add_result(self, result: Result) -> None:
        self._append(RESULTS, result)

    def add_event(self, event: Event) -> None:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        self._append(EVENTS, replace(event, utc=event.utc or now))

    def set_status(self, status: str) -> None:
        self.status = status

    def commit(self, checkpoint: dict[str, Any] | None = None, progress: Progress | None = None) -> None:
        """Make all that was added durable, or none of it. None keeps the earlier checkpoint or progress.

        After a StorageError all is still pending, and there should be room for one more commit.
        """
        self._pack()
        stamp = replace(self._stamp, revision=self._stamp.revision + 1, status=self.status)
        facts = {"stamp": to_json(asdict(stamp))}
        if checkpoint is not None:
            facts["checkpoint"] = to_json(checkpoint)
        if progress is not None:
            facts["progress"] = to_json(asdict(progress))
        try:
            first_unmerged = self._write(facts, stamp.revision)
        except sqlite3.Error as error:
            with contextlib.suppress(OSError):
                beside(self.path, RESERVE).unlink()
            raise cannot_write(self.path, error) from error
        self._stamp, self._checkpoint = stamp, facts.get("checkpoint", self._checkpoint)
        self._committed_samples, self._first_unmerged, self._blocks = self.sample_count, first_unmerged, []
        self._rows, self._parts = {table.name: {} for table in TABLES}, {}

    def publish(self) -> None:
        """Have the HDF5 file brought up to the last commit, soon. Returns at once."""
        self._publisher.request()

    def finish(self, status: str) -> bool:
        """Commit and close. False if the file could not be written: the journal then stays."""
        self.set_status(status)
        try:
            try:
                self.commit()
            except StorageError:
                self.commit()
        finally:
            self.close()
        if _retire_journal(self.path):
            return True
        self._publisher.update()  # needs less room than a second copy
        return False

    def close(self) -> None:
        """Let go of the files, as they are. What was not committed is dropped."""
        self._publisher.stop()
        self._database.close()
        with contextlib.suppress(OSError):
            beside(self.path, RESERVE).unlink()

    def _append(self, table: Table, record: object) -> int:
        number = self._row_counts[table.name]
        self._rows[table.name][number] = table.encode(record)
        self._row_counts[table.name] += 1
        return number

    def _pack(self) -> None:
        samples = self._samples
        blocks = [np.array(samples[a:b], SAMPLE_TYPE) for a, b in pieces(0, len(samples), SAMPLES_A_PIECE)]
        self._blocks, self._samples = self._blocks + blocks, []

    def _write(self, facts: dict[str, str], revision: int) -> int:
        database, end, first_unmerged = self._database, self._committed_samples, self._first_unmerged
        try:
            database.execute("BEGIN IMMEDIATE")
            for block in self._blocks:
                database.put_samples(end, block)
                end += len(block)
                if end - first_unmerged >= _SAMPLES_TO_MERGE:
                    database.merge_samples(first_unmerged)
                    first_unmerged = end
            for table in TABLES:
                database.put_rows(table, self._rows[table.name].items(), revision)
            for number, parts in self._parts.items():
                database.put_parts(number, parts)
            for name, text in facts.items():
                database.put_fact(name, text)
            database.execute("COMMIT")
        finally:
            database.rollback()
        return first_unmerged


def catch_up(path: Path) -> None:
    """Bring the file of a run that nobody holds up to its journal, if that can be done now."""
    with contextlib.suppress(*DAMAGE, sqlite3.Error), hold_to_mend(path) as free:
        if not free or not beside(path, JOURNAL).exists() or has_stray_journal(path):
            return
        stamp = read_source(path, lambda source: source.stamp())
        if stamp.status not in LIVE_STATUSES:
            _retire_journal(path)
        elif read_stamp(path) != replace(stamp, status="interrupted"):
            seal(path, "interrupted")  # the journal stays, for the resume that is likely to follow


def _retire_journal(path: Path) -> bool:
    try:
        seal(path)
    except (*DAMAGE, sqlite3.Error):
        return False
    # A journal that cannot be deleted yet says the same as the file, and the next reader tries again.
    with contextlib.suppress(OSError):
        remove_journal(path)
    return True


def _restore(source: Source, draft: Path) -> None:
    """Make a journal that holds what an HDF5 file does."""
    state: State = source.state()
    try:
        with contextlib.closing(connect(draft, "mode=rwc")) as database:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("PRAGMA synchronous = OFF")
            database.execute("BEGIN")
            database.create(state)
            for start, stop in pieces(0, state.sample_count, SAMPLES_A_PIECE):
                columns = source.samples(list(SAMPLE_COLUMNS), start, stop)
                database.put_samples(start, pack_samples(columns, 0, stop - start))
            for table in TABLES:
                for start, stop in pieces(0, state.row_counts[table.name], ROWS_A_PIECE):
                    database.put_rows(table, enumerate(source.rows(table, start, stop), start), 0)
            for number in range(state.row_counts[SPECTRA.name]):
                database.put_parts(number, source.parts(number))
            database.execute("COMMIT")
            database.execute("PRAGMA journal_mode = WAL")
    except sqlite3.Error as error:
        raise cannot_write(draft, error) from error
