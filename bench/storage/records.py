"""The things that a run stores."""

import math
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

FORMAT_VERSION = 1

# Column -> unit. `step` is a row of /steps; `cycle` counts from 1, and is 0 outside any cycle.
SAMPLE_COLUMNS = {
    "time": "s",
    "voltage": "V",
    "current": "A",
    "temperature": "degC",
    "soc": "1",
    "step": "1",
    "cycle": "1",
    "flags": "1",
}
Sample = tuple[float, float, float, float, float, int, int, int]


class Flag(IntFlag):
    """Bits of a sample's `flags`. A plain good sample has none."""

    AFTER_GAP = 1  # nothing was measured since the sample before: never integrate across
    BEYOND_LIMITS = 2  # this reading tripped the run
    EXCITED = 4  # taken during, or averaged over, an impedance measurement


@dataclass(frozen=True)
class Header:
    """What is known before the first step."""

    name: str
    simulated: bool
    seed: int
    software_version: str
    start_time: str  # ISO 8601, UTC
    # name, and where known capacity_ah, full, empty
    cell: dict[str, Any] = field(default_factory=dict)
    # protocol, bench and cell, as given; an imported run has none
    texts: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    identities: dict[str, str] = field(default_factory=dict)  # by instrument
    calibrations: dict[str, str] = field(default_factory=dict)  # by instrument
    sources: tuple[str, ...] = ()  # names of the files that were imported


@dataclass(frozen=True)
class StepRecord:
    """One step carried out. Its samples are `first_sample` up to, but not including, `end_sample`."""

    index: int
    kind: str
    first_sample: int
    end_sample: int
    start_time: float
    end_time: float
    end_reason: str = ""  # empty while the step is open
    label: str = ""
    cycle: int = 0
    charge_ah: float = 0.0  # these four are magnitudes
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    # What was asked for, with `estimates`: a list of {name, settings}
    settings: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """What one estimator found, or why it found nothing."""

    estimator: str
    values: dict[str, Any] = field(default_factory=dict)  # plain JSON; None for an unknown number
    settings: dict[str, Any] = field(default_factory=dict)
    step: int = -1  # -1 where it belongs to no one step
    spectrum: int = -1
    cycle: int = 0
    warnings: tuple[str, ...] = ()
    error: str = ""
    origin: str = "run"  # or analyze, import


@dataclass(frozen=True)
class Event:
    kind: str  # started, paused, resumed, gap, link, warning, tripped, failed, completed, assumed, ...
    message: str
    time: float = math.nan  # seconds from the start of the run
    utc: str = ""
    step: int = -1


@dataclass(frozen=True)
class Progress:
    """Where a run had got to when its journal was last made durable."""

    description: str  # of the step in hand
    fraction: float
    seconds_left: float
    sample_every: float
    updated: float  # Unix time
