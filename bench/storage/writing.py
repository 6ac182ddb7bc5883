"""Writing to a run that is not live. Each change is made beside the file, and then takes its place."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from bench.errors import InputError
from bench.spectrum import Spectrum
from bench.storage.files import (
    JOURNAL,
    beside,
    cannot_write,
    draft_of,
    locate,
    remove_journal,
    set_journal_aside,
)
from bench.storage.hdf5_writer import Hdf5Writer, write_hdf5
from bench.storage.layout import (
    EVENTS,
    RESULTS,
    SAMPLES_A_PIECE,
    SPECTRA,
    STEPS,
    Stamp,
    count_samples,
    pack_samples,
    pieces,
    spectrum_parts,
)
from bench.storage.ownership import hold_run
from bench.storage.publishing import seal
from bench.storage.records import Event, Header, Result, StepRecord
from bench.storage.sources import has_stray_journal, read_source


@contextlib.contextmanager
def new_run_file(path: Path, header: Header, status: str, sample_count: int = 0) -> Iterator[Hdf5Writer]:
    """The file appears whole or not at all. The caller holds the run."""
    if path.exists():
        raise InputError(f"{path} exists already, and a run is never overwritten. Choose another name.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        set_journal_aside(path)
        with draft_of(path) as draft, write_hdf5(draft, new=True, compress=status == "completed") as writer:
            writer.create(header, sample_count)
            writer.put_stamp(Stamp(str(uuid.uuid4()), 0, status))
            yield writer
    except OSError as error:
        raise cannot_write(path, error) from error


def write_run(
    path: str | os.PathLike[str],
    header: Header,
    samples: Mapping[str, NDArray[Any]],
    steps: Iterable[StepRecord] = (),
    spectra: Iterable[Spectrum] = (),
    results: Iterable[Result] = (),
    events: Iterable[Event] = (),
) -> None:
    """Write a whole, completed run. A column of samples that is absent is NaN, or 0 for a whole number."""
    count = count_samples(samples)
    with hold_run(path), new_run_file(locate(path), header, "completed", count) as writer:
        for start, stop in pieces(0, count, SAMPLES_A_PIECE):
            writer.put_samples(start, pack_samples(samples, start, stop))
        index = []
        for number, spectrum in enumerate(spectra):
            index.append(SPECTRA.encode(spectrum))
            writer.put_spectrum(number, index[-1], spectrum_parts(spectrum))
        writer.put_rows(SPECTRA, 0, index)
        for table, records in ((STEPS, steps), (RESULTS, results), (EVENTS, events)):
            writer.put_rows(table, 0, [table.encode(record) for record in records])


def add_results(path: str | os.PathLike[str], results: Iterable[Result]) -> None:
    """Add results after the earlier ones. Raises CellbenchError if the run is live."""
    rows, path = [RESULTS.encode(result) for result in results], locate(path)
    read_source(path, lambda source: source.state())
    try:
        with hold_run(path):
            if beside(path, JOURNAL).exists() and not has_stray_journal(path):
                seal(path)
                remove_journal(path)
            state = read_source(path, lambda source: source.state(), use_journal=False)
            with draft_of(path) as draft:
                shutil.copy(path, draft)
                with write_hdf5(draft, new=False) as writer:
                    writer.put_rows(RESULTS, state.row_counts[RESULTS.name], rows)
                    writer.put_stamp(replace(state.stamp, revision=state.stamp.revision + 1))
    except OSError as error:
        raise cannot_write(path, error) from error
