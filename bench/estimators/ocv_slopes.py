"""Incremental capacity (dQ/dV) and differential voltage (dV/dQ) of one branch."""

from dataclasses import dataclass

import numpy as np

from bench.estimators.ocv_branches import Branch
from bench.spectrum import Floats

_SLICES = 20_000
_MOST_VOLTAGES = 1000
_SOC_WINDOW = 0.005


@dataclass(frozen=True, eq=False)
class IncrementalCapacity:
    voltage: Floats
    dq_dv: Floats  # Ah/V, positive on both branches


@dataclass(frozen=True, eq=False)
class DifferentialVoltage:
    ah: Floats  # counted from empty on both branches
    dv_dq: Floats  # V/Ah


def incremental_capacity(branch: Branch, smoothing: float) -> IncrementalCapacity:
    """The charge passed near each voltage, blurred by a Gaussian whose deviation is `smoothing` volts.

    Nothing is divided by a difference of voltages, so plateaus and coarse readings are no trouble,
    and the area is the capacity.
    """
    slices = (np.arange(_SLICES) + 0.5) / _SLICES
    voltage = np.interp(slices, branch.soc, branch.voltage)
    # A constant-voltage tail has no slope, and would stand as a false peak.
    voltage = voltage[np.abs(np.interp(slices, branch.soc, branch.current)) > 0.9 * _usual_current(branch)]
    low, high = voltage.min() - 3 * smoothing, voltage.max() + 3 * smoothing
    count = int(min(np.ceil(1.5 * (high - low) / smoothing), _MOST_VOLTAGES))
    fine = 5  # bins for each voltage that is reported
    counts, edges = np.histogram(voltage, bins=count * fine, range=(low, high))
    width = edges[1] - edges[0]
    reach = int(np.ceil(4 * smoothing / width))
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * width / smoothing) ** 2)
    blurred = np.convolve(counts, kernel / kernel.sum())[reach:-reach]
    density = blurred * branch.capacity_ah / (_SLICES * width)
    return IncrementalCapacity((edges[:-1] + width / 2)[fine // 2 :: fine], density[fine // 2 :: fine])


def differential_voltage(branch: Branch, soc: Floats) -> DifferentialVoltage:
    slope = np.gradient(branch.voltage_at(soc, _SOC_WINDOW), soc) / branch.capacity_ah
    return DifferentialVoltage(soc * branch.capacity_ah, slope)


def _usual_current(branch: Branch) -> float:
    """The lower quartile over charge: all of a constant-current branch, and most of one at constant power."""
    return float(np.quantile(np.abs(np.interp(np.linspace(0, 1, 201), branch.soc, branch.current)), 0.25))
