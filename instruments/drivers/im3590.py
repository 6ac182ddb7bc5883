"""Hioki IM3590 chemical impedance analyzer, in its battery function."""

import cmath
import math

from instruments.drivers.analyzer import FREQUENCY_ROUNDING, PointAnalyzer
from instruments.drivers.base import IDENTITY
from instruments.drivers.setting import Setting
from instruments.errors import BadReading
from instruments.link import NUMBER, Malformed, Marker, reply_form
from instruments.roles import Point

REJECTED = {32: "a command error", 16: "an execution error", 8: "a device error"}  # bits of *ESR?
SPEEDS = {"fast": "FAST", "medium": "MED", "slow": "SLOW", "slow2": "SLOW2"}
LEVEL_STEP = 1e-5  # amperes rms, and also the lowest level
IDLE_FREQUENCY = 1e3
MAX_IMPEDANCE = 1e9  # from here on, the numbers stand for faults

_BATTERY_MODE = (
    Setting(":HEAD", False),
    Setting(":MODE", "LCR"),
    Setting(":BATT", True),
    Setting(":TRIG", "EXT"),
    Setting(":LEV", "CC"),
)

# Status, modulus and phase, then the frequency and the battery function, to show what was measured.
_MEASURE = b":MEAS?;:FREQ?;:BATT?\r\n"
_POINT = reply_form(rf"(\d+), ?([+-]?\d+\.\d+E[+-]\d\d), ?([+-]?\d+\.\d+(?:E[+-]\d\d)?);({NUMBER});ON")


class IM3590(PointAnalyzer):
    ending = "\r\n"
    identity_pattern = "HIOKI,IM3590,"
    markers = (IDENTITY, Marker(":HEAD?", "(:HEADER )?(ON|OFF)"))

    def settings(self) -> list[Setting]:
        averages = self.options["averages"]
        return [
            *_BATTERY_MODE,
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
            *_BATTERY_MODE,
            Setting(":LEV:CCURR", LEVEL_STEP),
            Setting(":FREQ", IDLE_FREQUENCY),
        ]

    def read_error(self) -> str:
        status = int(self.link.ask("*ESR?", r"\d{1,3}"))
        return " and ".join(text for bit, text in REJECTED.items() if status & bit)

    def _trigger(self, frequency: float, amplitude: float) -> float:
        frequency = round(float(f"{frequency:.5g}"), 3)  # five digits, and none below a millihertz
        self.link.ask(":BATT?", "ON")
        self.configure(
            [
                Setting(":FREQ", frequency, tolerance=FREQUENCY_ROUNDING * frequency),
                Setting(":LEV:CCURR", round(amplitude / math.sqrt(2), 5), tolerance=LEVEL_STEP),
            ]
        )
        self.link.send("*TRG")
        return frequency

    def _fetch(self, seconds: float) -> Point:
        match = self.link.exchange(_MEASURE, _POINT, seconds)
        status, modulus, phase, frequency = map(float, match.groups())
        if status or not 0 <= modulus < MAX_IMPEDANCE:
            if self.link.exchange(_MEASURE, _POINT)[0] != match[0]:
                raise Malformed("it reported a fault, and then otherwise")
            raise BadReading(
                f"{self.link} could not measure at {frequency:g} Hz (status {status:g}). Check its leads."
            )
        if abs(phase) > 180:
            raise Malformed(f"it reads a phase of {phase:g}°")
        return Point(frequency, cmath.rect(modulus, math.radians(phase)))
