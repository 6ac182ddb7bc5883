"""The few thousand samples that the fit looks at, each with the history that it depends on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bench.spectrum import Floats
from bench.workflows.twin.traces import Rows, Trace, hysteresis_side

TIME_CONSTANTS = np.geomspace(0.1, 1e4, 31)
TRANSITIONS = np.array([0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.15, 0.25])

_MOST_ROWS = 4000
_ROWS_A_SWING = 400
_VOLTAGE_STEP = 0.005
_SETTLING = 0.2  # seconds. A sample at a change of current is used only if the change is timed this well.


@dataclass(frozen=True, eq=False)
class Table:
    """One row a sample. Charges are in Ah, counted from the start of the row's trace."""

    trace: NDArray[np.intp]
    voltage: Floats
    current: Floats
    temperature: Floats
    charge: Floats
    charged: Floats  # by charging currents alone
    passed: Floats  # in either direction
    aged: Floats  # the charge, with each part weighted by the cycles before it
    at_onset: NDArray[np.bool_]  # taken as the current changed
    lagged: Floats  # one column for each of TIME_CONSTANTS
    sides: Floats  # of the hysteresis, one column for each of TRANSITIONS

    def __len__(self) -> int:
        return len(self.voltage)

    def where(self, rows: NDArray) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def tabulate(traces: Sequence[Trace], span_ah: float) -> Table:
    chosen = [_telling_rows(trace, span_ah) for trace in traces]
    share = _MOST_ROWS / max(sum(map(len, chosen)), _MOST_ROWS)
    parts = [
        _columns(number, trace, _some(rows, share, trace.charge_ah), span_ah)
        for number, (trace, rows) in enumerate(zip(traces, chosen, strict=True))
    ]
    return Table(*map(np.concatenate, zip(*parts, strict=True)))


def jumps(trace: Trace) -> NDArray[np.bool_]:
    """The first sample after each sudden change of current."""
    change = np.abs(np.diff(trace.current, prepend=0.0))
    return change > np.maximum(0.2 * np.abs(trace.current), np.abs(trace.current).max() / 300)


def _at_onset(trace: Trace, jumped: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return jumped & (trace.seconds < _SETTLING) & (jumped.mean() < 0.25)


def _telling_rows(trace: Trace, span_ah: float) -> Rows:
    """Evenly spaced in charge, in voltage, and in the logarithm of the time since the current changed."""
    jumped = jumps(trace)
    since = trace.time - np.maximum.accumulate(np.where(jumped, trace.time, trace.time[0]))
    passed = np.cumsum(np.abs(trace.moved_ah)) * _ROWS_A_SWING / span_ah
    moved_on = np.diff(np.floor([passed, 2 * np.log2(1 + since)]), prepend=-1).any(axis=0)
    # Only the first arrival at each level counts, since noise crosses a level many times.
    levels = np.round(trace.voltage / _VOLTAGE_STEP) + 1e5 * np.cumsum(moved_on)
    telling = np.r_[jumped[1:], True]
    telling[np.unique(levels, return_index=True)[1]] = True
    # Where every sample is a change, as in a drive cycle, the timing has to be taken as it is.
    settled = (since > _SETTLING) | (jumped.mean() > 0.25) | _at_onset(trace, jumped)
    rows = np.flatnonzero(telling & settled & trace.trusted)
    return rows if rows.size else np.flatnonzero(trace.trusted)[:1]


def _some(rows: Rows, share: float, charge: Floats) -> Rows:
    """A random share, which cannot fall in step with a pattern of pulses, and the two extremes."""
    kept = np.random.default_rng(0).random(len(rows)) < share
    kept[[charge[rows].argmin(), charge[rows].argmax()]] = True
    return rows[kept]


def _columns(number: int, trace: Trace, rows: Rows, span_ah: float) -> list[NDArray]:
    moved = trace.moved_ah
    passed = np.cumsum(np.abs(moved))
    return [
        np.full(len(rows), number),
        trace.voltage[rows],
        trace.current[rows],
        trace.temperature[rows],
        np.cumsum(moved)[rows],
        np.cumsum(np.maximum(moved, 0))[rows],
        passed[rows],
        np.cumsum(moved * passed / (2 * span_ah))[rows],
        _at_onset(trace, jumps(trace))[rows],
        np.column_stack([trace.lagged(tau)[rows] for tau in TIME_CONSTANTS]),
        np.column_stack([hysteresis_side(moved, share * span_ah)[rows] for share in TRANSITIONS]),
    ]
