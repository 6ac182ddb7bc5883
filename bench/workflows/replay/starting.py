"""The state in which a simulated cell begins like a measured one."""

import numpy as np

from bench.spectrum import Floats
from bench.workflows.twin.traces import Trace, hysteresis_side
from instruments.sim.cell import SimulatedCell

_METER_ERROR = 0.001
_NARROW = 0.01
_CANDIDATES = 201
_SAMPLES = 300


def starting_state(cell: SimulatedCell, trace: Trace, known_soc: float | None = None) -> tuple[float, float]:
    """The state of charge and the side of the hysteresis that give the trace's first voltage.

    Hysteresis, a flat OCV or a current that already flows leave a band of states of charge. The voltage
    that follows decides within it.
    """
    soc, ladder = np.linspace(0, 1, 2001), cell.ladder
    first = int(trace.trusted.argmax())
    current, unsettled = trace.current[first], ladder.pairs.sum() / 2
    relaxed = trace.voltage[first] - current * (ladder.resistance + unsettled)
    ocv, slack = cell.ocv.at_all(soc), _half_gap(cell, soc) + abs(current * unsettled) + _METER_ERROR
    start, band = float(np.interp(relaxed, ocv, soc)), soc[np.abs(ocv - relaxed) <= slack]
    if known_soc is not None:
        start = known_soc
    elif band.size and np.ptp(band) > _NARROW and trace.span_ah > 0.01 * cell.capacity_ah:
        start = _best_followed(cell, trace, np.linspace(band[0], band[-1], _CANDIDATES))
    gap = float(_half_gap(cell, np.array(start)))
    return start, float(np.clip((relaxed - cell.ocv.at(start)) / gap, -1, 1)) if gap else 0.0


def _half_gap(cell: SimulatedCell, soc: Floats) -> Floats:
    return cell.half_gap.at_all(soc) if cell.half_gap else np.zeros_like(soc)


def _best_followed(cell: SimulatedCell, trace: Trace, starts: Floats) -> float:
    """By a rough model, over no more than one capacity's worth of charge."""
    moved = trace.moved_ah / cell.capacity_ah
    passed = np.cumsum(np.abs(moved))
    rows = np.searchsorted(passed, np.linspace(0, min(passed[-1], 1), _SAMPLES))
    soc = np.clip(starts[:, None] + np.cumsum(moved)[rows], 0, 1)
    few = cell.time_constants[-1] * np.logspace(-3, 0, 7)
    series, *pairs = cell.ladder.lumped(cell.time_constants, few)
    drop = series * trace.current + sum(
        ohms * trace.lagged(tau) for ohms, tau in zip(pairs, few, strict=True)
    )
    voltage = cell.ocv.at_all(soc) + drop[rows]
    if cell.true.hysteresis:
        voltage += _half_gap(cell, soc) * hysteresis_side(moved, cell.true.hysteresis.transition)[rows]
    return float(starts[np.abs(voltage - trace.voltage[rows]).mean(axis=1).argmin()])
