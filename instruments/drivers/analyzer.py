"""What impedance analyzers share: a point is triggered, left to itself, and fetched once."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from instruments import catalog
from instruments.drivers.base import Driver
from instruments.errors import MeasurementLost
from instruments.link import LINK_FAULTS, Link, Malformed
from instruments.roles import Analyzer, CellLimits, Point

FREQUENCY_ROUNDING = 1e-3


class PointAnalyzer(Driver, Analyzer):
    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        self._model = catalog.model(link.spec.model)
        self._frequency: float | None = None  # of the point being measured
        self._previous = Point(math.nan, complex(math.nan))

    @abstractmethod
    def _trigger(self, frequency: float, amplitude: float) -> float:
        """Set up and start a point. Returns the frequency that was sent."""

    @abstractmethod
    def _fetch(self, seconds: float) -> Point:
        """The latest point, which may take this long yet. It is asked for twice."""

    def begin_point(self, frequency: float, amplitude: float) -> float:
        able = self._model.analyzer
        assert able
        self.require("a frequency", frequency, able.min_frequency, able.max_frequency, "Hz")
        self.require("an amplitude", amplitude, able.min_amplitude, able.max_amplitude, "A")
        self._frequency = None
        self._frequency = self.attempt(lambda: self._trigger(frequency, amplitude))
        return self._model.point_seconds(self._frequency, self.options)

    def collect_point(self) -> Point:
        frequency, self._frequency = self._frequency, None
        if frequency is None:
            raise MeasurementLost(f"{self.link} is measuring nothing that could be collected.")
        try:
            point = self.twice(lambda: self._fetch(1 + self._model.point_seconds(frequency, self.options)))
            if not math.isclose(point.frequency, frequency, rel_tol=FREQUENCY_ROUNDING):
                raise Malformed(f"it measured at {point.frequency:g} Hz, not at {frequency:g} Hz")
        except LINK_FAULTS as fault:
            # Asking again could fetch the point before, had the trigger been lost as well.
            self.recover(lambda: None, fault)
            raise MeasurementLost(f"{self.link} lost its point at {frequency:g} Hz.") from fault
        if point.impedance == self._previous.impedance and point.frequency != self._previous.frequency:
            raise MeasurementLost(f"{self.link} repeats its last point at {frequency:g} Hz, as if frozen.")
        self._previous = point
        return point

    def off(self) -> None:
        self._frequency = None
        self.attempt(self.switch_off)
