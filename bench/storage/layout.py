"""How records become the plain cells and arrays that both the journal and the HDF5 file hold."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.spectrum import Spectrum, Waveform
from bench.storage.records import SAMPLE_COLUMNS, Header, Progress

Cells = list[Any]  # one row of a table: numbers and text
Parts = dict[str, Any]  # a spectrum's arrays and texts, by their path inside its group
Columns = dict[str, NDArray[Any]]

_WHOLE_NUMBERS = {"step": "<i4", "cycle": "<i4", "flags": "<i4"}
SAMPLE_TYPE = np.dtype([(name, _WHOLE_NUMBERS.get(name, "<f8")) for name in SAMPLE_COLUMNS])

# Work is done a piece at a time, to keep memory flat and to let the sampling thread run.
SAMPLES_A_PIECE = 16384
ROWS_A_PIECE = 64

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def storable(text: str) -> str:
    """HDF5 text holds neither NUL nor half of a surrogate pair."""
    return _UNSTORABLE.sub("\ufffd", str(text))


def to_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), default=_plain)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"a run cannot store a {type(value).__name__}")


@dataclass(frozen=True)
class Column:
    name: str
    kind: type  # int, float, bool or str; a dict or a tuple is stored as JSON text
    unit: str = ""

    def encode(self, value: Any) -> Any:
        if self.kind in (dict, tuple):
            return to_json(value)
        return storable(value) if self.kind is str else self.kind(value)

    def decode(self, cell: Any) -> Any:
        return self.kind(json.loads(cell)) if self.kind in (dict, tuple) else cell


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    keys: tuple[str, ...] = ()  # the columns that rows can be found by

    def encode(self, record: object) -> Cells:
        return [column.encode(getattr(record, column.name)) for column in self.columns]

    def decode(self, cells: Cells) -> dict[str, Any]:
        return {column.name: column.decode(cell) for column, cell in zip(self.columns, cells, strict=True)}

    def position(self, name: str) -> int:
        return [column.name for column in self.columns].index(name)


STEPS = Table(
    "steps",
    (
        Column("kind", str),
        Column("first_sample", int, "1"),
        Column("end_sample", int, "1"),
        Column("start_time", float, "s"),
        Column("end_time", float, "s"),
        Column("end_reason", str),
        Column("label", str),
        Column("cycle", int, "1"),
        Column("charge_ah", float, "Ah"),
        Column("discharge_ah", float, "Ah"),
        Column("charge_wh", float, "Wh"),
        Column("discharge_wh", float, "Wh"),
        Column("settings", dict),
    ),
    keys=("cycle", "label", "kind"),
)
SPECTRA = Table(
    "spectra_index",
    (
        Column("method", str),
        Column("instrument", str),
        Column("label", str),
        Column("step", int, "1"),
        Column("cycle", int, "1"),
        Column("time", float, "s"),
        Column("soc", float, "1"),
        Column("temperature", float, "degC"),
        Column("voltage", float, "V"),
        Column("current", float, "A"),
        Column("distortion", float, "1"),
        Column("usable", bool, "1"),
        Column("warnings", tuple),
        Column("settings", dict),
    ),
    keys=("step", "cycle", "label"),
)
RESULTS = Table(
    "results",
    (
        Column("estimator", str),
        Column("values", dict),
        Column("settings", dict),
        Column("step", int, "1"),
        Column("spectrum", int, "1"),
        Column("cycle", int, "1"),
        Column("warnings", tuple),
        Column("error", str),
        Column("origin", str),
    ),
    keys=("step", "spectrum", "cycle", "estimator"),
)
EVENTS = Table(
    "events",
    (
        Column("kind", str),
        Column("message", str),
        Column("time", float, "s"),
        Column("utc", str),
        Column("step", int, "1"),
    ),
    keys=("kind",),
)
TABLES = (STEPS, SPECTRA, RESULTS, EVENTS)

PART_UNITS = {
    "frequency": "Hz",
    "real": "ohm",
    "imag": "ohm",
    "uncertainty": "ohm",
    "uncorrected_real": "ohm",
    "uncorrected_imag": "ohm",
    "time": "s",
    "voltage": "V",
    "current": "A",
}
_WAVEFORM_ARRAYS = ("time", "voltage", "current")


@dataclass(frozen=True)
class Stamp:
    """Tells whether a journal and a file are the same run, and which is ahead."""

    run_id: str
    revision: int  # counts commits
    status: str


@dataclass(frozen=True)
class State:
    """All of a run but its tables and arrays, at one moment."""

    header: Header
    stamp: Stamp
    sample_count: int
    row_counts: dict[str, int]  # by table
    checkpoint: str = "null"  # JSON
    progress: Progress | None = None


class Source(Protocol):
    """An open journal or HDF5 file."""

    def stamp(self) -> Stamp: ...

    def state(self) -> State: ...

    def samples(self, names: Sequence[str], start: int, stop: int) -> Columns: ...

    def rows(self, table: Table, start: int, stop: int) -> list[Cells]: ...

    def find(self, table: Table, key: str, values: Sequence[int | str]) -> list[int]: ...

    def parts(self, spectrum: int, *, waveforms: bool = True) -> Parts: ...


def pieces(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut a range at the multiples of `size`."""
    while start < stop:
        end = min(stop, (start // size + 1) * size)
        yield start, end
        start = end


def pack_samples(columns: Mapping[str, ArrayLike], start: int, stop: int) -> NDArray[Any]:
    """Rows of SAMPLE_TYPE. A column that is absent is NaN, or 0 where it is a whole number."""
    packed = np.empty(stop - start, SAMPLE_TYPE)
    for name in SAMPLE_COLUMNS:
        absent = 0 if name in _WHOLE_NUMBERS else np.nan
        packed[name] = np.asarray(columns[name])[start:stop] if name in columns else absent
    return packed


def count_samples(columns: Mapping[str, NDArray[Any]]) -> int:
    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1 or not columns.keys() <= SAMPLE_COLUMNS.keys():
        raise ValueError(f"samples must be columns of one length, among {', '.join(SAMPLE_COLUMNS)}")
    return max(lengths, default=0)


def spectrum_parts(spectrum: Spectrum) -> Parts:
    arrays: dict[str, Any] = {
        "frequency": spectrum.frequency,
        "real": np.real(spectrum.impedance),
        "imag": np.imag(spectrum.impedance),
    }
    if spectrum.uncertainty is not None:
        arrays["uncertainty"] = spectrum.uncertainty
    if spectrum.uncorrected is not None:
        arrays["uncorrected_real"] = np.real(spectrum.uncorrected)
        arrays["uncorrected_imag"] = np.imag(spectrum.uncorrected)
    texts = {}
    for number, waveform in enumerate(spectrum.waveforms):
        arrays |= {f"waveforms/{number}/{name}": getattr(waveform, name) for name in _WAVEFORM_ARRAYS}
        texts[f"waveforms/{number}/settings"] = to_json(waveform.settings)
    return {name: np.array(array, "<f8") for name, array in arrays.items()} | texts


def make_spectrum(conditions: dict[str, Any], parts: Parts) -> Spectrum:
    waveforms: list[Waveform] = []
    while (prefix := f"waveforms/{len(waveforms)}/") + "settings" in parts:
        time, voltage, current = (parts[prefix + name] for name in _WAVEFORM_ARRAYS)
        waveforms.append(Waveform(time, voltage, current, json.loads(parts[prefix + "settings"])))
    return Spectrum(
        parts["frequency"],
        _complex(parts, ""),
        uncertainty=parts.get("uncertainty"),
        uncorrected=_complex(parts, "uncorrected_") if "uncorrected_real" in parts else None,
        waveforms=tuple(waveforms),
        **conditions,
    )


def _complex(parts: Parts, prefix: str) -> NDArray[np.complex128]:
    # Arithmetic would spread a NaN in one part to the other.
    values = parts[prefix + "real"].astype(np.complex128)
    values.imag = parts[prefix + "imag"]
    return values
