"""The estimators that work on one step's samples."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from bench.analysis import plugins, samples
from bench.analysis.ocv_tests import ocv_values
from bench.analysis.requests import Estimate, Overrides, estimator, requested
from bench.analysis.results import Entry, attempt, plain
from bench.errors import CellbenchError
from bench.storage.reading import Run
from bench.storage.records import Result, StepRecord

# The end reasons of a step that did not get to its own end.
CUT_SHORT = ("", "tripped", "time_cap", "stopped", "paused", "interrupted", "failed", "skipped")


def is_cut_short(run: Run, step: StepRecord) -> bool:
    return step.end_reason in CUT_SHORT and (bool(step.end_reason) or run.status != "completed")


def step_estimates(step: StepRecord, overrides: Overrides) -> list[Estimate]:
    """An impedance step's own estimates are for its spectrum."""
    if step.kind not in estimator("capacity").kinds:
        return []
    return requested(step.settings, step.kind, "step", overrides)


def estimate_step(run: Run, step: StepRecord, estimates: list[Estimate]) -> Iterator[Result]:
    for estimate in estimates:
        work = _OURS.get(estimate.name, partial(_plugin, estimate.name))
        result = attempt(
            estimate, partial(work, run, step, estimate.settings), step=step.index, cycle=step.cycle
        )
        if result.values or result.error:
            yield result


def _capacity(run: Run, step: StepRecord, settings: Entry) -> Entry:
    counted = samples.totals(run, step)
    moved = counted["charge_ah"] + counted["discharge_ah"]
    warnings = []
    if is_cut_short(run, step):
        warnings.append("the step did not reach its end, so this is not its whole capacity")
    if samples.has_gap(samples.of_step(run, step)):
        warnings.append("the step was interrupted, and nothing is counted across the gap")
    energy = counted["charge_wh"] + counted["discharge_wh"]
    return {
        **counted,
        "seconds": step.end_time - step.start_time,
        "mean_voltage": energy / moved if moved and energy else None,
        "warnings": warnings,
    }


def _resistance(run: Run, step: StepRecord, settings: Entry) -> Entry:
    # After another rest, or the last trickle of a hold, there is no current to interrupt.
    if step.kind == "rest" and run.steps[max(step.index - 1, 0)].kind not in ("charge", "discharge", "ocv"):
        return {}
    found = samples.resistance_at_start(run, step, **settings)
    return {} if found is None else {**plain(found), "soc": samples.of_step(run, step)[:1].soc[0]}


def _ocv(run: Run, step: StepRecord, settings: Entry) -> Entry:
    # Its top-up and part of its discharge could pass for a pair.
    if is_cut_short(run, step):
        raise CellbenchError(
            "no OCV curve: the step did not reach its end, so a branch is missing or partial"
        )
    return ocv_values(samples.of_step(run, step), settings)


def _plugin(name: str, run: Run, step: StepRecord, settings: Entry) -> Any:
    estimator(name)  # says so if its package is not installed here
    own = samples.series(samples.of_step(run, step))
    return plugins.load(name)(own.time, own.voltage, own.current, **settings)


_OURS = {"capacity": _capacity, "resistance": _resistance, "ocv": _ocv}
