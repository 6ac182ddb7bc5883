"""What is estimated while a run goes on. Each call costs only its own step, spectrum or cycle."""

from collections.abc import Iterator
from functools import lru_cache

from bench.analysis import summary
from bench.analysis.cycles import cycle_entries, estimate_cycle
from bench.analysis.overall import estimate_aging
from bench.analysis.series import FitSeries
from bench.analysis.spectra import estimate_spectrum, stored_fit, task_for
from bench.analysis.steps import estimate_step, step_estimates
from bench.storage.reading import Run
from bench.storage.records import Result


def after_step(run: Run, step: int) -> Iterator[Result]:
    record = run.steps[step]
    return estimate_step(run, record, step_estimates(record, {}))


def after_spectrum(run: Run, spectrum: int) -> Iterator[Result]:
    spectra = run.spectra.without_waveforms()
    # Kept here, since the fit before may not have reached the journal yet.
    memory = _memory(str(run.path), run.header.start_time)
    if spectrum - 1 not in memory:
        memory.clear()
        memory[spectrum - 1] = _series_so_far(run, spectrum)
    memory[spectrum] = series = memory.pop(spectrum - 1)
    return estimate_spectrum(task_for(spectrum, spectra[spectrum], {}), series)


def after_cycle(run: Run, cycle: int) -> Iterator[Result]:
    if steps := list(run.steps.where(cycle=cycle)):
        yield estimate_cycle(run, cycle, steps, {})


def after_run(run: Run) -> Iterator[Result]:
    """OCV pairs and cycles that no step announced, then aging, trends and the comparison of resistances."""
    stored = summary.latest(run.results)
    absent = summary.absent_results(run, stored, of_steps=False)
    # The others are only on their way to the journal.
    numbered = len(run.steps.where(cycle=0)) < len(run.steps)
    for result in absent:
        if result.estimator == "ocv" and run.steps[result.step].kind != "ocv":
            yield result
        if result.estimator == "efficiency" and not numbered:
            yield result
    results = summary.latest(stored + absent)
    by_cycle = sorted(
        (each for each in results if each.estimator == "efficiency"), key=lambda each: each.cycle
    )
    if cycles := cycle_entries(by_cycle):
        results.append(estimate_aging(cycles, {}))
        yield results[-1]
    yield from summary.overall_results(summary.summarize(run, results))


@lru_cache(maxsize=1)
def _memory(path: str, start_time: str) -> dict[int, FitSeries]:
    """The series of the run in hand, under the number of the last spectrum that it has seen."""
    return {}


def _series_so_far(run: Run, spectrum: int) -> FitSeries:
    """After a resume, go on from the stored fits of the last few spectra."""
    series = FitSeries()
    for number in range(max(spectrum - 3, 0), spectrum):
        for result in run.results.where(spectrum=number):
            if result.estimator == "fit" and not result.error:
                series.remember(
                    run.spectra.without_waveforms()[number], result.settings, stored_fit(result.values)
                )
    return series
