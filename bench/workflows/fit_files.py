"""Fits of every spectrum in a run, or in another tool's file."""

from collections.abc import Callable, Sequence
from pathlib import Path

from bench.analysis.requests import Overrides, estimator
from bench.analysis.results import Entry
from bench.analysis.series import FitSeries
from bench.analysis.spectra import estimate_spectra, spectra_of, task_for
from bench.analysis.summary import Advance, run_spectra_results, spectra_summary, unmet_requests
from bench.errors import CellbenchError, InputError
from bench.formats.reading import ReadOptions, read_file
from bench.spectrum import Spectrum
from bench.storage.reading import open_run
from bench.workflows.parallel import spread_over

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"  # a MAT file that is HDF5 has text before it


def fit_file(
    path: Path,
    overrides: Overrides,
    options: ReadOptions,
    *,
    on_assumption: Callable[[str], None] = lambda text: None,
    advance: Advance = lambda share: None,
) -> Entry:
    """The file's summary. `overrides` names the estimators besides the fit."""
    overrides = {"fit": {}, **overrides}
    if misplaced := [name for name in overrides if estimator(name).subject != "spectrum"]:
        raise InputError(f"Estimator '{misplaced[0]}' does not work on a spectrum. Use `cellbench analyze`.")
    with spread_over(None) as spread:
        if _is_a_run(path):
            if options != ReadOptions():
                raise InputError(
                    f"{path} is a run, whose columns and units are known. Leave those options out."
                )
            with open_run(path, catch_up=False) as run:
                spectra = spectra_of(run)
                results = run_spectra_results(run, overrides, spread, advance, only_those=True)
        else:
            imported = read_file(path, options)
            for text in imported.assumptions:
                on_assumption(text)
            spectra = list(imported.spectra)
            tasks = [
                task_for(number, each, overrides, only_those=True) for number, each in enumerate(spectra)
            ]
            results = estimate_spectra(tasks, spread, advance)
    if not spectra:
        raise InputError(f"{path} holds no impedance spectrum. `cellbench analyze` looks at a run's samples.")
    summary = spectra_summary(str(path), spectra, results)
    summary["failures"] += unmet_requests(overrides, results)
    if all(spectrum["error"] for spectrum in summary["spectra"]):
        _refuse_bad_input(path, spectra, summary["spectra"][0]["settings"])
    return summary


def _is_a_run(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    except OSError:
        return False  # the reader says why


def _refuse_bad_input(path: Path, spectra: Sequence[Spectrum], settings: Entry) -> None:
    """A stored failure is only text. Fitting once more shows whether it was the input that was wrong."""
    if not spectra[0].usable or "impedance" in settings:
        return
    try:
        FitSeries().fit(spectra[0], settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except CellbenchError:
        return
