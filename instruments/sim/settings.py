"""What a simulation is built from: the true cell, and each double's flaws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FAULTS = (
    "late_reply",
    "split_reply",
    "garbled_reply",
    "missing_reply",
    "dropped_link",
    "power_cycle",
    "switched_off",
    "full_buffer",
    "frozen_reading",
    "open_sense",
    "hot_cell",
    "missing_cell",
    "reversed_cell",
)


@dataclass(frozen=True)
class Curve:
    """A voltage against state of charge, joined by straight lines."""

    soc: tuple[float, ...]
    voltage: tuple[float, ...]


@dataclass(frozen=True)
class Hysteresis:
    half_gap: Curve  # above the OCV after a long charge, below it after a long discharge
    transition: float = 0.02  # share of the capacity over which it changes side by 1 - 1/e


@dataclass(frozen=True)
class Heating:
    heat_capacity: float  # J/K
    thermal_resistance: float  # K/W, to the air


@dataclass(frozen=True)
class Aging:
    """Shares of the new cell's values, for each full cycle's worth of charge passed."""

    capacity_fade: float = 0.0
    resistance_growth: float = 0.0


@dataclass(frozen=True)
class Nonlinearity:
    """Butler-Volmer charge transfer. Small signals still see the circuit."""

    exchange_current: float
    symmetry: float = 0.5


@dataclass(frozen=True)
class TrueCell:
    capacity_ah: float
    soc: float
    ocv: Curve
    # (frequencies, soc, temperature) -> the new cell's impedance
    impedance: Callable[[NDArray[np.float64], float, float], NDArray[np.complex128]]
    soc_knots: tuple[float, ...] = ()  # where the impedance's tables bend; empty if it ignores SOC
    temperature_knots: tuple[float, ...] = ()
    room_temperature: float = 25.0
    slowest_time_constant: float = 100.0
    hysteresis: Hysteresis | None = None
    heating: Heating | None = None
    aging: Aging | None = None
    nonlinearity: Nonlinearity | None = None


@dataclass(frozen=True)
class ScheduledFault:
    fault: str
    at: float  # seconds from the start of the simulation
    seconds: float | None = None  # how long it lasts; None for the fault's usual length


@dataclass(frozen=True)
class RandomFaults:
    kinds: tuple[str, ...]
    mean_interval: float  # seconds
    seed: int | None = None  # None takes the run's


@dataclass(frozen=True)
class Flaws:
    """A bench file's `simulation` block. Gain errors are shares: 0.01 reads 1 % high."""

    gain_error: float = 0.0  # of impedance, on an analyzer
    voltage_gain_error: float = 0.0
    current_gain_error: float = 0.0
    voltage_offset: float = 0.0
    current_offset: float = 0.0
    lead_resistance: float = 0.0
    lead_inductance: float = 0.0
    faults: tuple[ScheduledFault, ...] = ()
    random_faults: RandomFaults | None = None
