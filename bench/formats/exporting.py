"""A run, in formats that other tools read."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from bench.analysis.cycles import cycle_entries, estimate_cycle, steps_by_cycle
from bench.analysis.summary import stored_summary
from bench.errors import InputError
from bench.formats.bdf import bdf_chunks
from bench.formats.csv_writing import ROWS_AT_ONCE, new_file, require_new, write_columns, write_records
from bench.spectrum import Spectrum
from bench.storage.reading import Run
from bench.storage.records import SAMPLE_COLUMNS, StepRecord

_CONDITIONS = ("step", "cycle", "time", "soc", "temperature", "voltage", "current")


@dataclass(frozen=True)
class Format:
    ending: str  # of the default name, after the run's
    write: Callable[[Run, Path], list[Path]]


class NothingToExport(InputError):
    """The run holds nothing of the kind that was asked for."""

    def __init__(self, run: Run, what: str) -> None:
        other = "spectra" if run.spectra else "steps"
        super().__init__(f"{run.path} has no {what} to export. Try --to {other}.")


def export(run: Run, to: str, out: str | os.PathLike[str] | None = None) -> list[Path]:
    """Write new files, by default beside the run, and return their paths."""
    if (chosen := FORMATS.get(to.lower())) is None:
        raise InputError(f"--to is one of {', '.join(FORMATS)} or pybamm, not {to!r}.")
    name = run.path.stem + chosen.ending
    path = run.path.with_name(name) if out is None else Path(out)
    return chosen.write(run, path / name if path.is_dir() and "." in chosen.ending else path)


def _with_unit(name: str) -> str:
    """A column's name with its unit, as in time_s."""
    unit = SAMPLE_COLUMNS.get(name.removeprefix("start_").removeprefix("end_"), "1")
    return name if unit == "1" else f"{name}_{unit.lower()}"


def _bdf(run: Run, path: Path) -> list[Path]:
    if not len(run.samples):
        raise NothingToExport(run, "samples")
    write_columns(path, bdf_chunks(run))
    return [path]


def _samples(run: Run, path: Path) -> list[Path]:
    if not len(run.samples):
        raise NothingToExport(run, "samples")
    chunks = run.samples.chunks(ROWS_AT_ONCE)
    write_columns(path, ({_with_unit(name): chunk[name] for name in chunk} for chunk in chunks))
    return [path]


def _steps(run: Run, path: Path) -> list[Path]:
    if not run.steps:
        raise NothingToExport(run, "steps")
    names = {_with_unit(each.name): each.name for each in fields(StepRecord) if each.name != "settings"}
    names = {"step": names.pop("index"), **names}
    write_records(
        path, list(names), ({key: getattr(s, name) for key, name in names.items()} for s in run.steps)
    )
    return [path]


def _cycles(run: Run, path: Path) -> list[Path]:
    by_cycle = steps_by_cycle(run, list(run.steps))
    entries = cycle_entries([estimate_cycle(run, cycle, steps, {}) for cycle, steps in by_cycle.items()])
    if not entries:
        raise NothingToExport(run, "cycles")
    units = {"resistance": "_ohm", "end_voltage": "_v", "discharge_current": "_a"}
    rows = [
        {key + units.get(key, ""): value for key, value in entry.items() if key != "warnings"}
        | {"warnings": " ".join(entry["warnings"])}
        for entry in entries
    ]
    write_records(path, list(rows[0]), rows)
    return [path]


def _fits(run: Run, path: Path) -> list[Path]:
    if not run.spectra:
        raise NothingToExport(run, "spectra, and so no fits,")
    require_new([path])
    rows = [
        _fit_row(spectrum, fit)
        for spectrum in stored_summary(run)["spectra"]
        for fit in (spectrum, *spectrum["other_fits"])
    ]
    names = dict.fromkeys(name for row in rows for name in row if name != "warnings")
    write_records(path, [*names, "warnings"], rows)
    return [path]


def _fit_row(spectrum: dict[str, Any], fit: dict[str, Any]) -> dict[str, object]:
    row = {_with_unit(name): spectrum[name] for name in ("spectrum", "label", *_CONDITIONS)}
    row |= {name: fit[name] for name in ("circuit", "method", "rms")}
    for name, value in fit["parameters"].items():
        row |= {name: value, f"{name}_stderr": fit["stderr"].get(name)}
    return row | {"warnings": " ".join(fit["warnings"])}


def _tables(run: Run, folder: Path) -> list[Path]:
    """Each of the four tables that the run has something for. A name that ends in .csv gets the samples."""
    if folder.suffix.lower() == ".csv":
        return _samples(run, folder)
    paths = {name: folder / f"{name}.csv" for name in ("samples", "steps", "cycles", "fits")}
    _require_folder(folder, list(paths.values()))
    written = []
    for name, path in paths.items():
        try:
            written += FORMATS[name].write(run, path)
        except NothingToExport:
            continue
    if not written:
        raise InputError(f"{run.path} holds no measurements yet.")
    return written


def _spectra(run: Run, folder: Path) -> list[Path]:
    if not run.spectra:
        raise NothingToExport(run, "spectra")
    if folder.suffix.lower() != ".csv":
        paths = [folder / f"{number:06d}.csv" for number in range(len(run.spectra))]
        _require_folder(folder, paths)
    elif len(run.spectra) == 1:
        paths = [folder]
    else:
        raise InputError(
            f"{run.path} has {len(run.spectra)} spectra, which need a file each: give --out a folder."
        )
    for path, spectrum in zip(paths, run.spectra.without_waveforms(), strict=True):
        _write_spectrum(path, spectrum)
    return paths


def _require_folder(folder: Path, paths: list[Path]) -> None:
    require_new(paths if folder.is_dir() else [folder])


def _write_spectrum(path: Path, spectrum: Spectrum) -> None:
    """impedance.py reads three bare columns, and skips lines that start with #."""
    with new_file(path) as file:
        for name in _CONDITIONS[1:]:
            if math.isfinite(value := getattr(spectrum, name)):
                file.write(f"# {_with_unit(name)} = {value}\n")
        if not spectrum.usable:
            file.write("# usable = 0\n")
        file.write("# freq/Hz,Re(Z)/ohm,Im(Z)/ohm\n")
        for frequency, impedance in zip(
            spectrum.frequency.tolist(), spectrum.impedance.tolist(), strict=True
        ):
            file.write(f"{frequency},{impedance.real},{impedance.imag}\n")


FORMATS = {
    "bdf": Format(".bdf.csv", _bdf),
    "samples": Format(".samples.csv", _samples),
    "steps": Format(".steps.csv", _steps),
    "cycles": Format(".cycles.csv", _cycles),
    "fits": Format(".fits.csv", _fits),
    "csv": Format("-csv", _tables),
    "spectra": Format("-spectra", _spectra),
}
