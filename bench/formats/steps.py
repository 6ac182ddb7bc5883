"""The steps in a log, and the charge and energy of each."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bench.formats.columns import Mask
from bench.formats.direction import rest_threshold
from bench.spectrum import Floats
from bench.storage.records import StepRecord

_HELD_VOLTS = 0.005
_SETTLED = 5  # samples on each side that make a change of current a new step
_MOST_PARTS = 8  # a step that changes direction more often is one dynamic profile
_COUNTER_TOLERANCE = 0.05


@dataclass(frozen=True)
class Log:
    time: Floats
    voltage: Floats
    current: Floats
    after_gap: Mask
    cycle: NDArray[np.int64]
    step_time: Floats  # NaN where the file has none
    counted: Floats  # Ah since the sample before, by the cycler's counters; NaN where it has none

    def areas(self, rate: Floats) -> Floats:
        """For each sample, the trapezoid since the one before, with time in hours."""
        widths = np.where(self.after_gap[1:], 0.0, np.diff(self.time))
        return np.concatenate([[0.0], (rate[1:] + rate[:-1]) * widths / 7200])


def find_starts(log: Log, marked: Mask | None) -> NDArray[np.intp]:
    """The first sample of each step. `marked` is where the file starts one, if it tells."""
    direction = np.sign(log.current) * (np.abs(log.current) > rest_threshold(log.current))
    forced = np.diff(log.cycle, prepend=-1) != 0
    if marked is None:
        starts = forced | (np.diff(direction, prepend=9) != 0) | _new_levels(log.current, direction)
        for first, end in _spans(starts):
            if direction[first] and end - first > 2 * _SETTLED:
                starts[first + _hold_start(log.voltage[first:end], log.current[first:end])] = True
        return np.flatnonzero(starts)
    starts = forced | marked
    # A cycler's step may hold a charge, a rest and a discharge. The faint tail of a hold is no rest.
    direction = np.where((direction == 0) & (log.current != 0), np.nan, direction)
    for first, end in _spans(starts):
        starts[first + _turns(direction[first:end])] = True
    return np.flatnonzero(starts)


def _spans(starts: Mask) -> list[tuple[int, int]]:
    return list(pairwise([*np.flatnonzero(starts).tolist(), len(starts)]))


def _turns(direction: Floats) -> NDArray[np.intp]:
    known = np.flatnonzero(np.isfinite(direction))
    runs = np.flatnonzero(np.diff(direction[known], prepend=9))
    lasting = known[runs[np.diff(runs, append=len(known)) >= 3]]
    turns = lasting[1:][np.diff(direction[lasting]) != 0]
    return turns if len(runs) <= _MOST_PARTS else turns[:0]


def _new_levels(current: Floats, direction: Floats) -> Mask:
    """Where one steady current gives way to another."""
    change = np.abs(np.diff(current, prepend=current[0]))
    unsteady = np.cumsum(change > 0.02 * np.abs(current))
    at = np.flatnonzero((change > 0.2 * np.abs(current)) & (direction != 0))
    at = at[(at >= _SETTLED) & (at < len(current) - _SETTLED)]
    levels = np.zeros(len(current), dtype=bool)
    levels[at[unsteady[at + _SETTLED - 1] - unsteady[at - _SETTLED] == 1]] = True
    return levels


def _hold_start(voltage: Floats, current: Floats) -> int:
    """Where a constant current gives way to a held voltage; 0 if it does not."""
    start = len(current) - int(np.argmax(np.abs(current[::-1]) >= 0.98 * np.abs(current).max()))
    return start if start >= _SETTLED and _is_hold(voltage[start:], current[start:]) else 0


def _is_hold(voltage: Floats, current: Floats) -> bool:
    if len(voltage) < 3 or abs(current[-1]) > 0.8 * np.abs(current).max():
        return False
    return bool(np.ptp(voltage[1:]) < 2 * _HELD_VOLTS and np.ptp(np.sign(current[1:-1])) == 0)


def make_steps(log: Log, starts: NDArray[np.intp]) -> tuple[list[StepRecord], list[int]]:
    """The steps, and those of them whose counter was too far from the integral to be believed."""
    ends = np.append(starts[1:], len(log.time))
    before, after = _edges(log, starts, ends)
    inward, outward = (np.maximum(sign * log.current, 0) for sign in (1, -1))
    totals = []
    for rate in (inward, outward, inward * np.abs(log.voltage), outward * np.abs(log.voltage)):
        areas = log.areas(rate)
        areas[starts] = 0
        totals.append(
            np.add.reduceat(areas, starts) + (rate[starts] * before + rate[ends - 1] * after) / 3600
        )
    amounts = np.array(totals)
    size = np.add.reduceat(np.abs(log.current), starts) / (ends - starts)
    resting = size <= rest_threshold(log.current)
    doubted = _follow_counters(log, starts, ends, amounts) & ~resting
    charging = np.where(amounts[0] == amounts[1], log.current[ends - 1] > 0, amounts[0] > amounts[1])
    steps = []
    for index, (first, end) in enumerate(zip(starts.tolist(), ends.tolist(), strict=True)):
        if resting[index]:
            kind = "rest"
        elif _is_hold(log.voltage[first:end], log.current[first:end]):
            kind = "hold"
        else:
            kind = "charge" if charging[index] else "discharge"
        span = first, end, float(log.time[first]), float(log.time[end - 1])
        steps.append(
            StepRecord(index, kind, *span, "done", "", int(log.cycle[first]), *amounts[:, index].tolist())
        )
    return steps, np.flatnonzero(doubted).tolist()


def _edges(log: Log, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """How long each step ran before its first sample, and after its last."""
    widths = np.where(log.after_gap, 0.0, np.diff(log.time, prepend=log.time[0]))
    between = widths[starts]
    own = np.where(ends - starts > 1, widths[np.minimum(starts + 1, ends - 1)], between)
    # With no step clock, the change is taken to lie half way, but not deep in a hole in the log.
    stated = log.step_time[starts]
    before = np.where(stated <= between * 1.01 + 1e-3, stated, np.minimum(between, own) / 2)
    after = np.minimum(
        np.maximum(between - before, 0)[1:], np.where(np.isnan(stated), 0.5, 1)[1:] * widths[ends - 1][:-1]
    )
    return before, np.append(after, 0.0)


def _follow_counters(log: Log, starts: NDArray[np.intp], ends: NDArray[np.intp], amounts: Floats) -> Mask:
    """Scale each step's amounts to its counter, which saw more than the log did, where the two agree."""
    counted, integral = np.add.reduceat(log.counted, starts), amounts[0] + amounts[1]
    hours = np.diff(log.time, prepend=0, append=log.time[-1]) / 3600
    unseen = np.abs(log.current[starts]) * hours[starts] + np.abs(log.current[ends - 1]) * hours[ends]
    unseen += np.add.reduceat(log.counted * log.after_gap, starts)
    if np.allclose(log.current, log.current.round(4), rtol=0, atol=1e-12):
        unseen += 5e-5 * (log.time[ends - 1] - log.time[starts]) / 3600  # a coin cell's current, rounded
    one_way = np.minimum(amounts[0], amounts[1]) < 0.01 * integral
    agrees = (np.abs(counted - integral) <= _COUNTER_TOLERANCE * integral + unseen) & (counted > 0)
    # A counter with few digits is worse than the integral over a short step.
    tick = np.min(log.counted[log.counted > 0], initial=np.inf)
    coarse = np.add.reduceat((log.counted == 0) & (log.current != 0), starts) > (ends - starts) / 2
    rough = coarse & (counted < 1000 * tick)
    follow = one_way & agrees & ~rough
    amounts[:, follow] *= counted[follow] / integral[follow]
    return one_way & np.isfinite(counted) & ~agrees & ~rough
