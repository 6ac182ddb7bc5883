"""Why a record is not to be trusted. Each check gives a sentence, or nothing."""

import numpy as np

from bench.signals.lines import Lines
from bench.signals.sequences import Burst
from bench.spectrum import Floats, Waveform

_OVERFLOW = 1e30


def unreadable(waveform: Waveform) -> str:
    """A fault that leaves nothing to compute."""
    expected = Burst.from_settings(waveform.settings).samples
    columns = (waveform.time, waveform.voltage, waveform.current)
    count = min(len(column) for column in columns)
    if count < expected:
        return f"is truncated: {count} of {expected} samples arrived"
    if not all(np.all(np.abs(column) < _OVERFLOW) for column in columns):
        return "is clipped: some readings overflowed or are not numbers. Lower the amplitude"
    gaps = np.diff(waveform.time[:expected])
    usual = np.median(gaps)
    if not usual > 0 or np.max(np.abs(gaps - usual)) > 2 * usual:
        return "is unevenly timed: the instrument stalled, or samples are missing"
    return ""


def spoiled(waveform: Waveform, lines: Lines) -> str:
    """A fault that makes the computed impedance wrong."""
    if waveform.settings["clipped"] or _flat_topped(waveform.voltage, lines.voltage_noise):
        return "is clipped: the voltage met a limit. Lower the amplitude, or move away from full and empty"
    delivered = float(np.abs(lines.response[lines.in_band][0]))
    if not 0.2 < delivered < 1.5:
        return f"carries {delivered:.0%} of the current asked for. Check the force leads"
    if np.ptp(waveform.voltage) == 0:
        return "has a voltage that never changes. Check the sense leads"
    weight = 1 / lines.variance[lines.in_band]
    in_deviations = weight @ lines.impedance[lines.in_band] / np.sqrt(weight.sum())
    if not abs(in_deviations) > 4:
        return "is only noise. Raise the amplitude, and check the sense leads"
    if in_deviations.real < 0:
        return "shows a negative resistance. The sense leads may be swapped"
    return ""


def _flat_topped(values: Floats, noise: float) -> bool:
    """Whether readings pile up on one extreme value, which the record's noise would have spread."""
    for side in (values, -values):
        top = side.max()
        piled = np.count_nonzero(side == top)
        beside = np.count_nonzero((side < top) & (side >= top - 2 * noise))
        if beside and piled > max(10, 0.005 * len(values), 0.5 * beside):
            steps = np.unique(side[side >= top - 2 * noise])
            if len(steps) > 4:  # otherwise the meter's resolution alone explains the pile
                return True
    return False
