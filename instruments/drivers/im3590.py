"""Hioki IM3590 chemical impedance analyzer, in its battery function."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

from instruments import catalog
from instruments.drivers.base import IDENTITY, Driver
from instruments.drivers.setting import Setting
from instruments.errors import BadReading, MeasurementLost
from instruments.link import LINK_FAULTS, NUMBER, Link, Malformed, Marker, reply_form
from instruments.roles import Analyzer, CellLimits, Point

REJECTED = {32: "a command error", 16: "an execution error", 8: "a device error"}  # bits of *ESR?
SPEEDS = {"fast": "FAST", "medium": "MED", "slow": "SLOW", "slow2": "SLOW2"}
LEVEL_STEP = 1e-5  # amperes rms, and also the lowest level
IDLE_FREQUENCY = 1e3
MAX_IMPEDANCE = 1e9  # from here on, the numbers stand for faults

# Status, modulus and phase, then the frequency and the battery function, to show what was measured.
_MEASURE = b":MEAS?;:FREQ?;:BATT?\r\n"
_POINT = reply_form(rf"(\d+), ?([+-]?\d+\.\d+E[+-]\d\d), ?([+-]?\d+\.\d+(?:E[+-]\d\d)?);({NUMBER});ON")


class IM3590(Driver, Analyzer):
    ending = "\r\n"
    identity_pattern = "HIOKI,IM3590,"
    markers = (IDENTITY, Marker(":HEAD?", "(:HEADER )?(ON|OFF)"))

    def __init__(self, link: Link, options: Mapping[str, Any], limits: CellLimits | None) -> None:
        super().__init__(link, options, limits)
        self._model = catalog.model(link.spec.model)
        self._frequency: float | None = None  # of the point being measured

    def settings(self) -> list[Setting]:
        averages = self.options["averages"]
        return [
            Setting(":HEAD", False),
            Setting(":MODE", "LCR"),
            Setting(":BATT", True),
            Setting(":TRIG", "EXT"),
            Setting(":LEV", "CC"),
            Setting(":RANG:AUTO", True),
            Setting(":RANG:LOWZ", True),
            Setting(":SPEE", SPEEDS[self.options["speed"]]),
            Setting(":AVER", averages if averages > 1 else "OFF"),
            Setting(":MEAS:ITEM", "5,0,0"),
            Setting(":MEAS:VAL", 18),
            Setting(":MEAS:OUTP:AUTO", False),
            Setting(":FORM:DATA", "ASC"),
        ]

    def safe_settings(self) -> list[Setting]:
        # It has no output switch. The battery function keeps direct current from flowing.
        return [
            Setting(":HEAD", False),
            Setting(":MODE", "LCR"),
            Setting(":BATT", True),
            Setting(":TRIG", "EXT"),
            Setting(":LEV", "CC"),
            Setting(":LEV:CCURR", LEVEL_STEP),
            Setting(":FREQ", IDLE_FREQUENCY),
        ]

    def read_error(self) -> str:
        status = int(self.link.ask("*ESR?", r"\d{1,3}"))
        return " and ".join(text for bit, text in REJECTED.items() if status & bit)

    def begin_point(self, frequency: float, amplitude: float) -> float:
        able = self._model.analyzer
        assert able
        self.require("a frequency", frequency, able.min_frequency, able.max_frequency, "Hz")
        self.require("an amplitude", amplitude, able.min_amplitude, able.max_amplitude, "A")
        # Five digits, and none below a millihertz, are what it can set.
        frequency = round(float(f"{frequency:.5g}"), 3)
        tuning = Setting(":FREQ", frequency, tolerance=1e-3 * frequency)
        level = Setting(":LEV:CCURR", round(amplitude / math.sqrt(2), 5), tolerance=LEVEL_STEP)

        def trigger() -> None:
            self.link.ask(":BATT?", "ON")
            self.configure([tuning, level])
            self.link.send("*TRG")

        self._frequency = None
        self.attempt(trigger)
        self._frequency = frequency
        return self._model.point_seconds(frequency, self.options)

    def collect_point(self) -> Point:
        frequency, self._frequency = self._frequency, None
        if frequency is None:
            raise MeasurementLost(f"{self.link} is measuring nothing that could be collected.")
        try:
            return self._fetch(frequency)
        except LINK_FAULTS as fault:
            # Asking again could fetch the point before, had the trigger been lost as well.
            self.recover(lambda: None, fault)
            raise MeasurementLost(f"{self.link} lost its point at {frequency:g} Hz.") from fault

    def _fetch(self, frequency: float) -> Point:
        patience = 1 + self._model.point_seconds(frequency, self.options)
        fields = self.twice(lambda: self.link.exchange(_MEASURE, _POINT, patience).groups())
        status, modulus, phase, measured_at = map(float, fields)
        if status or not 0 <= modulus < MAX_IMPEDANCE:
            raise BadReading(
                f"{self.link} could not measure at {frequency:g} Hz (status {status:g}, {modulus:g} Ω). "
                "Check its four leads."
            )
        if abs(phase) > 180 or not math.isclose(measured_at, frequency, rel_tol=1e-3):
            raise Malformed(f"a phase of {phase:g}° at {measured_at:g} Hz is not the point asked for")
        return Point(measured_at, cmath.rect(modulus, math.radians(phase)))

    def off(self) -> None:
        self._frequency = None
        self.attempt(self.switch_off)
