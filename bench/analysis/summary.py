"""Everything that the estimators find in a run, as one JSON object. docs/analysis.md has its shape."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from bench.analysis import overall
from bench.analysis.cycles import cycle_entries, estimate_cycle, steps_by_cycle
from bench.analysis.ocv_tests import slow_pairs
from bench.analysis.requests import Overrides, estimator
from bench.analysis.results import Entry, entry, plain
from bench.analysis.spectra import (
    Spread,
    Task,
    estimate_spectra,
    reprocessed,
    spectra_of,
    task_for,
    with_impedance,
)
from bench.analysis.spectrum_entries import spectrum_entries
from bench.analysis.steps import estimate_step, step_estimates
from bench.spectrum import Spectrum
from bench.storage.reading import Run
from bench.storage.records import Result, StepRecord

Advance = Callable[[float], None]  # told each further share of the work that is done

_MOST_PAIRS_UNASKED = 20  # in slow cycling every cycle is one, and `analyze` gives them all


def analyze_run(run: Run, overrides: Overrides | None = None) -> Entry:
    """Run the estimators again, from the raw data. Nothing is saved."""
    return summarize(run, fresh_results(run, overrides or {}))


def stored_summary(run: Run) -> Entry:
    """From the latest stored results, computing only what is absent."""
    stored = latest(run.results)
    return summarize(run, stored + absent_results(run, stored))


def closing_summary(run: Run) -> Entry:
    """What a controller prints as it ends. It runs no estimator, since one may hang, and it stays small."""

    def is_in_its_cycles_totals(result: Result) -> bool:
        return result.cycle > 0 and result.estimator in ("capacity", "resistance") and not result.error

    return summarize(run, [result for result in run.results if not is_in_its_cycles_totals(result)])


def fresh_results(
    run: Run, overrides: Overrides, spread: Spread = map, advance: Advance = lambda share: None
) -> list[Result]:
    steps = list(run.steps)
    results: list[Result] = []
    cycles = steps_by_cycle(run, steps)
    whole = len(steps) + len(cycles) + 3 * len(run.spectra)  # a spectrum takes about three times a step
    for step in steps:
        results += estimate_step(run, step, step_estimates(step, overrides))
        advance(1 / whole)
    results += slow_pairs(run, steps, overrides.get("ocv", {}))
    for cycle, own in cycles.items():
        results.append(estimate_cycle(run, cycle, own, overrides))
        advance(1 / whole)
    if entries := cycle_entries([result for result in results if result.estimator == "efficiency"]):
        results.append(overall.estimate_aging(entries, overrides.get("aging", {})))
    share = 3 * len(run.spectra) / max(whole, 1)
    return results + run_spectra_results(run, overrides, spread, lambda done: advance(done * share))


def run_spectra_results(
    run: Run, overrides: Overrides, spread: Spread, advance: Advance, *, only_those: bool = False
) -> list[Result]:
    tasks, again = [], {}
    for number, spectrum in enumerate(spectra_of(run)):
        if "impedance" in overrides and (result := reprocessed(run, number, overrides["impedance"])):
            again[number] = result
        tasks.append(
            task_for(number, with_impedance(spectrum, again.get(number)), overrides, only_those=only_those)
        )
    results = [
        replace(result, settings={**result.settings, "impedance": again[result.spectrum].settings})
        if result.spectrum in again
        else result
        for result in estimate_spectra(tasks, spread, advance)
    ]
    return [*again.values(), *results]


def latest(results: Iterable[Result]) -> list[Result]:
    """The last of each kind. A spectrum's results are all from one processing of its waveforms."""
    found: dict[Any, Result] = {}
    processing = {}
    for result in results:
        place = result.step, result.spectrum, result.cycle if result.step < 0 else 0
        found[result.estimator, *place, result.values.get("alternative", 0)] = result
        processing[result.spectrum] = _processing(result)
    return [result for result in found.values() if _processing(result) == processing[result.spectrum]]


def absent_results(run: Run, stored: Sequence[Result], *, of_steps: bool = True) -> list[Result]:
    """What a run that is live, was cut short or was imported has not had estimated."""
    steps = list(run.steps)
    results: list[Result] = []
    done = {(result.estimator, result.step) for result in stored if result.spectrum < 0}
    for step in steps:
        missing = [each for each in step_estimates(step, {}) if (each.name, step.index) not in done]
        if missing and (of_steps or step.kind == "ocv") and (step.end_reason or run.status != "running"):
            results += estimate_step(run, step, missing)
    paired = {step for name, step in done if name == "ocv"}
    results += slow_pairs(run, steps, {}, skip=paired, most=_MOST_PAIRS_UNASKED)
    counted = {result.cycle for result in stored if result.estimator == "efficiency"}
    for cycle, own in steps_by_cycle(run, steps).items():
        if cycle not in counted:
            results.append(estimate_cycle(run, cycle, own, {}))
    return results + estimate_spectra(_absent_tasks(run, stored))


def summarize(run: Run, results: Sequence[Result]) -> Entry:
    results = latest(results)
    by_name = defaultdict(list)
    for result in results:
        by_name[result.estimator if result.spectrum < 0 else ""].append(result)
    cycles = cycle_entries(sorted(by_name["efficiency"], key=lambda result: result.cycle))
    aging = _current_aging(cycles, by_name["aging"])
    tests = [
        {"step": each.step, "cycle": each.cycle, **entry(each)} for each in by_name["ocv"] if not each.error
    ]
    summary = spectra_summary(str(run.path), spectra_of(run), by_name[""])
    failed = [result for result in results if result.estimator != "aging"] + ([aging] if aging else [])
    return summary | {
        "name": run.header.name,
        "status": run.status,
        "simulated": bool(run.header.simulated),
        "cell": plain(run.header.cell),
        "steps": _step_entries(run.steps, results),
        "ocv": sorted(tests, key=lambda test: test["step"]),
        "cycles": cycles,
        "aging": entry(aging) if aging and not aging.error else None,
        "resistances": overall.resistance_comparisons(tests, summary["spectra"]),
        "failures": _failures(failed),
    }


def spectra_summary(file: str, spectra: Iterable[Spectrum], results: Sequence[Result]) -> Entry:
    """The summary of a file that holds only spectra."""
    entries = spectrum_entries(spectra, results)
    found = {"spectra": entries, "trends": overall.trends(entries), "failures": _failures(results)}
    return empty_summary(file) | found


def empty_summary(file: str, error: str = "") -> Entry:
    lists: Entry = {
        name: [] for name in ("steps", "spectra", "ocv", "cycles", "trends", "resistances", "failures")
    }
    about = {"file": file, "name": "", "status": "", "simulated": False, "cell": {}, "error": error}
    return {**about, **lists, "aging": None}


def unmet_requests(overrides: Overrides, results: Iterable[Result]) -> list[Entry]:
    """A failure for each estimator that was asked for by name, and had nothing to work on."""
    met = {result.estimator for result in results}
    needs = {"impedance": "waveform", "aging": "cycle", "ocv": "slow charge and discharge"}
    lacking = {name: needs.get(name, f"{estimator(name).subject} for it") for name in overrides}
    return _failures(
        Result(name, error=f"there is no {lacking[name]}") for name in lacking if name not in met
    )


def overall_results(summary: Entry) -> list[Result]:
    """Trends and comparisons as they are stored. A trend's points are left out, since the fits hold them."""
    ranking = [{key: value for key, value in trend.items() if key != "series"} for trend in summary["trends"]]
    results = [Result("trends", {"ranking": ranking})] if ranking else []
    for found in summary["resistances"]:
        values = {key: value for key, value in found.items() if key not in ("step", "warnings")}
        results.append(Result("resistances", values, step=found["step"], warnings=tuple(found["warnings"])))
    return results


def _processing(result: Result) -> Any:
    if result.spectrum < 0:
        return None
    return result.settings if result.estimator == "impedance" else result.settings.get("impedance")


def _absent_tasks(run: Run, stored: Sequence[Result]) -> list[Task]:
    done = {(result.estimator, result.spectrum) for result in stored}
    tasks = []
    for number, spectrum in enumerate(spectra_of(run)):
        task = task_for(number, spectrum, {})
        if missing := [estimate for estimate in task.estimates if (estimate.name, number) not in done]:
            tasks.append(replace(task, estimates=missing))
    return tasks


def _current_aging(cycles: Sequence[Entry], stored: Sequence[Result]) -> Result | None:
    """A stored projection is out of date once a resumed run has more cycles."""
    if not cycles:
        return None
    if stored and stored[-1].values.get("cycles") == sum(cycle["soh"] is not None for cycle in cycles):
        return stored[-1]
    return overall.estimate_aging(cycles, stored[-1].settings if stored else {})


def _step_entries(steps: Sequence[StepRecord], results: Iterable[Result]) -> list[Entry]:
    found: dict[int, Entry] = defaultdict(dict)
    for result in results:
        own = result.spectrum < 0 <= result.step < len(steps) and result.estimator not in (
            "ocv",
            "resistances",
        )
        if own and not result.error:
            found[result.step][result.estimator] = entry(result)
    about = ("kind", "label", "cycle", "end_reason")
    return [
        {**found[index], "step": index, **{name: getattr(steps[index], name) for name in about}}
        for index in sorted(found)
    ]


def _failures(results: Iterable[Result]) -> list[Entry]:
    keys = ("estimator", "step", "spectrum", "cycle", "error")
    return [{key: getattr(result, key) for key in keys} for result in results if result.error]
