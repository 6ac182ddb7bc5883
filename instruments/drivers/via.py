"""The VIA, the delta-sigma analyzer of Crescentini et al. (2021).

The chip has no published command set. This driver speaks ours, so only the double answers it.
"""

import math
from collections.abc import Mapping
from typing import Any

from instruments import catalog
from instruments.drivers.base import IDENTITY, OVERFLOW, Driver
from instruments.drivers.setting import Setting
from instruments.errors import BadReading, MeasurementLost
from instruments.link import LINK_FAULTS, SCIENTIFIC, Link, Malformed, Marker
from instruments.roles import Analyzer, CellLimits, Point


class Via(Driver, Analyzer):
    identity_pattern = "CELLBENCH,VIA"
    markers = (IDENTITY, Marker(":OUTP?", "[01]"))

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        self._model = catalog.model(link.spec.model)
        self._frequency: float | None = None  # of the point being measured

    def settings(self) -> list[Setting]:
        return [Setting(":SYST:REM", True)]

    def safe_settings(self) -> list[Setting]:
        return [Setting(":OUTP", False)]

    def begin_point(self, frequency: float, amplitude: float) -> float:
        able = self._model.analyzer
        assert able
        self.require("a frequency", frequency, able.min_frequency, able.max_frequency, "Hz")
        self.require("an amplitude", amplitude, able.min_amplitude, able.max_amplitude, "A")

        def initiate() -> None:
            self.link.send(":ABOR")
            self.configure([Setting(":FREQ", frequency), Setting(":CURR", amplitude), Setting(":OUTP", True)])
            self.link.send(":INIT")

        self._frequency = None
        self.attempt(initiate)
        self._frequency = frequency
        return self._model.point_seconds(frequency, self.options)

    def collect_point(self) -> Point:
        frequency, self._frequency = self._frequency, None
        if frequency is None:
            raise MeasurementLost(f"{self.link} is measuring nothing that could be collected.")
        try:
            return self._fetch(frequency)
        except LINK_FAULTS as fault:
            self.recover(lambda: None, fault)
            raise MeasurementLost(f"{self.link} lost its point at {frequency:g} Hz.") from fault

    def _fetch(self, frequency: float) -> Point:
        reply = self.link.ask(":FETC?", ",".join([SCIENTIFIC] * 3))
        measured_at, real, imaginary = map(float, reply.split(","))
        if not math.isclose(measured_at, frequency, rel_tol=1e-5):
            raise Malformed(f"{reply!r} is no point at {frequency:g} Hz")
        if max(abs(real), abs(imaginary)) > OVERFLOW:
            raise BadReading(
                f"{self.link} is overloaded at {frequency:g} Hz. Check its leads, or lower the amplitude."
            )
        return Point(measured_at, complex(real, imaginary))

    def off(self) -> None:
        self._frequency = None
        self.attempt(self.switch_off)
