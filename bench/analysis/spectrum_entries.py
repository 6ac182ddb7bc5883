"""A spectrum and its results as one object of a summary."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from bench.analysis.results import Entry, entry, exact, plain
from bench.analysis.spectra import stored_fit, with_impedance
from bench.spectrum import Spectrum
from bench.storage.records import Result

_CONDITIONS = (
    "step",
    "cycle",
    "label",
    "instrument",
    "usable",
    "time",
    "soc",
    "temperature",
    "voltage",
    "current",
)


def spectrum_entries(spectra: Iterable[Spectrum], results: Iterable[Result]) -> list[Entry]:
    by_spectrum = defaultdict(list)
    for result in results:
        by_spectrum[result.spectrum].append(result)
    return [_spectrum_entry(number, spectrum, by_spectrum[number]) for number, spectrum in enumerate(spectra)]


def _spectrum_entry(number: int, spectrum: Spectrum, results: Sequence[Result]) -> Entry:
    others = {result.estimator: result for result in results if result.estimator != "fit"}
    spectrum = with_impedance(spectrum, others.pop("impedance", None))
    fits = [_fit_entry(spectrum, result) for result in results if result.estimator == "fit"]
    main = fits[0] if fits else _fit_entry(spectrum, Result("fit"))
    found = {
        **main,
        "warnings": list(
            dict.fromkeys([*main["warnings"], *(spectrum.warnings if spectrum.usable or not fits else ())])
        ),
        "spectrum": number,
        "measured_by": spectrum.method,
        **{name: plain(getattr(spectrum, name)) for name in _CONDITIONS},
        "frequency": exact(spectrum.frequency),
        "real": exact(spectrum.impedance.real),
        "imag": exact(spectrum.impedance.imag),
        "uncertainty": plain(spectrum.uncertainty),
        "other_fits": fits[1:],
    }
    checks = {name: None if result.error else entry(result) for name, result in others.items()}
    # Another package's estimator cannot take the place of one of our keys.
    return found | {
        name: value
        for name, value in (dict.fromkeys(("kk", "drt", "cramer_rao")) | checks).items()
        if name not in found
    }


def _fit_entry(spectrum: Spectrum, result: Result) -> Entry:
    values = result.values
    fitted = np.empty(0, complex)
    if values.get("parameters") and None not in values["parameters"].values():
        with np.errstate(all="ignore"):
            fitted = stored_fit(values).predict(spectrum.frequency)
    return {
        "circuit": values.get("circuit", result.settings.get("circuit")),
        "method": values.get("method", result.settings.get("method", "cnls") if result.error else None),
        "parameters": values.get("parameters", {}),
        "stderr": values.get("stderr", {}),
        "rms": values.get("rms"),
        "warnings": [*result.warnings, *([result.error] if result.error else [])],
        "error": result.error,
        "units": values.get("units", {}),
        "settings": result.settings,
        "fitted_real": plain(fitted.real),
        "fitted_imag": plain(fitted.imag),
    }
