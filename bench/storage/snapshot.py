"""A run as it was at one moment, read on demand."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bench.errors import InputError
from bench.storage.database import Database
from bench.storage.layout import SAMPLES_A_PIECE, STEPS, Cells, Parts, Source, State, Table
from bench.storage.records import SAMPLE_COLUMNS
from bench.storage.sources import read_source

T = TypeVar("T")
_MOST_SAMPLES_AHEAD = 30 * SAMPLES_A_PIECE
_FEWEST_ROWS, _MOST_ROWS_AHEAD = 32, 512


class Snapshot:
    """Holds no file open. A run only grows, so the counts taken at the start keep later reads consistent.

    A small read fetches its neighbours too, and a reader that walks through the run gets more each time.
    """

    def __init__(self, path: Path, *, use_journal: bool) -> None:
        self.path = path
        self._use_journal = use_journal
        # The last step may be open, and is the one record that changes.
        self.state, self._last_step = read_source(path, _state_and_last_step, use_journal=use_journal)
        self._sample_pieces: dict[str, tuple[int, NDArray[Any]]] = {}
        self._row_pieces: dict[str, tuple[int, list[Cells]]] = {}

    def forget(self) -> None:
        self._sample_pieces.clear()
        self._row_pieces.clear()

    def column(self, name: str, start: int, stop: int) -> NDArray[Any]:
        if stop - start > _MOST_SAMPLES_AHEAD or start == stop:
            return self._read(lambda source: source.samples([name], start, stop))[name]
        first, values = self._sample_pieces.get(name, (0, np.empty(0)))
        if start < first or stop > first + len(values):
            walking = first <= start <= first + len(values) + SAMPLES_A_PIECE
            ahead = min(2 * len(values), _MOST_SAMPLES_AHEAD) if walking else 0
            self._sample_pieces |= self._read(lambda source: self._around(source, name, start, stop + ahead))
            first, values = self._sample_pieces[name]
        return values[start - first : stop - first].copy()

    def _around(
        self, source: Source, name: str, start: int, stop: int
    ) -> dict[str, tuple[int, NDArray[Any]]]:
        """All that costs no more to read: a journal has its columns together, and a file long chunks."""
        names, size = (
            (list(SAMPLE_COLUMNS), 2048) if isinstance(source, Database) else ([name], SAMPLES_A_PIECE)
        )
        first, end = start - start % size, min(stop + -stop % size, self.state.sample_count)
        return {key: (first, values) for key, values in source.samples(names, first, end).items()}

    def row(self, table: Table, number: int) -> Cells:
        count = self.state.row_counts[table.name]
        if table is STEPS and number == count - 1:
            return self._last_step[0]
        first, rows = self._row_pieces.get(table.name, (0, []))
        if not first <= number < first + len(rows):
            walking = first - len(rows) <= number < first + 2 * len(rows)
            size = min(2 ** len(rows).bit_length(), _MOST_ROWS_AHEAD) if walking else 0
            size = max(size, _FEWEST_ROWS)
            first = number - number % size
            rows = self._read(lambda source: source.rows(table, first, min(first + size, count)))
            self._row_pieces[table.name] = first, rows
        return rows[number - first]

    def find(self, table: Table, **wanted: Sequence[int | str]) -> list[int]:
        """The rows, in order, that have one of the wanted values in any of the named columns."""
        keys = [key for key in wanted if wanted[key]]
        found = self._read(lambda source: {n for key in keys for n in source.find(table, key, wanted[key])})
        return sorted(number for number in found if number < self.state.row_counts[table.name])

    def parts(self, spectra: Sequence[int], *, waveforms: bool) -> list[Parts]:
        return self._read(lambda source: [source.parts(number, waveforms=waveforms) for number in spectra])

    def _read(self, action: Callable[[Source], T]) -> T:
        def checked(source: Source) -> T:
            if source.stamp().run_id != self.state.stamp.run_id:
                raise InputError(f"{self.path} has been replaced by another run since it was opened.")
            return action(source)

        return read_source(self.path, checked, use_journal=self._use_journal)


def _state_and_last_step(source: Source) -> tuple[State, list[Cells]]:
    state = source.state()
    count = state.row_counts[STEPS.name]
    return state, source.rows(STEPS, max(count - 1, 0), count)
