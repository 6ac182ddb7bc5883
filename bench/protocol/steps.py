"""A protocol's steps as plain values: SI units, with C-rates, shares, `full` and `empty` worked out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bench.analysis.requests import Estimate


@dataclass(frozen=True)
class End:
    """The first of these that is met ends a step."""

    seconds: float | None = None
    charge_ah: float | None = None  # a magnitude
    voltage: float | None = None
    current: float | None = None  # a magnitude, met on the way down
    soc: float | None = None


@dataclass(frozen=True, kw_only=True)
class Step:
    kind: str
    where: str  # file:line
    label: str = ""
    every: int = 1  # runs on pass 1 of the loop around it, and on multiples of this

    def runs_on(self, pass_number: int) -> bool:
        return pass_number == 1 or pass_number % self.every == 0


@dataclass(frozen=True, kw_only=True)
class Action(Step):
    sample_every: float
    source: str  # the key of `Rig.sources` that drives or watches the cell
    time_cap: float  # seconds after which the step has failed to end
    estimates: tuple[Estimate, ...] = ()  # the kind's defaults unless the file replaces them


@dataclass(frozen=True, kw_only=True)
class Impedance(Action):
    """A `sweep`, `prs` or `chirp`."""

    instrument: str
    by_analyzer: bool  # otherwise `instrument` is a waveform player
    amplitude: float  # peak
    low: float
    high: float
    frequencies: tuple[float, ...] = ()  # of a sweep, in the order measured
    bias: float = 0.0
    options: Mapping[str, Any] = field(default_factory=dict)  # keyword arguments of the signal's design
    seconds: float = 0.0  # expected
    waveform_samples: int = 0


@dataclass(frozen=True)
class Online:
    interval: float
    measurement: Impedance


@dataclass(frozen=True, kw_only=True)
class Flow(Action):
    """A `charge` or `discharge`, by current or by power. Both are signed: positive charges."""

    current: float | None = None
    power: float | None = None
    max_current: float  # the magnitude that the cell and the source allow in this direction
    end: End
    online: Online | None = None

    @property
    def charges(self) -> bool:
        return self.kind == "charge"


@dataclass(frozen=True, kw_only=True)
class Hold(Action):
    voltage: float
    max_current: float  # a magnitude, safe in both directions
    end: End


@dataclass(frozen=True, kw_only=True)
class Rest(Action):
    end: End  # seconds, and perhaps a voltage


@dataclass(frozen=True, kw_only=True)
class Ocv(Action):
    current: float  # a magnitude
    rest_seconds: float = 0.0  # between the branches


@dataclass(frozen=True, kw_only=True)
class Temperature(Action):
    chamber: str
    celsius: float
    soak_seconds: float = 0.0  # counted from when the air is within tolerance
    tolerance: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Loop(Step):
    """A `repeat`, `cycle` or `for_each`. Passes are never expanded in memory."""

    passes: int
    bodies: tuple[tuple[Step, ...], ...]  # one for all passes, or one for each value of a `for_each`
    until_capacity: float | None = None  # share of the first cycle's discharge
    variable: str = ""  # these two of a `for_each`, as written
    values: tuple[str, ...] = ()

    def body(self, pass_number: int) -> tuple[Step, ...]:
        """The steps of a pass, counted from 1."""
        return self.bodies[(pass_number - 1) % len(self.bodies)]
