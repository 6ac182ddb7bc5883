"""What the runs hold that a twin can be fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bench.errors import InputError
from bench.estimators.points import usable_points
from bench.spectrum import Spectrum
from bench.storage.reading import Run
from bench.workflows.twin.circuit import SAME_TEMPERATURE
from bench.workflows.twin.traces import Trace, closed_count, traces_to_fit

ROOM = 25.0

_MOST_TRACES = 40
_FEWEST_SAMPLES = 6
_FEWEST_POINTS = 3
_LEAST_SPAN = 0.002  # of the largest, or where there are spectra, of the capacity
_LEAST_RATE = 0.004  # as a C-rate; less may be a resting source's offset
_OTHER_TEMPERATURE = 8.0


@dataclass(frozen=True, eq=False)
class Reading:
    """A spectrum, and where it was taken."""

    spectrum: Spectrum
    run: int
    holds_ocv_slope: bool  # all do, but those from an analyzer's double


@dataclass
class Evidence:
    traces: list[Trace] = field(default_factory=list)  # all, in order
    moving: list[Trace] = field(default_factory=list)  # those to fit, the most telling first
    readings: list[Reading] = field(default_factory=list)
    temperature: float = math.nan  # of the most telling trace
    doubts: list[str] = field(default_factory=list)


def gather(runs: Sequence[Run], rated_ah: float) -> Evidence:
    found = Evidence()
    for number, run in enumerate(runs):
        traces, steps = traces_to_fit(run, number)
        found.traces += traces
        found.readings += _readings(run, number, steps, found.doubts)
        if len(steps) < len(run.steps) and traces:
            found.doubts.append(
                f"{run.path.name} is long and the cell ages, so only its steps {steps.start} to "
                f"{steps.stop - 1} were fitted."
            )
    _choose_traces(found, rated_ah)
    if not found.moving and not found.readings:
        raise InputError(
            f"{', '.join(str(run.path) for run in runs)}: there is no usable spectrum, and no voltage under "
            "a current that moved charge. Give a run with an OCV test, cycles, pulses or spectra."
        )
    return found


def _readings(run: Run, number: int, steps: range, doubts: list[str]) -> list[Reading]:
    readings = []
    for spectrum in run.spectra.without_waveforms():
        points = usable_points(spectrum.frequency, spectrum.impedance)
        if spectrum.usable and points.distinct >= _FEWEST_POINTS:
            clean = replace(spectrum, frequency=points.frequency, impedance=points.impedance)
            readings.append(Reading(clean, number, not (run.header.simulated and clean.method == "analyzer")))
    if left_out := len(run.spectra) - len(readings):
        doubts.append(f"{run.path.name}: {left_out} of its {len(run.spectra)} spectra could not be used.")
    near = [each for each in readings if each.spectrum.step < 0 or each.spectrum.step in steps]
    # One from another age is still better than none at its temperature.
    covered = np.nan_to_num([each.spectrum.temperature for each in near], nan=ROOM)
    return near + [
        each
        for each in readings
        if not any(np.abs(covered - np.nan_to_num(each.spectrum.temperature, nan=ROOM)) <= SAME_TEMPERATURE)
    ]


def _choose_traces(found: Evidence, rated_ah: float) -> None:
    flowing = _LEAST_RATE * np.nan_to_num(rated_ah)
    spans = {
        trace: trace.span_ah
        for trace in found.traces
        if trace.trusted.sum() >= _FEWEST_SAMPLES and np.sum(np.abs(trace.current) > flowing) > 2
    }
    largest = max(spans.values(), default=0.0)
    least = _LEAST_SPAN * largest
    moving = sorted((trace for trace in spans if spans[trace] > least), key=lambda trace: -spans[trace])
    if not moving or (found.readings and largest < _LEAST_SPAN * rated_ah):
        return
    best = min((trace for trace in moving if spans[trace] > 0.7 * largest), key=_unlike_a_slow_test)
    found.temperature = _temperature(best)
    centre = ROOM if math.isnan(found.temperature) else found.temperature
    factors, elsewhere = [], False
    for trace in sorted(moving, key=lambda trace: trace is not best)[:_MOST_TRACES]:
        near = ~(np.abs(trace.temperature - centre) > _OTHER_TEMPERATURE)
        elsewhere |= bool(near.mean() < 0.99)
        if (trace.trusted & near).sum() >= _FEWEST_SAMPLES or trace is best:
            closed, factor = closed_count(trace)
            found.moving.append(replace(closed, trusted=trace.trusted & near))
            factors.append(factor)
    if elsewhere:
        found.doubts.append(
            f"Samples taken more than {_OTHER_TEMPERATURE:g} K from {centre:.0f} degC were left out: "
            "a twin has one OCV and one capacity."
        )
    if abs((factor := max(factors, key=lambda each: abs(each - 1))) - 1) > 0.02:
        found.doubts.append(
            "Between two moments at which the cell was full, the charge counted in is "
            f"{100 / factor:.0f} % of the charge counted out. The twin trusts the discharge, and was fitted "
            "with the charging current scaled to match. Check the current meter's offset."
        )


def _temperature(trace: Trace) -> float:
    known = trace.temperature[np.isfinite(trace.temperature)]
    return float(np.quantile(known, 0.5, method="lower")) if known.size else math.nan


def _unlike_a_slow_test(trace: Trace) -> tuple[int, float]:
    warmth = np.nan_to_num(_temperature(trace) - ROOM) / _OTHER_TEMPERATURE
    return round(abs(warmth)), float(np.average(np.abs(trace.current), weights=np.abs(trace.moved_ah)))
