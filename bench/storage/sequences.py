"""The lazy collections that a run is made of."""

import operator
from collections.abc import Iterator, Sequence
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from bench.errors import CellbenchError
from bench.spectrum import Spectrum
from bench.storage.layout import (
    EVENTS,
    RESULTS,
    ROWS_A_PIECE,
    SAMPLE_TYPE,
    SPECTRA,
    STEPS,
    Table,
    make_spectrum,
    pieces,
    storable,
)
from bench.storage.records import SAMPLE_COLUMNS, Event, Result, StepRecord
from bench.storage.snapshot import Snapshot

T = TypeVar("T")


def _column(name: str) -> Any:
    return property(lambda samples: samples[name], doc=f"The {name} column, read from the run at each use.")


class Samples:
    """Columns by name or attribute, as arrays. A slice reads nothing until one of its columns is used."""

    time = _column("time")
    voltage = _column("voltage")
    current = _column("current")
    temperature = _column("temperature")
    soc = _column("soc")
    step = _column("step")
    cycle = _column("cycle")
    flags = _column("flags")

    def __init__(self, snapshot: Snapshot, spans: Sequence[range]) -> None:
        self._snapshot = snapshot
        self._spans: list[range] = []
        for span in filter(None, spans):
            joins = self._spans and self._spans[-1].stop == span.start
            self._spans.append(range(self._spans.pop().start, span.stop) if joins else span)

    def __len__(self) -> int:
        return sum(map(len, self._spans))

    def __repr__(self) -> str:
        return f"<{len(self)} samples: {', '.join(SAMPLE_COLUMNS)}>"

    def __iter__(self) -> Iterator[str]:
        """The names of the columns, as a data frame gives them."""
        return iter(SAMPLE_COLUMNS)

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, key: slice) -> "Samples": ...
    def __getitem__(self, key: str | slice) -> "NDArray[Any] | Samples":
        if isinstance(key, slice):
            return self._slice(key)
        if key not in SAMPLE_COLUMNS:
            raise KeyError(f"samples take a slice or a column ({', '.join(SAMPLE_COLUMNS)}), not {key!r}")
        arrays = [self._snapshot.column(key, span.start, span.stop) for span in self._spans]
        return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty(0, SAMPLE_TYPE[key]), *arrays])

    def _slice(self, key: slice) -> "Samples":
        start, stop, stride = key.indices(len(self))
        if stride != 1:
            raise ValueError("a slice of samples has no stride: slice a column, as in samples.time[::10]")
        spans = []
        for span in self._spans:
            spans.append(span[max(start, 0) : max(stop, 0)])
            start, stop = start - len(span), stop - len(span)
        return Samples(self._snapshot, spans)

    def chunks(self, size: int = 2**20) -> Iterator["Samples"]:
        """Consecutive slices of at most `size` samples, for a run that is too long to hold in memory."""
        return (self[start : start + size] for start in range(0, len(self), size))

    def to_pandas(self) -> Any:
        return _pandas().DataFrame({name: self[name] for name in SAMPLE_COLUMNS})


class Records(Sequence[T], Generic[T]):
    """Rows of one of a run's tables. `numbers` are their positions in the whole run."""

    _table: Table
    _record: Any

    def __init__(self, snapshot: Snapshot, numbers: Sequence[int] | None = None) -> None:
        self._snapshot = snapshot
        self.numbers = range(snapshot.state.row_counts[self._table.name]) if numbers is None else numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __repr__(self) -> str:
        return f"<{len(self)} {type(self).__name__.lower()}>"

    @overload
    def __getitem__(self, key: int) -> T: ...
    @overload
    def __getitem__(self, key: slice) -> Self: ...
    def __getitem__(self, key: int | slice) -> T | Self:
        if isinstance(key, slice):
            return type(self)(self._snapshot, self.numbers[key])
        if not -len(self) <= key < len(self):
            raise IndexError(f"{key} is out of range: there are {len(self)} {type(self).__name__.lower()}")
        return self._make(self.numbers[key])

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self.numbers)

    def where(self, **wanted: int | str) -> Self:
        """Those that have all the given values, as in `results.where(estimator="fit", spectrum=3)`."""
        numbers = self.numbers
        for key, value in wanted.items():
            if key not in self._table.keys:
                raise TypeError(f"where() takes {', '.join(self._table.keys)} here, not {key}")
            cell = storable(value) if isinstance(value, str) else operator.index(value)
            among = numbers if isinstance(numbers, range) else set(numbers)
            numbers = [n for n in self._snapshot.find(self._table, **{key: [cell]}) if n in among]
        return type(self)(self._snapshot, numbers)

    def to_pandas(self) -> Any:
        names = [column.name for column in self._table.columns]
        return _pandas().DataFrame([self._fields(n) for n in self.numbers], list(self.numbers), names)

    def _fields(self, number: int) -> dict[str, Any]:
        return self._table.decode(self._snapshot.row(self._table, number))

    def _make(self, number: int) -> T:
        return self._record(**self._fields(number))


class Steps(Records[StepRecord]):
    _table = STEPS

    def _make(self, number: int) -> StepRecord:
        fields = self._fields(number)
        fields["end_sample"] = min(fields["end_sample"], self._snapshot.state.sample_count)
        return StepRecord(number, **fields)


class Spectra(Records[Spectrum]):
    """`to_pandas` gives the conditions of each spectrum."""

    _table = SPECTRA
    _with_waveforms = True

    def without_waveforms(self) -> "Spectra":
        """The same spectra, much quicker to read."""
        return _BareSpectra(self._snapshot, self.numbers)

    def __iter__(self) -> Iterator[Spectrum]:
        for start, stop in pieces(0, len(self), 1 if self._with_waveforms else ROWS_A_PIECE):
            yield from self._make_all(self.numbers[start:stop])

    def _make(self, number: int) -> Spectrum:
        return self._make_all([number])[0]

    def _make_all(self, numbers: Sequence[int]) -> list[Spectrum]:
        parts = self._snapshot.parts(numbers, waveforms=self._with_waveforms)
        return [
            make_spectrum(self._fields(number), each) for number, each in zip(numbers, parts, strict=True)
        ]


class _BareSpectra(Spectra):
    _with_waveforms = False


class Results(Records[Result]):
    _table = RESULTS
    _record = Result


class Events(Records[Event]):
    _table = EVENTS
    _record = Event


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise CellbenchError("Data frames need pandas: pip install pandas") from error
    return pandas
