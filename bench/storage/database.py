"""The journal's SQLite database: its tables, and reading them."""

import contextlib
import json
import os
import sqlite3
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from bench.storage.layout import (
    SAMPLE_TYPE,
    STEPS,
    TABLES,
    Cells,
    Columns,
    Parts,
    Stamp,
    State,
    Table,
    to_json,
)
from bench.storage.records import FORMAT_VERSION, Header, Progress


class NewerFormat(Exception):
    """Written by a later version. The argument is the format's number."""


class Database:
    """A Source, with the statements that write. Transactions are the caller's."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.execute = connection.execute
        self.close = connection.close
        self.rollback = connection.rollback

    def create(self, state: State) -> None:
        self.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        self.execute("CREATE TABLE facts (name TEXT PRIMARY KEY, json TEXT)")
        self.execute("CREATE TABLE samples (first INTEGER PRIMARY KEY, packed BLOB)")
        self.execute("CREATE TABLE parts (spectrum INTEGER, name TEXT, value, PRIMARY KEY (spectrum, name))")
        for table in TABLES:
            keys = ", ".join(table.keys)
            self.execute(f"CREATE TABLE {table.name} (number INTEGER PRIMARY KEY, revision, {keys}, cells)")
            for key in table.keys:
                self.execute(f"CREATE INDEX {table.name}_{key} ON {table.name} ({key})")
        self.execute("CREATE INDEX steps_revision ON steps (revision)")
        self.put_fact("header", to_json(asdict(state.header)))
        self.put_fact("stamp", to_json(asdict(state.stamp)))
        self.put_fact("checkpoint", state.checkpoint)
        self.put_fact("progress", "null")

    def put_fact(self, name: str, text: str) -> None:
        self.execute("REPLACE INTO facts VALUES (?, ?)", (name, text))

    def put_samples(self, first: int, packed: NDArray[Any]) -> None:
        self.execute("INSERT INTO samples VALUES (?, ?)", (first, packed.tobytes()))

    def merge_samples(self, first: int) -> None:
        """Join the blobs from `first` on into one."""
        blobs = self.execute(
            "SELECT packed FROM samples WHERE first >= ? ORDER BY first", (first,)
        ).fetchall()
        if len(blobs) > 1:
            self.execute("DELETE FROM samples WHERE first >= ?", (first,))
            self.execute("INSERT INTO samples VALUES (?, ?)", (first, b"".join(blob for (blob,) in blobs)))

    def put_rows(self, table: Table, rows: Iterable[tuple[int, Cells]], revision: int) -> None:
        keys = [table.position(key) for key in table.keys]
        statement = f"REPLACE INTO {table.name} VALUES (?, ?, {'?, ' * len(keys)}?)"
        for number, cells in rows:
            self.execute(statement, (number, revision, *(cells[key] for key in keys), to_json(cells)))

    def put_parts(self, spectrum: int, parts: Parts) -> None:
        for name, part in parts.items():
            value = part if isinstance(part, str) else part.tobytes()
            self.execute("INSERT INTO parts VALUES (?, ?, ?)", (spectrum, name, value))

    def stamp(self) -> Stamp:
        (version,) = self.execute("PRAGMA user_version").fetchone()
        if version > FORMAT_VERSION:
            raise NewerFormat(version)
        (text,) = self.execute("SELECT json FROM facts WHERE name = 'stamp'").fetchone()
        return Stamp(**json.loads(text))

    def state(self) -> State:
        stamp = self.stamp()
        facts = dict(self.execute("SELECT name, json FROM facts"))
        header, progress = json.loads(facts["header"]), json.loads(facts["progress"])
        last = self.execute(
            "SELECT first, length(packed) FROM samples ORDER BY first DESC LIMIT 1"
        ).fetchone()
        return State(
            Header(**header | {"sources": tuple(header["sources"])}),
            stamp,
            last[0] + last[1] // SAMPLE_TYPE.itemsize if last else 0,
            {table.name: self._row_count(table) for table in TABLES},
            facts["checkpoint"],
            Progress(**progress) if progress else None,
        )

    def _row_count(self, table: Table) -> int:
        (last,) = self.execute(f"SELECT max(number) FROM {table.name}").fetchone()
        return 0 if last is None else last + 1

    def samples(self, names: Sequence[str], start: int, stop: int) -> Columns:
        columns = {name: np.empty(stop - start, SAMPLE_TYPE[name]) for name in names}
        blobs = self.execute(
            "SELECT first, packed FROM samples WHERE first < ?2"
            " AND first >= (SELECT max(first) FROM samples WHERE first <= ?1) ORDER BY first",
            (start, stop),
        )
        filled = 0
        while some := blobs.fetchmany(32):
            first = some[0][0]
            packed = np.frombuffer(b"".join(blob for _, blob in some), SAMPLE_TYPE)
            wanted = packed[max(start - first, 0) : stop - first]
            for name, column in columns.items():
                column[filled : filled + len(wanted)] = wanted[name]
            filled += len(wanted)
        if filled != stop - start:
            raise ValueError("samples are missing")
        return columns

    def rows(self, table: Table, start: int, stop: int) -> list[Cells]:
        statement = f"SELECT cells FROM {table.name} WHERE number >= ? AND number < ? ORDER BY number"
        return [json.loads(cells) for (cells,) in self.execute(statement, (start, stop))]

    def find(self, table: Table, key: str, values: Sequence[int | str]) -> list[int]:
        statement = f"SELECT number FROM {table.name} WHERE {key} = ?"
        return [number for value in values for (number,) in self.execute(statement, (value,))]

    def parts(self, spectrum: int, *, waveforms: bool = True) -> Parts:
        found = self.execute(
            "SELECT name, value FROM parts WHERE spectrum = ? AND (? OR name NOT LIKE 'waveforms/%')",
            (spectrum, waveforms),
        )
        return {
            name: value if isinstance(value, str) else np.frombuffer(value, "<f8").copy()
            for name, value in found
        }

    def first_step_changed_since(self, revision: int) -> int:
        statement = "SELECT min(number) FROM steps INDEXED BY steps_revision WHERE revision > ?"
        (first,) = self.execute(statement, (revision,)).fetchone()
        return self._row_count(STEPS) if first is None else first


def connect(journal: Path, options: str) -> Database:
    posix = journal.as_posix()
    uri = "file://" + quote(os.fsencode(posix if posix.startswith("/") else "/" + posix))
    return Database(sqlite3.connect(f"{uri}?{options}", uri=True, isolation_level=None, timeout=10))


@contextlib.contextmanager
def read_database(journal: Path) -> Iterator[Database]:
    """The journal as it is at this moment. Never holds up its writer."""
    try:
        database = _begin_reading(connect(journal, "mode=ro"))
    except sqlite3.OperationalError:
        if os.access(journal.parent, os.W_OK):
            raise
        # In a read-only folder SQLite cannot make its shared index, so it must keep one in memory.
        database = connect(journal, f"mode=ro&vfs={'win32' if sys.platform == 'win32' else 'unix'}-none")
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        _begin_reading(database)
    with contextlib.closing(database):
        yield database


def _begin_reading(database: Database) -> Database:
    try:
        database.execute("BEGIN")
        database.execute("SELECT count(*) FROM facts").fetchall()
    except sqlite3.Error:
        database.close()
        raise
    return database
