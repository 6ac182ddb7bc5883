"""Writing a run's HDF5 file, in format 1. docs/run-format.md describes it."""

import contextlib
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from bench.storage.hdf5_reader import CONFIG_FIELDS, limit_cache
from bench.storage.layout import (
    PART_UNITS,
    SAMPLE_TYPE,
    SAMPLES_A_PIECE,
    SPECTRA,
    TABLES,
    Cells,
    Column,
    Columns,
    Parts,
    Stamp,
    Table,
    storable,
    to_json,
)
from bench.storage.ownership import try_lock
from bench.storage.records import FORMAT_VERSION, SAMPLE_COLUMNS, Header

_TEXT = h5py.string_dtype("utf-8")
_TYPES: dict[type, Any] = {int: "<i8", float: "<f8", bool: np.bool_}
_CHECKSUM = {"fletcher32": True}
_COMPRESSION = _CHECKSUM | {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_NOISY = ("voltage", "current")  # compression would save a third, and make them five times slower to read
_WORTH_COMPRESSING = 1024  # values


class _SpillFile(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one, and may crash.

    What does not fit on the disk is held in memory until the caller has seen `error`.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: OSError | None = None
        self._spilled: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, view = self.tell(), memoryview(data).cast("B")
        try:
            done = 0
            while not self.error and done < len(view):
                done += super().write(view[done:])
        except OSError as error:
            self.error = error.with_traceback(None)
        if self.error:
            self._spilled.append((start, bytes(view)))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        done = super().readinto(view) or 0
        view[done:] = bytes(len(view) - done)
        for offset, data in self._spilled:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def check(self) -> None:
        if self.error:
            raise self.error


class Hdf5Writer:
    def __init__(self, file: h5py.File, raw: _SpillFile, compress: bool) -> None:
        self._file = file
        self._raw = raw
        self._compress = compress
        self._datasets: dict[str, h5py.Dataset] = {}

    def create(self, header: Header, sample_count: int) -> None:
        """`sample_count` is how many are known to come. It only sizes the chunks."""
        self._file.attrs.update(
            format_version=FORMAT_VERSION,
            name=storable(header.name),
            simulated=bool(header.simulated),
            seed=header.seed if abs(header.seed) < 2**63 else str(header.seed),
            software_version=header.software_version,
            start_time=header.start_time,
        )
        described = {name: to_json(getattr(header, field)) for name, field in CONFIG_FIELDS.items()}
        for name, text in (header.texts | described).items():
            self._file.create_dataset(f"config/{name}", data=storable(text), dtype=_TEXT)
        chunk = min(max(sample_count, 1024), SAMPLES_A_PIECE) if self._compress else 4096
        for name, unit in SAMPLE_COLUMNS.items():
            self._create_column(f"samples/{name}", SAMPLE_TYPE[name], unit, chunk, self._filters(name))
        for table in TABLES:
            for column in table.columns:
                self._create_column(f"{table.name}/{column.name}", _type(column), column.unit, 128, {})
        self._file.create_group("spectra")

    def _filters(self, name: str) -> dict[str, Any]:
        return {} if not self._compress else _CHECKSUM if name in _NOISY else _COMPRESSION

    def _create_column(self, path: str, dtype: Any, unit: str, chunk: int, filters: dict[str, Any]) -> None:
        dataset = self._file.create_dataset(path, (0,), dtype, maxshape=(None,), chunks=(chunk,), **filters)
        if unit:
            dataset.attrs["unit"] = unit

    def put_samples(self, start: int, columns: Columns | NDArray[Any]) -> None:
        for name in SAMPLE_COLUMNS:
            self._put(f"samples/{name}", start, columns[name])

    def put_rows(self, table: Table, start: int, rows: Sequence[Cells]) -> None:
        for position, column in enumerate(table.columns):
            values = np.array([cells[position] for cells in rows], _type(column))
            self._put(f"{table.name}/{column.name}", start, values)

    def _put(self, path: str, start: int, values: NDArray[Any]) -> None:
        if path not in self._datasets:
            self._datasets[path] = self._file[path]
        dataset, stop = self._datasets[path], start + len(values)
        if start < stop:
            dataset.resize((stop,))
            dataset[start:stop] = values
        self._raw.check()

    def put_spectrum(self, number: int, cells: Cells, parts: Parts) -> None:
        group = self._file.create_group(f"spectra/{number:06d}")
        group.attrs.update({column.name: cell for column, cell in zip(SPECTRA.columns, cells, strict=True)})
        for path, part in parts.items():
            if isinstance(part, str):
                group.create_dataset(path, data=part, dtype=_TEXT)
                continue
            name = path.rpartition("/")[2]
            filters = self._filters(name) if len(part) >= _WORTH_COMPRESSING else {}
            options = filters | {"chunks": (min(len(part), SAMPLES_A_PIECE),)} if filters else {}
            dataset = group.create_dataset(path, data=part, **options)
            dataset.attrs["unit"] = PART_UNITS[name]
            self._raw.check()

    def put_checkpoint(self, checkpoint: str) -> None:
        self._file.require_dataset("checkpoint", (), _TEXT)[()] = checkpoint

    def put_stamp(self, stamp: Stamp) -> None:
        for name in ("run_id", "revision", "status"):
            self._file.attrs.modify(name, getattr(stamp, name))


def _type(column: Column) -> Any:
    return _TYPES.get(column.kind, _TEXT)


@contextlib.contextmanager
def write_hdf5(path: Path, *, new: bool, compress: bool = False) -> Iterator[Hdf5Writer]:
    """Raises BlockingIOError, with the file untouched, if another program has it open."""
    with _SpillFile(path, "x+" if new else "r+") as raw:
        # The lock is the one that HDF5 itself takes, so viewers and this writer see each other.
        if not try_lock(raw.fileno()):
            raise BlockingIOError(f"{path} is open in another program")
        # With no chunk cache, compression happens inside a write, where h5py lets other threads run.
        with h5py.File(raw, "w" if new else "r+", libver=("v108", "v108"), rdcc_nbytes=0) as file:
            limit_cache(file)
            yield Hdf5Writer(file, raw, compress)
        raw.check()
        os.fsync(raw.fileno())
