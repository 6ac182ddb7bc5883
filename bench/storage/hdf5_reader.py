"""Reading a run's HDF5 file."""

import contextlib
import io
import json
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bench.storage.database import NewerFormat
from bench.storage.layout import SPECTRA, TABLES, Cells, Columns, Parts, Stamp, State, Table
from bench.storage.records import FORMAT_VERSION, SAMPLE_COLUMNS, Header

# Dataset under /config -> field of the header. Each is JSON; every other dataset there is a text as given.
CONFIG_FIELDS = {
    "cell_summary": "cell",
    "parameters": "parameters",
    "identities": "identities",
    "calibrations": "calibrations",
    "sources": "sources",
}
# What h5py raises for a file that is not as it should be.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, AttributeError)
# A global heap, in the HDF5 file format specification. Its head is as long as that of each entry.
_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_ENTRY = struct.Struct("<H6xQ")
_LARGEST_HEAP = 2**26
_CACHE_BYTES = 2**18


class NotARun(Exception):
    """The file is sound, and something else."""


class _GuardedFile(io.FileIO):
    """HDF5 loops for ever on a heap of texts that is partly zeros, as a power cut or a bad copy leaves it."""

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        if count >= _HEAP_ENTRY.size and view[:8] == _HEAP_SIGNATURE:
            self.seek(start)
            _check_heap(self.read(min(_HEAP_ENTRY.unpack_from(view)[1], _LARGEST_HEAP)))
            self.seek(start + count)
        return count


def _check_heap(heap: bytes) -> None:
    place = _HEAP_ENTRY.size
    while place + _HEAP_ENTRY.size <= len(heap):
        index, size = _HEAP_ENTRY.unpack_from(heap, place)
        if size >= 2**63 or not (index or size):
            raise ValueError("its texts cannot be read")
        place += _HEAP_ENTRY.size + size + -size % 8 if index else size


class Hdf5Reader:
    """A Source."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file

    def stamp(self) -> Stamp:
        attributes = self._file.attrs
        version = attributes.get("format_version")
        if not isinstance(version, int | np.integer):
            raise NotARun
        if version > FORMAT_VERSION:
            raise NewerFormat(version)
        if "run_id" not in attributes:
            raise NotARun
        return Stamp(attributes["run_id"], int(attributes["revision"]), attributes["status"])

    def state(self) -> State:
        stamp = self.stamp()
        counts = {table.name: self._length(table.name, [c.name for c in table.columns]) for table in TABLES}
        if counts[SPECTRA.name] != len(self._file["spectra"]):
            raise ValueError("spectra are missing")
        checkpoint = _read(self._file["checkpoint"]) if "checkpoint" in self._file else "null"
        return State(self._header(), stamp, self._length("samples", list(SAMPLE_COLUMNS)), counts, checkpoint)

    def _length(self, name: str, columns: Sequence[str]) -> int:
        group = self._file[name]
        lengths = {len(group[column]) for column in columns}
        if len(lengths) > 1:
            raise ValueError(f"the columns of /{name} differ in length")
        return lengths.pop()

    def _header(self) -> Header:
        attributes = self._file.attrs
        texts = {name: _read(dataset) for name, dataset in self._file["config"].items()}
        fields = {field: json.loads(texts.pop(name)) for name, field in CONFIG_FIELDS.items()}
        return Header(
            attributes["name"],
            bool(attributes["simulated"]),
            int(attributes["seed"]),
            attributes["software_version"],
            attributes["start_time"],
            texts=texts,
            sources=tuple(fields.pop("sources")),
            **fields,
        )

    def samples(self, names: Sequence[str], start: int, stop: int) -> Columns:
        columns = {name: self._file["samples/" + name][start:stop] for name in names}
        if any(len(column) != stop - start for column in columns.values()):
            raise ValueError("samples are missing")
        return columns

    def rows(self, table: Table, start: int, stop: int) -> list[Cells]:
        group = self._file[table.name]
        columns = [_read(group[column.name], slice(start, stop)).tolist() for column in table.columns]
        return [list(cells) for cells in zip(*columns, strict=True)]

    def find(self, table: Table, key: str, values: Sequence[int | str]) -> list[int]:
        wanted = set(values)
        cells = _read(self._file[table.name][key]).tolist()
        return [row for row, cell in enumerate(cells) if cell in wanted]

    def parts(self, spectrum: int, *, waveforms: bool = True) -> Parts:
        group = self._file[f"spectra/{spectrum:06d}"]
        parts = {name: _read(group[name]) for name in group if name != "waveforms"}
        if waveforms and "waveforms" in group:
            for number, waveform in group["waveforms"].items():
                parts |= {f"waveforms/{number}/{name}": _read(part) for name, part in waveform.items()}
        return parts


def _read(dataset: h5py.Dataset, selection: Any = ()) -> Any:
    return dataset.asstr()[selection] if dataset.dtype.kind == "O" else dataset[selection]


@contextlib.contextmanager
def read_hdf5(path: Path) -> Iterator[Hdf5Reader]:
    # Through a Python file, HDF5 takes no lock, so this neither blocks nor is blocked by another program.
    with _GuardedFile(path) as raw, h5py.File(raw, "r") as file:
        limit_cache(file)
        yield Hdf5Reader(file)


def limit_cache(file: h5py.File) -> None:
    """HDF5 would keep megabytes of headers and text that we pass over only once."""
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.initial_size = cache.min_size = cache.max_size = _CACHE_BYTES
    file.id.set_mdc_config(cache)


def read_stamp(path: Path) -> Stamp | None:
    """None where the file is missing or is no sound run."""
    try:
        with read_hdf5(path) as reader:
            return reader.stamp()
    except (*DAMAGE, NotARun):
        return None
