"""Other tools' files, into one run."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from bench.errors import InputError
from bench.formats.imported import Imported, join
from bench.formats.reading import ReadOptions, read_file
from bench.storage.reading import Run, open_run
from bench.storage.records import Event, Header
from bench.storage.writing import write_run
from bench.version import __version__

_LATEST_START = 4e9  # Unix time; a later one is a misread date


def import_files(
    paths: Sequence[str | os.PathLike[str]],
    out: str | os.PathLike[str],
    options: ReadOptions | None = None,
    capacity_ah: float = math.nan,
) -> Run:
    """Join the files, by date or else as given, in a new run. Its `assumed` events say how they were read."""
    files, out = [Path(path) for path in paths], Path(out)
    if out.exists():
        raise InputError(f"{out} exists already, and is never overwritten. Give --out a new name.")
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("One file is named twice. Name each file once.")
    parts = _read_all(files, options, capacity_ah)
    notes = _by_file(files, parts)
    if len(parts) > 1 and all(part.steps for part in parts):
        order, note = _order(files, parts)
        files, parts = [files[at] for at in order], [parts[at] for at in order]
        notes += [note] * bool(note)
    if len(parts) > 1:
        parts = [_labelled(part, file) for part, file in zip(parts, files, strict=True)]
    whole = join([replace(part, assumptions=[]) for part in parts])
    notes += dict.fromkeys(whole.assumptions)
    if sum(bool(part.samples) for part in parts) > 1:
        notes.append("The files follow one another, and nothing is counted between them.")
    dated = 0 < whole.start < _LATEST_START
    notes.append(
        "Dates with no time zone were taken as UTC."
        if dated
        else "No sure date was found, so the run's start time is the time of this import."
    )
    start = datetime.fromtimestamp(whole.start, UTC) if dated else datetime.now(UTC)
    header = Header(
        name=files[0].stem if len(files) == 1 else out.stem,
        simulated=False,
        seed=0,
        software_version=__version__,
        start_time=start.isoformat(timespec="milliseconds"),
        cell={"name": out.stem} | ({"capacity_ah": whole.capacity_ah} if whole.capacity_ah > 0 else {}),
        sources=tuple(file.name for file in files),
    )
    events = [Event("assumed", note, 0.0) for note in notes]
    write_run(out, header, whole.samples, whole.steps, whole.spectra, events=events)
    return open_run(out)


def _read_all(files: list[Path], options: ReadOptions | None, capacity_ah: float) -> list[Imported]:
    """Every file, or an error that lists each one that cannot be read."""
    parts, errors = [], []
    for file in files:
        try:
            parts.append(read_file(file, options, capacity_ah))
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors + ["Nothing was imported."] * (len(files) > 1)))
    return parts


def _order(files: list[Path], parts: list[Imported]) -> tuple[list[int], str]:
    """A shell lists cell_10 before cell_9, which shuffles the cycles. Dates settle it; names hint."""
    given = list(range(len(parts)))
    starts = [part.start + part.steps[0].start_time for part in parts]
    if all(0 < start < _LATEST_START for start in starts):
        order = sorted(given, key=lambda at: starts[at])
        return order, "The files were put in the order of their dates." * (order != given)
    for first, second in pairwise(file.name for file in files):
        if first < second and _padded(first) > _padded(second):
            return (
                given,
                f"{first} comes before {second}, as given. If that is wrong, name the files in order.",
            )
    return given, ""


def _padded(name: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), name)


def _labelled(part: Imported, file: Path) -> Imported:
    spectra = [replace(each, label=f"{file.stem} {each.label}".strip()) for each in part.spectra]
    return replace(part, spectra=spectra, steps=[replace(step, label=file.stem) for step in part.steps])


def _by_file(files: list[Path], parts: list[Imported]) -> list[str]:
    """Each assumption once, after the files that it holds for."""
    holders: dict[str, list[str]] = {}
    for file, part in zip(files, parts, strict=True):
        for note in part.assumptions:
            holders.setdefault(note, []).append(file.name)
    return [
        note if len(names) == len(files) else f"{', '.join(names)}: {note}" for note, names in holders.items()
    ]
