"""What the engine asks of instruments, whatever their make. Positive current charges the cell."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class CellLimits:
    """What the cell can take. Drivers set the instruments' own protection from it."""

    min_voltage: float
    max_voltage: float
    max_charge_current: float
    max_discharge_current: float  # a magnitude
    max_temperature: float | None = None
    min_charge_temperature: float | None = None


class Reading(NamedTuple):
    voltage: float
    current: float
    at_voltage: bool  # the source has reached the voltage given to `drive`; False at rest


@dataclass(frozen=True)
class SourceRange:
    max_charge_current: float
    max_discharge_current: float
    min_current: float  # the smallest that it can set and measure usefully
    max_voltage: float
    min_sample_period: float
    holds_while_discharging: bool = True


@dataclass(frozen=True)
class AnalyzerRange:
    min_frequency: float
    max_frequency: float
    min_amplitude: float  # peak
    max_amplitude: float
    max_voltage: float


@dataclass(frozen=True)
class PlayerRange:
    max_current: float
    max_levels: int  # in one list
    max_samples: int  # in one recording
    min_sample_period: float
    tick: float  # sample periods are whole multiples of this; 0 where there is no timer
    max_samples_per_level: int


@dataclass(frozen=True, eq=False)
class Playlist:
    """Current levels, each held for `samples_per_level` sample periods, played `repeats` times over."""

    levels: NDArray[np.float64]
    sample_period: float
    samples_per_level: int = 1
    repeats: int = 1

    @property
    def samples(self) -> int:
        return len(self.levels) * self.samples_per_level * self.repeats

    @property
    def seconds(self) -> float:
        return self.samples * self.sample_period


@dataclass(frozen=True, eq=False)
class Recording:
    """What a player measured, on its own clock from 0. Shorter than asked for if it was cut off."""

    time: NDArray[np.float64]
    voltage: NDArray[np.float64]
    current: NDArray[np.float64]
    aperture: float  # as read back: the widest that fits the sample period
    clipped: bool = False  # the source met its voltage limit, or a reading overflowed


class Point(NamedTuple):
    frequency: float  # as the analyzer set it
    impedance: complex


class Source(ABC):
    """Passes direct current. Every method may raise an `InstrumentError`."""

    @abstractmethod
    def rest(self) -> None:
        """Pass no current, but keep the cell readable."""

    @abstractmethod
    def drive(self, current: float, voltage: float, max_seconds: float) -> None:
        """Pass `current` until the cell reaches `voltage`, and never take it beyond, even with no PC.

        The caller has measured that `voltage` lies in the current's direction. An instrument with
        a timer stops by itself some time after `max_seconds`.
        """

    @abstractmethod
    def adjust(self, current: float) -> None:
        """Change the size of the current being driven, without interrupting it."""

    @abstractmethod
    def read(self) -> Reading:
        """Measure now, after `rest` or `drive`."""

    @abstractmethod
    def off(self) -> None:
        """Disconnect from the cell, and read back that it is so."""


class Analyzer(ABC):
    """Measures impedance a point at a time, leaving the caller free to watch the cell meanwhile."""

    @abstractmethod
    def begin_point(self, frequency: float, amplitude: float) -> float:
        """Start measuring with this peak current. Returns the seconds to wait before `collect_point`."""

    @abstractmethod
    def collect_point(self) -> Point: ...

    @abstractmethod
    def off(self) -> None:
        """Stop exciting the cell, and read back that it is so."""


class Player(ABC):
    """Plays a list of currents that has an end, and records the response."""

    @abstractmethod
    def begin_playing(self, playlist: Playlist) -> float:
        """Load and start. Returns the seconds to wait before `collect_recording`."""

    @abstractmethod
    def peek(self) -> Reading | None:
        """The latest reading while playing, where the instrument can give one."""

    @abstractmethod
    def collect_recording(self) -> Recording:
        """Fetch the record, and leave the instrument as after `Source.rest`."""


class Thermometer(ABC):
    @abstractmethod
    def temperature(self) -> float: ...


class Chamber(Thermometer):
    """Its `temperature` is that of the air."""

    @abstractmethod
    def set_temperature(self, celsius: float) -> None: ...
