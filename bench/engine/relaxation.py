"""Where a cell's voltage may be after a time alone, which tells whether it is still the same cell."""

import math

from bench.engine.state import CellState
from bench.protocol.values import Cell

# All as shares of the span from empty to full.
_MARGIN = 0.04
_SLOW_RELAXATION = 0.06
# Near either end a real cell springs back by far more than its resistance explains. These zones
# are wide enough for LFP, whose plateau lies far from both cut-offs.
_EMPTY_ZONE = 0.7
_FULL_ZONE = 0.25
_REBOUND = 0.7
# All of the polarisation, as a multiple of the jump that is seen at once.
_POLARISATION = 3.0
# Current can flow for this long between the last reading and the watchdog.
_UNSEEN_SECONDS = 20.0


def note_voltage(state: CellState, cell: Cell, voltage: float, current: float, slope: float) -> None:
    """Widen the window to hold `voltage`. Under load, also drag its far side along."""
    if math.isnan(state.lowest_relaxed):
        state.lowest_relaxed = state.highest_relaxed = voltage
    state.slope = slope if current else 0.0
    span = cell.full - cell.empty
    reach = _SLOW_RELAXATION * span + _POLARISATION * state.ohmic_jump
    if current > 0:
        reach += _REBOUND * max(0.0, voltage - (cell.full - _FULL_ZONE * span))
        state.lowest_relaxed = max(state.lowest_relaxed, voltage - reach)
    elif current < 0:
        reach += _REBOUND * max(0.0, cell.empty + _EMPTY_ZONE * span - voltage)
        state.highest_relaxed = min(state.highest_relaxed, voltage + reach)
    state.lowest_relaxed = min(state.lowest_relaxed, voltage)
    state.highest_relaxed = max(state.highest_relaxed, voltage)


def doubt_about(state: CellState, cell: Cell, voltage: float) -> str:
    """Why `voltage` does not look like this cell's, or nothing."""
    margin = _MARGIN * (cell.full - cell.empty)
    unseen = state.slope * _UNSEEN_SECONDS
    low = state.lowest_relaxed - margin + min(0.0, unseen)
    high = state.highest_relaxed + margin + max(0.0, unseen)
    if math.isnan(low) or low <= voltage <= high:
        return ""
    return (
        f"The cell reads {voltage:.3f} V, but this run's should read {low:.3f} to {high:.3f} V. "
        "It may be another cell, or current may have flowed meanwhile."
    )
