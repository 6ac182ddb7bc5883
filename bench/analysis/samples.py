"""A run's samples as the estimators take them, read in pieces so that memory stays flat."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bench.estimators.capacity import Resistance, Series, checked_series, count_charge, dc_resistance
from bench.estimators.ocv_branches import Branch, find_branches, trace
from bench.storage.reading import Run
from bench.storage.records import Flag, StepRecord
from bench.storage.sequences import Samples

FLOW_KINDS = ("charge", "discharge", "hold")
TOTALS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")

_PIECE = 2**19
_MOST_IN_A_TRACE = 400_000
_LEAST_VOLTAGE_CHANGE = 0.002  # below this, a meter's noise and offset would be the result
_LEAST_CURRENT_CHANGE = 0.2  # as a share of the larger current


def of_step(run: Run, step: StepRecord) -> Samples:
    return run.samples[step.first_sample : step.end_sample]


def gaps(samples: Samples) -> NDArray[np.bool_]:
    return (samples.flags & Flag.AFTER_GAP.value) != 0


def series(samples: Samples) -> Series:
    return checked_series(samples.time, samples.voltage, samples.current, gaps(samples))


def pieces(samples: Samples) -> Iterator[Series]:
    """Each begins with the last sample of the one before."""
    return (series(samples[start : start + _PIECE + 1]) for start in range(0, len(samples) - 1, _PIECE))


def branches(samples: Samples) -> list[Branch]:
    return find_branches(trace(pieces(samples), stride=1 + len(samples) // _MOST_IN_A_TRACE))


def has_gap(samples: Samples) -> bool:
    return any(gaps(chunk).any() for chunk in samples[1:].chunks(_PIECE))


def totals(run: Run, step: StepRecord) -> dict[str, float]:
    """The step's own count where it has one: the engine and a cycler read more often than they store."""
    counted = {name: getattr(step, name) for name in TOTALS}
    if step.charge_ah or step.discharge_ah or step.kind not in (*FLOW_KINDS, "ocv"):
        return counted
    parts = [
        count_charge(piece.time, piece.voltage, piece.current, after_gap=piece.after_gap)
        for piece in pieces(of_step(run, step))
        if piece.time.size
    ]
    return {name: float(sum(getattr(part, name) for part in parts)) for name in TOTALS}


def resistance_at_start(run: Run, step: StepRecord, after: float = 10.0) -> Resistance | None:
    """None where the step does not begin with a clear change of current and voltage."""
    if not 0 < step.first_sample < step.end_sample:
        return None
    around = run.samples[step.first_sample - 1 : step.end_sample]
    count = 64
    while count < min(len(around), _PIECE) and np.ptp(around[1:count].time) < after:
        count *= 8
    window = series(around[:count])
    if window.time.size < 2 or window.after_gap[1]:
        return None
    # Our own steps take their first sample as their current starts. A cycler ends each step with one.
    time = window.time if run.header.sources else np.r_[window.time[1], window.time[1:]]
    at = 1 + np.abs(time[1:] - time[0] - after).argmin()
    currents = window.current[[0, at]]
    if np.ptp(currents) <= _LEAST_CURRENT_CHANGE * np.abs(currents).max():
        return None
    if abs(window.voltage[at] - window.voltage[0]) < _LEAST_VOLTAGE_CHANGE:
        return None
    return dc_resistance(time, window.voltage, window.current, after=after, after_gap=window.after_gap)


def mean_temperature(samples: Samples) -> float:
    total = count = 0.0
    for chunk in samples.chunks(_PIECE):
        known = (column := chunk.temperature)[np.isfinite(column)]
        total, count = total + known.sum(dtype=float), count + known.size
    return total / count if count else np.nan
