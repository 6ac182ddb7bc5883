"""A run's samples as unbroken traces, with the charge counted and the current's history filtered."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dtbtrs

from bench.analysis.samples import gaps
from bench.spectrum import Floats
from bench.storage.reading import Run
from bench.storage.records import Flag, StepRecord

Rows = NDArray[np.intp]

_MOST_SWINGS = 8  # the cell ages, so a twin is fitted to about this many times its range of charge
_MOST_SAMPLES = 2_000_000
_NEAR_FULL = 0.025  # volts
_CLOSES = 0.03  # a count that misses by less may be true: the two charges ended at different currents
_LARGEST_DRIFT = 0.25


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples with no gap. Between two, the old current flows, and for a last share, `late`, the new."""

    run: int
    first: int  # its first sample in the run
    time: Floats
    voltage: Floats
    current: Floats
    temperature: Floats
    late: Floats
    trusted: NDArray[np.bool_]

    @property
    def seconds(self) -> Floats:
        return np.diff(self.time, prepend=self.time[0])

    @property
    def moved_ah(self) -> Floats:
        """Since the sample before."""
        before = np.r_[self.current[0], self.current[:-1]]
        return (before + (self.current - before) * self.late) * self.seconds / 3600

    @property
    def charge_ah(self) -> Floats:
        return np.cumsum(self.moved_ah)

    @property
    def span_ah(self) -> float:
        return float(np.ptp(self.charge_ah))

    def lagged(self, time_constant: float) -> Floats:
        """The current in the resistor of an RC pair that starts at rest."""
        exponent = -self.seconds / time_constant
        whole, late = np.exp(exponent), np.exp(exponent * self.late)
        before = np.r_[0.0, self.current[:-1]]
        return recurrence(whole, before * (late - whole) + self.current * (1 - late))


def recurrence(decay: Floats, gain: Floats) -> Floats:
    """x[n] = decay[n] x[n-1] + gain[n], solved as a bidiagonal system."""
    bands = np.ones((2, len(gain)), order="F")
    bands[1, :-1] = -decay[1:]
    return dtbtrs(bands, gain, uplo="L", diag="U")[0]


def hysteresis_side(moved_ah: Floats, transition_ah: float) -> Floats:
    """From 0, toward 1 as the cell charges and toward -1 as it discharges."""
    decay = np.exp(-np.abs(moved_ah) / transition_ah)
    return recurrence(decay, np.sign(moved_ah) * (1 - decay))


def read_traces(run: Run, number: int, steps: Sequence[StepRecord], most: int | None = None) -> list[Trace]:
    """The samples of consecutive steps, cut at each gap. A reading that is no number takes the one before."""
    first = steps[0].first_sample if steps else 0
    samples = run.samples[first : steps[-1].end_sample if steps else 0][:most]
    time, voltage, current = (np.asarray(samples[name], float) for name in ("time", "voltage", "current"))
    known = np.isfinite(voltage + current)
    if not known.any():
        return []
    held = np.maximum.accumulate(np.where(known, np.arange(len(time)), known.argmax()))
    trusted = known & (samples.flags & Flag.BEYOND_LIMITS.value == 0)
    late = _late_shares(time, current[held], steps)
    columns: tuple[NDArray, ...] = (
        time,
        voltage[held],
        current[held],
        np.asarray(samples.temperature, float),
        late,
        trusted,
    )
    cuts = sorted({0, *np.flatnonzero(gaps(samples)).tolist(), len(time)})
    return [Trace(number, first + a, *(column[a:b] for column in columns)) for a, b in pairwise(cuts)]


def _late_shares(time: Floats, current: Floats, steps: Sequence[StepRecord]) -> Floats:
    """A sparse log does not show when a step began, but the step's own count of its charge does."""
    late, widths = np.full(len(time), 0.5), np.diff(time, prepend=time[0])
    passed = np.cumsum(widths * np.abs(np.r_[current[0], current[:-1]] + current) / 2)
    left_over = math.nan  # seconds for which the step before went on after its last sample
    for step in steps:
        first, last = (n - steps[0].first_sample for n in (step.first_sample, step.end_sample - 1))
        if not first <= last < len(time):
            continue
        width, counted = widths[first], 3600 * (step.charge_ah + step.discharge_ah)
        if step.kind != "rest" and counted > 0 and current[first]:
            unseen = max(0.0, counted - (passed[last] - passed[first])) / abs(current[first])
            lead = min(width, unseen)
            left_over = unseen - lead
        else:
            lead = width / 2 if math.isnan(left_over) else max(0.0, width - left_over)
            left_over = math.nan
        late[first] = lead / width if width else 1.0
    return late


def traces_to_fit(run: Run, number: int) -> tuple[list[Trace], range]:
    """The run's traces and their steps: all, or for a long run a few cycles from its first slowest one."""
    steps = list(run.steps)
    passed = np.array([step.charge_ah + step.discharge_ah for step in steps])
    chosen = range(len(steps))
    if passed.any():
        level = np.cumsum([0.0, *(step.charge_ah - step.discharge_ah for step in steps)])
        swing = max(max(s.charge_ah, s.discharge_ah) for s in steps)
        swing = max(swing, float(np.ptp(level[: 1 + np.searchsorted(np.cumsum(passed), 50 * swing)])))
        hours = np.array([step.end_time - step.start_time for step in steps]) * (passed > swing / 2)
        total = np.cumsum(passed) - passed
        slowest = int(np.argmax(hours >= hours.max() / 2))
        before = total[slowest] / swing
        first = 0 if before < _MOST_SWINGS else before - _MOST_SWINGS / 2
        last = max(first + _MOST_SWINGS, before + _MOST_SWINGS * 2 / 3)
        chosen = range(*np.searchsorted(total, [first * swing, last * swing]).tolist())
    traces = read_traces(run, number, steps[chosen.start : chosen.stop], _MOST_SAMPLES)
    return [trace for trace in traces if trace.trusted.any()], chosen


def closed_count(trace: Trace) -> tuple[Trace, float]:
    """Scale the charging current so that the count returns to where it was each time the cell is full.

    Side reactions and a meter's offset both open the count. Also gives the factor farthest from 1.
    """
    current, charge, moved, worst = trace.current.copy(), trace.charge_ah, trace.moved_ah, 1.0
    for start, end in pairwise(_full_moments(trace)):
        charged = float(np.maximum(moved[start + 1 : end + 1], 0).sum())
        factor = 1 - (charge[end] - charge[start]) / charged if charged > np.ptp(charge) / 2 else 1.0
        ends = np.abs(trace.current[[start, end]])
        alike = ends.min() > 0.7 * ends.max()
        comparable = alike or ends.max() < np.ptp(charge) / 8
        if comparable and (0 if alike else _CLOSES) < abs(factor - 1) < _LARGEST_DRIFT:
            part = current[start + 1 : end + 1]
            part[part > 0] *= factor
            worst = max(worst, factor, key=lambda each: abs(each - 1))
    return replace(trace, current=current), worst


def _full_moments(trace: Trace) -> list[int]:
    """The end of the charge at each visit to the top voltage, or the start if the cell rests there."""
    high = np.flatnonzero((trace.voltage > trace.voltage.max() - _NEAR_FULL) & (trace.current >= 0))
    if not high.size:
        return []
    discharged = np.cumsum(np.maximum(-trace.moved_ah, 0))[high]
    visits = np.split(high, 1 + np.flatnonzero(np.diff(discharged) > trace.span_ah / 2))
    flowing = trace.current > trace.span_ah / 500
    return [int(visit[flowing[visit]][-1] if flowing[visit].any() else visit[0]) for visit in visits]
