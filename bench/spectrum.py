"""An impedance spectrum, whether measured here or read from another tool's file."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Waveform:
    """One raw record of an excitation. `settings` holds what is needed to process it again."""

    time: Floats
    voltage: Floats
    current: Floats
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Impedance in ohms against frequency in hertz. Im Z is positive when inductive.

    A condition that is not known is NaN.
    """

    frequency: Floats
    impedance: Complexes
    uncertainty: Floats | None = None  # standard deviation of each of the two parts
    uncorrected: Complexes | None = None  # before calibration, where one was applied
    method: str = "imported"  # or analyzer, sines, prs, chirp
    instrument: str = ""
    label: str = ""
    step: int = -1  # row of /steps
    cycle: int = 0
    time: float = math.nan  # seconds from the start of the run
    soc: float = math.nan  # 0 to 1
    temperature: float = math.nan
    voltage: float = math.nan
    current: float = math.nan  # DC current underneath
    distortion: float = math.nan  # non-linear response as a share of the linear one
    usable: bool = True  # False when clipped, truncated or only noise: never fitted as if good
    warnings: tuple[str, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    waveforms: tuple[Waveform, ...] = ()
