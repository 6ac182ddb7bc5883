"""How a replay differs from its source."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from bench.analysis.samples import gaps
from bench.spectrum import Floats
from bench.storage.reading import Run
from bench.storage.records import SAMPLE_COLUMNS, StepRecord

_UNFINISHED = ("", "stopped", "interrupted", "tripped", "failed", "skipped", "time_cap")
_CHUNK = 2**19


@dataclass(frozen=True)
class StepDifference:
    """Differences are the replay less the source. What cannot be compared is NaN."""

    step: int
    kind: str
    label: str
    cycle: int
    seconds: float
    replay_seconds: float
    capacity_ah: float
    replay_capacity_ah: float
    voltage_mean: float
    voltage_rms: float
    voltage_max: float


def first_difference(source: Run, replay: Run) -> int | None:
    """The first of the source's samples that the replay does not repeat bit for bit."""
    shared = min(len(source.samples), len(replay.samples))
    for start in range(0, shared, _CHUNK):
        one, other = (run.samples[start : min(start + _CHUNK, shared)] for run in (source, replay))
        differs = np.zeros(len(one), bool)
        for a, b in ((one[name], other[name]) for name in SAMPLE_COLUMNS):
            differs |= (a != b) & ~(np.isnan(a) & np.isnan(b))
        if differs.any():
            return start + int(differs.argmax())
    return None if shared == len(source.samples) else shared


def step_differences(source: Run, replay: Run, capacities: Mapping[int, float]) -> list[StepDifference]:
    """`capacities` replaces the replay's own count for some of the source's steps."""
    partners = dict(_keyed(replay))
    curves = _Curves(source), _Curves(replay)
    return [
        _difference(step, partners[key], curves, capacities)
        for key, step in _keyed(source)
        if key in partners and step.end_sample > step.first_sample
    ]


def _keyed(run: Run) -> Iterator[tuple[tuple[str, int], StepRecord]]:
    """By the place in the protocol and the visit to it, since a loop may end sooner in one of the runs."""
    visits: Counter[str] = Counter()
    for step in run.steps:
        where = step.settings.get("where", "").rpartition(":")[2]  # the line, without the file's name
        visits[where] += 1
        yield (where, visits[where]), step


class _Curves:
    """Each step's voltage against the time spent in it, less any downtime."""

    def __init__(self, run: Run) -> None:
        time = run.samples.time
        self._time = np.cumsum(np.where(gaps(run.samples), 0.0, np.diff(time, prepend=time[:1])))
        self._voltage = run.samples.voltage

    def of(self, step: StepRecord) -> tuple[Floats, Floats]:
        rows = slice(step.first_sample, step.end_sample)
        time, voltage = self._time[rows], self._voltage[rows]
        known = np.isfinite(voltage)
        return (time - time[:1])[known], voltage[known]


def _difference(
    step: StepRecord, partner: StepRecord, curves: tuple[_Curves, _Curves], capacities: Mapping[int, float]
) -> StepDifference:
    (time, voltage), (other_time, other_voltage) = curves[0].of(step), curves[1].of(partner)
    mean = rms = largest = seconds = other_seconds = math.nan
    if time.size and other_time.size:
        seconds, other_seconds = float(time[-1]), float(other_time[-1])
        shared = time <= max(other_seconds, time[0]) + 1e-3
        same_times = np.array_equal(time, other_time)  # which may repeat, and then cannot be interpolated
        misses = (
            other_voltage if same_times else np.interp(time[shared], other_time, other_voltage)
        ) - voltage[shared]
        weights = np.gradient(time[shared]) + 1e-9 if shared.sum() > 1 else None
        mean, square = (float(np.average(each, weights=weights)) for each in (misses, misses**2))
        rms, largest = math.sqrt(square), float(misses[np.abs(misses).argmax()])
    whole = step.end_reason not in _UNFINISHED and partner.end_reason not in _UNFINISHED
    capacity = (_capacity(step), capacities.get(step.index, _capacity(partner))) if whole else (math.nan,) * 2
    return StepDifference(
        step.index, step.kind, step.label, step.cycle, seconds, other_seconds, *capacity, mean, rms, largest
    )


def _capacity(step: StepRecord) -> float:
    """The net charge, or for an `ocv` step, which ends where it began, that of its discharge."""
    return step.discharge_ah if step.kind == "ocv" else abs(step.charge_ah - step.discharge_ah)
