"""The estimators that work on a spectrum."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bench.analysis import plugins
from bench.analysis.requests import Estimate, Overrides, estimator, requested
from bench.analysis.results import Entry, attempt, plain
from bench.analysis.series import FitSeries
from bench.errors import CellbenchError
from bench.estimators.fit_result import Fit
from bench.spectrum import Spectrum
from bench.storage.reading import Run
from bench.storage.records import Result

# Like `map`, but it may work in other processes while its answers are waited for.
Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_NEED_THE_FIT = ("fit", "cramer_rao")
_BLOCK = 25
_READ: WeakKeyDictionary[Run, list[Spectrum]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Task:
    number: int
    spectrum: Spectrum
    estimates: list[Estimate]

    def attempt(self, estimate: Estimate, work: Callable[[], Any]) -> Result:
        spectrum = self.spectrum
        if not spectrum.usable:
            work = partial(_refuse, spectrum)
        return attempt(estimate, work, spectrum=self.number, step=spectrum.step, cycle=spectrum.cycle)


def spectra_of(run: Run) -> list[Spectrum]:
    """Without their waveforms. Reading one takes as long as fitting it, so an open run is read once."""
    if run not in _READ:
        _READ[run] = list(run.spectra.without_waveforms())
    return _READ[run]


def task_for(number: int, spectrum: Spectrum, overrides: Overrides, *, only_those: bool = False) -> Task:
    """With `only_those`, what the protocol asked for is left out unless `overrides` names it."""
    estimates = requested(spectrum.settings, "sweep", "spectrum", overrides)
    return Task(number, spectrum, [each for each in estimates if each.name in overrides or not only_those])


def estimate_spectrum(task: Task, series: FitSeries) -> Iterator[Result]:
    yield from _fitted(task, series)
    yield from _checked(task)


def estimate_spectra(
    tasks: Sequence[Task], spread: Spread = map, advance: Callable[[float], None] = lambda share: None
) -> list[Result]:
    """The fits form a chain, so they stay in this process. The other estimators go through `spread`."""
    others = [task for task in tasks if any(each.name not in _NEED_THE_FIT for each in task.estimates)]
    blocks = [others[start : start + _BLOCK] for start in range(0, len(others), _BLOCK)]
    checks = spread(_check_block, blocks)
    series = FitSeries()
    results: list[Result] = []
    series.survey(
        (task.spectrum, each.settings) for task in tasks for each in task.estimates if each.name == "fit"
    )
    for task in tasks:
        results += _fitted(task, series)
        advance(1 / (len(tasks) + len(others)))
    for block, found in zip(blocks, checks, strict=True):
        results += found
        advance(len(block) / (len(tasks) + len(others)))
    return sorted(results, key=lambda result: result.spectrum)


def reprocessed(run: Run, number: int, settings: Mapping[str, Any]) -> Result | None:
    """The spectrum again from its waveforms, with the run's calibration. None if it has none."""
    spectrum = run.spectra[number]
    if not spectrum.waveforms:
        return None
    work = partial(_reprocess, run, spectrum, settings)
    return attempt(
        Estimate("impedance", settings), work, spectrum=number, step=spectrum.step, cycle=spectrum.cycle
    )


def with_impedance(spectrum: Spectrum, result: Result | None) -> Spectrum:
    """The spectrum as a result of the estimator `impedance` has it."""
    if result is None:
        return spectrum
    if result.error:
        return replace(spectrum, usable=False, warnings=(result.error,))
    frequency, real, imag, uncertainty = (
        np.array(result.values[key], dtype=float) for key in ("frequency", "real", "imag", "uncertainty")
    )
    return replace(
        spectrum,
        frequency=frequency,
        impedance=real + 1j * imag,
        uncertainty=uncertainty,
        usable=result.values["usable"],
        warnings=result.warnings,
    )


def stored_fit(values: Mapping[str, Any]) -> Fit:
    return Fit(values["circuit"], values["method"], values["parameters"], {}, values["rms"] or 0.0)


def _reprocess(run: Run, spectrum: Spectrum, settings: Mapping[str, Any]) -> Entry:
    from bench.signals.calibration import Calibration
    from bench.signals.processing import reprocess

    fresh = reprocess(spectrum, **settings)
    if spectrum.instrument in run.header.calibrations and fresh.frequency.size:
        text = run.header.calibrations[spectrum.instrument]
        fresh = Calibration.from_text(text, f"of {spectrum.instrument} in {run.path}").apply(fresh)
    # The waveforms do not show that the step ended under them.
    cut_short = [warning for warning in spectrum.warnings if warning.startswith("Cut short")]
    return {
        "frequency": fresh.frequency,
        "real": fresh.impedance.real,
        "imag": fresh.impedance.imag,
        "uncertainty": fresh.uncertainty,
        "usable": fresh.usable and not cut_short,
        "warnings": [*fresh.warnings, *cut_short],
    }


def _refuse(spectrum: Spectrum) -> None:
    raise CellbenchError(" ".join(("The spectrum is unusable, and was left alone.", *spectrum.warnings)))


def _fitted(task: Task, series: FitSeries) -> Iterator[Result]:
    fits: list[Result] = []
    for estimate in task.estimates:
        if estimate.name == "fit":
            result = task.attempt(estimate, partial(_fit, series, task.spectrum, estimate.settings))
            fits.append(
                replace(result, values={**result.values, "alternative": len(fits)}) if fits else result
            )
            yield fits[-1]
    for estimate in task.estimates:
        if estimate.name == "cramer_rao":
            yield task.attempt(estimate, partial(_bound, task.spectrum, fits, estimate.settings))


def _checked(task: Task) -> Iterator[Result]:
    for estimate in task.estimates:
        if estimate.name not in _NEED_THE_FIT:
            yield task.attempt(estimate, partial(_check, estimate, task.spectrum))


def _check_block(tasks: Sequence[Task]) -> list[Result]:
    return [result for task in tasks for result in _checked(task)]


def _fit(series: FitSeries, spectrum: Spectrum, settings: Mapping[str, Any]) -> Entry:
    found = series.fit(spectrum, settings)
    return {**plain(found), "units": found.units}


def _bound(spectrum: Spectrum, fits: Sequence[Result], settings: Mapping[str, Any]) -> Entry:
    """For the fitted circuit, at the noise given, or else the measured one, or else the fit's residual."""
    from bench.estimators.bounds import cramer_rao

    if fits and fits[0].error:
        raise CellbenchError("The Cramér–Rao bound needs a fit, and there is none.")
    found = stored_fit(fits[0].values) if fits else FitSeries().fit(spectrum, {})
    noise = settings.get("noise", spectrum.uncertainty)
    if noise is None or not np.all(noise > 0):
        noise = found.rms * np.abs(spectrum.impedance) / np.sqrt(2)
    noise = np.broadcast_to(noise, spectrum.frequency.shape)
    good = (spectrum.frequency > 0) & np.isfinite(noise)
    bound = cramer_rao(spectrum.frequency[good], found.circuit, found.parameters, noise[good])
    return {**plain(bound), "noise": np.median(noise[good])}


def _check(estimate: Estimate, spectrum: Spectrum) -> Any:
    if estimate.name == "kk":
        from bench.estimators.validity import kramers_kronig

        return kramers_kronig(
            spectrum.frequency, spectrum.impedance, uncertainty=spectrum.uncertainty, **estimate.settings
        )
    if estimate.name == "drt":
        from bench.estimators.relaxation import drt

        return drt(spectrum.frequency, spectrum.impedance, **estimate.settings)
    estimator(estimate.name)  # says so if its package is not installed here
    return plugins.load(estimate.name)(
        spectrum.frequency.copy(), spectrum.impedance.copy(), **estimate.settings
    )
